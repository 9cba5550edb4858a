"""Chooses the columns of an export that hold a quantity, and finds their units."""

import re
import statistics
from typing import NamedTuple

from ..._core.errors import InputError, listing
from .numbers import is_missing, readings, unit_beside
from .quantities import IRRADIANCE, POWER, PRICE, QUANTITIES, Quantity, plain_words
from .sheet import Column, Sheet
from .sources import Source
from .units import EXAMPLES, Unit, currency_of, unit_in

# Headings of numbers that are no measurements.
_BOOKKEEPING = re.compile(
    r"\b(id|no|nr|number|index$|flags?|status|statut|quality|source|uncert\w*|code|version|type|count|serial|"
    r"mpan|mprn|nmi|prm|ean|ptid|lat|lon|latitude|longitude|length|duration|dst|fill|pos|group)\b"
)
_EXTREME = re.compile(r"\b(min|max|minimum|maximum|peak)\b")
_UNIT_LABEL = re.compile(
    r"units?( of measure(ment)?)?|uom|unit[eé]|(ma(ß|ss))?einheit|eenheid|enhet|unidad", re.I
)
_CURRENCY_LABEL = re.compile(r"currency|währung|devise|valuta", re.IGNORECASE)
# The beam, diffuse and reflected irradiance on one plane, such as Gb(i), add up to the global one.
_COMPONENT = re.compile(r"g(?P<part>[bdr]) (?P<plane>[ih])")
_LISTED_COLUMNS = 20
# Prices below this are more likely for a kWh. It only orders the units that a message offers.
_LOWEST_PRICE_PER_MWH = 3


class Term(NamedTuple):
    """A column that goes into the quantity."""

    column: Column
    unit: Unit
    sign: int = 1


class Choice:
    """Chooses among a sheet's columns, and keeps notes on what the user might not expect."""

    def __init__(self, sheet: Sheet, columns: list[Column], source: Source) -> None:
        self.notes: list[str] = []
        self.numeric = [column for column in columns if _holds_numbers(column)]
        self._sheet = sheet
        self._columns = columns
        self._source = source
        self._quantity = QUANTITIES[source.name]

    def terms(self) -> list[Term]:
        """Return the columns to add up, each with its unit."""
        added = [self._named_by_user(name, "column") for name in self._source.listed("column")]
        subtracted = [self._named_by_user(name, "subtract") for name in self._source.listed("subtract")]
        positions = [column.position for column in [*added, *subtracted]]
        if len(set(positions)) < len(positions):
            raise self._source.fault("a column is named twice. Name each one once.")
        added = added or self._plausible([column for column in self.numeric if column not in subtracted])

        # Parts of one sum share their unit, though a legend may give it for only some of them.
        stated = [unit for unit in map(self._stated_unit, added) if unit]
        shared = stated[0] if stated and self._quantity.dimension == IRRADIANCE else None
        terms = [Term(column, self._unit(column, shared)) for column in added]
        return terms + [Term(column, self._unit(column, shared), sign=-1) for column in subtracted]

    # Columns

    def _named_by_user(self, name: str | int, key: str) -> Column:
        """Find a column by its heading, else by its position, else by a part that only its heading has."""
        text = " ".join(str(name).split()).casefold()
        by_heading = [column for column in self._columns if column.heading.casefold() == text]
        by_position = [column for column in self._columns if str(column.position) == text]
        by_part = [column for column in self.numeric if text in column.heading.casefold()]
        by_case = [column for column in by_heading if column.heading == name]
        found = by_position if isinstance(name, int) else by_case or by_heading or by_position or by_part
        if len(found) == 1:
            return found[0]
        if found:
            raise self._doubt(f"{name!r} fits several columns", found, key)
        # Counted from 0, a position can still mean nothing but a file's only column of values.
        if len(self.numeric) == 1 and name == self.numeric[0].position - 1:
            return self.numeric[0]
        counting = " Positions count from 1." if text.isdigit() else ""
        raise self._doubt(f"no column of values is {name!r}.{counting} The columns are", self.numeric, key)

    def _plausible(self, numeric: list[Column]) -> list[Column]:
        """Return the one column that can hold the quantity, or the parts that add up to it."""
        quantity = self._quantity
        if self._sheet.is_stacked:
            return self._sheet.columns[-1:]
        if not numeric:
            raise self._source.fault("no column holds numbers. Check that it is the right file.")
        measured = [column for column in numeric if not _is_bookkeeping(column, quantity)] or numeric
        fitting = [column for column in measured if self._may_hold(column)]
        named = [column for column in fitting if self._is_named(column)]
        components = _components(numeric) if quantity.dimension == IRRADIANCE else []
        if components and not named:
            return components

        with_unit = [column for column in fitting if self._stated_unit(column)]
        candidates = named or with_unit or fitting
        # A bare column beside the columns of other quantities is as likely one more of those.
        is_leftover = not named and not with_unit and len(measured) > 1
        preferences = (*quantity.preferences, rf"^(?!.*{_EXTREME.pattern})", r"\btotal\b")
        for pattern in preferences:
            preferred = [column for column in candidates if re.search(pattern, plain_words(column.heading))]
            candidates = preferred or candidates
        if not candidates or (is_leftover and len(fitting) < len(measured)):
            raise self._doubt(f"no column clearly holds {self._source.name}. The columns are", measured)
        if len(candidates) > 1:
            raise self._doubt(f"several columns may hold {self._source.name}", candidates)

        self._note_rivals(candidates[0], measured)
        return candidates

    def _may_hold(self, column: Column) -> bool:
        unit = self._stated_unit(column)
        if unit is not None and unit.dimension != self._quantity.dimension:
            return False
        return not self._quantity.is_foreign(column.heading)

    def _is_named(self, column: Column) -> bool:
        """Say whether the heading, or its legend, names the quantity. A price's unit is as good as a name."""
        unit = self._stated_unit(column)
        if unit is not None and unit.dimension == PRICE:
            return True
        return any(map(self._quantity.is_named, [column.heading, *self._sheet.remarks_on(column.heading)]))

    def _note_rivals(self, chosen: Column, measured: list[Column]) -> None:
        """Name the other columns of the same dimension, which the user may have meant."""
        units = [(column, self._stated_unit(column)) for column in measured if column is not chosen]
        rivals = [column for column, unit in units if unit and unit.dimension == self._quantity.dimension]
        if rivals and self._quantity.dimension in (POWER, PRICE):
            self.notes.append(f"Not used for {self._source.name}: {listing(c.label for c in rivals)}.")

    def _doubt(self, complaint: str, columns: list[Column], key: str = "column") -> InputError:
        if not columns:
            return self._source.fault("no column holds numbers. Check that it is the right file.")
        labels = [_described(column) for column in columns]
        headings = [column.heading for column in self._columns]
        example = next((column for column in columns if self._may_hold(column)), columns[0])
        name = (
            example.heading if example.heading and headings.count(example.heading) == 1 else example.position
        )
        remedy = f"Choose one, as in {self._source.option(key, name)}; several are added up."
        has_irradiance = any(
            unit and unit.dimension == IRRADIANCE for unit in map(self._stated_unit, columns)
        )
        if self._source.name == "pv" and has_irradiance:
            remedy += f" For PV power from the irradiance, give {self._source.given_as('irradiance')}."
        return InputError(f"{self._sheet.source}: {complaint}: {listing(labels, _LISTED_COLUMNS)}. {remedy}")

    # Units

    def _unit(self, column: Column, shared: Unit | None) -> Unit:
        """Return the user's unit, or else the file's."""
        dimension = self._quantity.dimension
        stated = self._stated_unit(column) or shared
        if stated is not None and stated.dimension != dimension:
            complaint = f"{column.label} is in {stated.label}, which is no unit of {self._source.name}"
            stated = None
        else:
            complaint = f"the unit of {column.label} is not stated"

        if "unit" in self._source.options:
            unit = self._users_unit()
            currency = unit.currency or (stated.currency if stated else None)
            unit = unit._replace(currency=currency)
            if stated is not None and unit._replace(label="") != stated._replace(label=""):
                self.notes.append(f"{column.label} is read in {unit.label} as asked, not in {stated.label}.")
        elif stated is not None:
            unit = stated
        elif dimension in (POWER, PRICE) or self._stated_unit(column):
            examples = _likely_units(column, dimension)
            raise InputError(
                f"{self._sheet.source}: {complaint}. Its values, such as {_example(column)}, may be in "
                f"{listing(examples)} or the like. Look up which, and add it, as in "
                f"{self._source.option('unit', examples[0])}."
            )
        else:
            unit = Unit(EXAMPLES[dimension][0], dimension)
            self.notes.append(f"{column.label} states no unit, and is read in {unit.label}.")
        if dimension == PRICE and unit.currency is None:
            return unit._replace(currency=self._stated_currency(column))
        return unit

    def _users_unit(self) -> Unit:
        text = self._source.options["unit"]
        unit = unit_in(text)
        dimension = self._quantity.dimension
        if unit is None or unit.dimension != dimension:
            raise self._source.fault(
                f"{text!r} is no unit of {self._source.name}. Give one such as {listing(EXAMPLES[dimension])}."
            )
        return unit

    def _stated_unit(self, column: Column) -> Unit | None:
        """Look in the heading, in the cells, in a column of units, and in the remarks, in this order."""
        own = unit_in(column.heading)
        if own is not None:
            # The "eur" in gridmeta's own names stands for any currency.
            return own._replace(currency=None) if "_eur_per_" in column.heading.lower() else own

        texts = [
            *filter(None, map(unit_beside, column.sample()[:1])),
            *self._sheet.remarks_on(column.heading),
        ]
        texts += self._sheet.labelled(re.compile(rf"{re.escape(column.heading)} units?", re.IGNORECASE))
        unit = next(filter(None, map(unit_in, texts)), None)
        if unit is not None or _is_bookkeeping(column, self._quantity):
            return unit

        general = [*self._cells_under(_UNIT_LABEL, column), *self._sheet.labelled(_UNIT_LABEL)]
        units = list(filter(None, map(unit_in, general)))
        if not units:
            units = self._units_in_labels() or self._units_in_remarks()
        return units[0] if len(set(units)) == 1 else None

    def _units_in_labels(self) -> list[Unit]:
        """Return the units in labels that all rows share, such as "Active import (kW)"."""
        worded = [column for column in self._columns if not _holds_numbers(column)]
        labels = [str(column.cells[0]) for column in worded if len(set(column.cells)) == 1]
        units = filter(None, map(unit_in, [label for label in labels if len(label) > 1]))
        return [unit for unit in units if unit.dimension == self._quantity.dimension]

    def _units_in_remarks(self) -> list[Unit]:
        """Return the units in titles such as "Prices in EUR/MWh". A rating, "Size (kW), 50", is no title."""
        titles = [" ".join(row) for row in self._sheet.remarks if not any(map(readings, row))]
        titles = [title for title in titles if not re.search(r"[)\]]\s*[:=]|[:=]\s*\d|^\S+:\s.*[(\[]", title)]
        units = filter(None, map(unit_in, titles))
        return [unit for unit in units if unit.dimension == self._quantity.dimension]

    def _cells_under(self, label: re.Pattern[str], column: Column) -> list[str]:
        """Return the distinct cells of the nearest column with such a heading."""
        found = [other for other in self._columns if label.fullmatch(plain_words(other.heading))]
        if not found:
            return []
        nearest = min(found, key=lambda other: abs(other.position - column.position - 0.5))
        return [str(cell) for cell in set(nearest.cells) if not is_missing(cell)]

    def _stated_currency(self, column: Column) -> str | None:
        words = [*self._cells_under(_CURRENCY_LABEL, column), *self._sheet.labelled(_CURRENCY_LABEL)]
        words += re.findall("[€£$]", "".join(map(str, column.sample())))
        currencies = set(filter(None, map(currency_of, words)))
        return currencies.pop() if len(currencies) == 1 else None


def _holds_numbers(column: Column) -> bool:
    present = [cell for cell in column.sample() if not is_missing(cell)]
    numbers = [cell for cell in present if readings(cell) or unit_beside(cell)]
    return 2 * len(numbers) > len(present)


def _is_bookkeeping(column: Column, quantity: Quantity) -> bool:
    """Say whether a column holds flags or identifiers, or only numbers the rows."""
    if not column.heading:
        first_numbers = [readings(cell).get(".") for cell in column.cells[:3]]
        return column.position == 1 and first_numbers in ([0, 1, 2], [1, 2, 3])
    unit = unit_in(column.heading)
    if unit is not None and unit.dimension == quantity.dimension:
        return False
    return _BOOKKEEPING.search(plain_words(column.heading)) is not None


def _components(columns: list[Column]) -> list[Column]:
    for plane in "ih":
        parts = {}
        for column in columns:
            match = _COMPONENT.fullmatch(plain_words(column.heading))
            if match and match["plane"] == plane:
                parts[match["part"]] = column
        if "b" in parts and "d" in parts:
            return list(parts.values())
    return []


def _likely_units(column: Column, dimension: str) -> list[str]:
    """Return units to offer. For a price, the first is one in which the values are of a usual size."""
    if dimension != PRICE:
        return list(EXAMPLES[dimension])
    currency = next(filter(None, map(currency_of, plain_words(column.heading).split())), "EUR")
    sizes = [abs(value) for cell in column.sample() for value in readings(cell).values()]
    units = [f"{currency}/MWh", f"{currency}/kWh"]
    if statistics.median(sizes or [0]) < _LOWEST_PRICE_PER_MWH:
        units.reverse()
    return [*units, "ct/kWh", "another currency"]


def _example(column: Column) -> str:
    values = [cell for cell in column.sample() if any(readings(cell).values())] or column.sample()
    return str(values[0])[:12] if values else "blanks"


def _described(column: Column) -> str:
    """Name a column with a value from it, by which the user can tell what it holds."""
    return f"{column.label} (such as {_example(column)})"
