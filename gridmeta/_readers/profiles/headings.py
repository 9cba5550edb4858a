"""What a profile file's headings say, and which of its rows holds them."""

import itertools
import re
from typing import Any, NamedTuple

from ..._schedule.inputs.columns import is_header
from ..common.workbook import Rows
from .quantities import QUANTITIES, plain_words
from .units import Unit, unit_in

# The header is sought in this many rows. With more, trying each separator on them would take longer.
MAX_TITLE_ROWS = 100
# A row is scored on its first cells, and on short texts only, so that a huge row costs no more time.
_SCORED_CELLS = 50
_MAX_HEADING_CHARACTERS = 200
# A heading of values counts for more than the time's, because titles often hold words such as "date".
_VALUE_HEADING_SCORE = 2
_TIME_HEADING_SCORE = 1
# The score of the smallest complete header: the time and one column of values.
COMPLETE_HEADER_SCORE = _VALUE_HEADING_SCORE + _TIME_HEADING_SCORE

# The words that name each part of the time. In a heading with several, the kind listed first wins.
_TIME_WORDS = {
    "end": "end to until",
    "hour": "hour hours h hr he stunde heure hora",
    "minute": "minute minutes min",
    "time": (
        "time timestamp datetime t zeit uhrzeit zeitstempel zeitpunkt start from begin period step "
        "timestep interval index mtu"
    ),
    "date": "date day datum tag fecha",
    "month": "month",
    "year": "year",
}
_KIND_OF_WORD = {word: kind for kind, words in _TIME_WORDS.items() for word in words.split()}
# The same for exports, whose headings have other words too: "Delivery Hour", "SettlementPeriod".
_COUNTER_WORDS = {
    "hour": "hour hours hr he hourending stunde heure hora ora uur timme godzina",
    "minute": "minute minutes minuto",
    "period": "period periode période periodo interval intervall settlementperiod",
    "time": "time timestamp datetime epoch unix zeit uhrzeit zeitstempel",
    "date": "date datum fecha data doy settlementdate",
    "day": "day dy tag jour dia día",
    "month": "month mo monat mois mes",
    "year": "year yr jahr année año",
}
_KIND_OF_LONE_WORD = {"h": "hour", "t": "time", "ts": "time", "dt": "time", "sp": "period", "start": "time"}
# A heading with one of these gives no time, though it has a word of the time.
_LENGTH_WORDS = {
    "length",
    "duration",
    "zone",
    "offset",
    "ahead",
    "value",
    "week",
    "type",
    "flag",
    "per",
    "half",
}
_MEASURED = [QUANTITIES[name] for name in ("load", "pv", "buy", "irradiance", "temperature")]
# Words that only qualify a heading of the time.
_QUALIFIER = re.compile(
    r"""
      utc | gmt | local | [cew]es?t | mes?z # Time (UTC)
    | bst | ae[sd]t | [ecmp][sdp]t
    | of | and | stamp | ending | beginning # Hour ending
    | iso | hh | mm | ss | dd | yyyy | \d+  # Time (hh:mm), Date (ISO 8601)
    """,
    re.VERBOSE,
)
_WORD = re.compile(r"[^\W_]+")
_REGION_AND_CITY = re.compile(r"(africa|america|asia|atlantic|australia|europe|pacific)/\w+")
# The name of a quantity, and then what may be a unit: "Load (kWh)" or "buy_p_per_kwh".
_NAME_AND_UNIT = re.compile(
    r"(?P<name>wind[ _]speed|load|pv|wind|buy|sell|irradiance|temperature)[ _(\[]+(?P<unit>[^()\[\]]+)[)\]]?",
    re.IGNORECASE,
)
# Such a unit has these parts: "W", "p per kWh", "EUR cent/kWh". "kW MW" is two units.
_ONE_UNIT = re.compile(r"°? ?\w+|(\S+ )?\S* ?(/|per) ?\S+", re.IGNORECASE)
_STARTS_WITH_LETTER = re.compile(r"\W*[a-zA-Z]")
_STARTS_WITH_NUMBER = re.compile(r"[-+(]?[.,]?\d")
# Split at the wrong separator, "load.0.p_mw;load.1.p_mw" can look like one table.element.column.
_SEVERAL_HEADINGS = re.compile(r"_\w+[,;| ]\w+\.")
# What pandas writes for a column that had no heading.
_UNNAMED = re.compile(r"Unnamed: \d+")
# Zero-width spaces, marks of direction and byte-order marks, as a table for str.translate that drops them.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


class HeaderRow(NamedTuple):
    """The row that is most like a header. A score of 0 means that none is."""

    position: int  # from 0
    score: int


def tidy_cell(cell: Any) -> Any:
    """Return text without what surrounds it or cannot be seen, and None for a blank cell."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = cell.translate(_INVISIBLE)
    # A leading apostrophe is how spreadsheets mark text.
    return cell.strip().strip("'") or None


def heading_text(cell: Any) -> str:
    """Return a cell as a heading, with single spaces; a blank one is the empty text."""
    content = tidy_cell(cell)
    if content is None:
        return ""
    text = " ".join(str(content).split())
    return "" if _UNNAMED.fullmatch(text) else text


def time_kind(heading: str) -> str | None:
    """Return which part of the time a heading names, if any: a key of `_TIME_WORDS`."""
    heading = _REGION_AND_CITY.sub("utc", heading.lower())
    words = [word for word in _WORD.findall(heading) if not _QUALIFIER.fullmatch(word)]
    if not words:
        # "UTC" or "hh:mm" alone heads a column of times.
        return "time" if "utc" in heading or "hh" in heading else None
    kinds = {_KIND_OF_WORD.get(word) for word in words}
    if None in kinds:
        return None
    if "day" in words and len(kinds) > 1:
        kinds.discard("date")  # "time of day" is no date
    return next(kind for kind in _TIME_WORDS if kind in kinds)


def plain_kind(heading: str) -> str | None:
    """Return which part of the time an export's heading names, whatever other words it has."""
    words = plain_words(heading).split()
    if unit_in(heading) is not None or any(quantity.is_named(heading) for quantity in _MEASURED):
        return None
    if _LENGTH_WORDS.intersection(words):
        return None
    for kind, known in _COUNTER_WORDS.items():
        if set(known.split()).intersection(words):
            # "15 min" gives a length, and "H_sun" is no hour.
            return None if any(word.isdigit() for word in words) else kind
    return _KIND_OF_LONE_WORD.get(" ".join(words))


def states_unit(heading: str, unit: str) -> bool:
    """Say whether the heading already names every word of the unit."""
    # In table.element.column, an element's name says nothing of the unit.
    column_name = heading.rpartition(".")[2]
    return _unit_words(unit) <= _unit_words(column_name)


def _unit_words(text: str) -> set[str]:
    spelt_out = text.lower().replace("€", " eur ").replace("²", "2")
    return set(_WORD.findall(spelt_out))


def quantity_and_unit(heading: str) -> tuple[str, Unit] | None:
    """Read a heading that is a quantity's name with any unit that suits it, such as "Load (kWh)"."""
    match = _NAME_AND_UNIT.fullmatch(heading)
    if match is None or not _ONE_UNIT.fullmatch(match["unit"].replace("_", " ")):
        return None
    name = match["name"].lower().replace(" ", "_")
    unit = unit_in(match["unit"])
    if unit is None or name not in QUANTITIES or unit.dimension != QUANTITIES[name].dimension:
        return None
    return name, unit


def _is_known(heading: str) -> bool:
    return is_header(heading) or quantity_and_unit(heading) is not None


def find_header(rows: Rows) -> HeaderRow:
    """Return the first of the rows with the best score."""
    scores = [_header_score(row[:_SCORED_CELLS]) for row in rows[:MAX_TITLE_ROWS]]
    if not scores:
        return HeaderRow(position=0, score=0)
    best_score = max(scores)
    return HeaderRow(position=scores.index(best_score), score=best_score)


def _header_score(row: list[Any]) -> int:
    """Score a row by its known headings. A title such as "Date, 15.4.2025" gets nothing."""
    texts = [text for text in map(heading_text, row) if text]
    names = [text for text in texts if len(text) < _MAX_HEADING_CHARACTERS]
    names = [text for text in names if _STARTS_WITH_LETTER.match(text)]

    score = 0
    for name in names:
        if not _SEVERAL_HEADINGS.search(name) and _is_known(name):
            score += _VALUE_HEADING_SCORE
    holds_names_only = len(names) == len(texts)
    if holds_names_only and any(map(time_kind, names)):
        score += _TIME_HEADING_SCORE
    return score


def joined_with_units(headings: list[str], row: list[Any]) -> list[str] | None:
    """Return the headings joined with the row beneath them, or None if that row does not hold their units."""
    units = [heading_text(cell) for cell in row]
    holds_numbers = any(_STARTS_WITH_NUMBER.match(unit) for unit in units)
    is_wider_than_header = any(units[len(headings) :])
    if holds_numbers or is_wider_than_header:
        return None
    pairs = itertools.zip_longest(headings, units[: len(headings)], fillvalue="")
    joined = [_with_unit(heading, unit) for heading, unit in pairs]
    return joined if any(map(_is_known, joined)) else None


def _with_unit(heading: str, unit: str) -> str:
    if states_unit(heading, unit):
        return heading
    joined = f"{heading} {unit}".strip()
    # An unknown word under "time" must not hide that column.
    if time_kind(heading) and not time_kind(joined):
        return heading
    return joined
