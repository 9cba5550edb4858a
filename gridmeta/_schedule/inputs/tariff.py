"""What a tariff adds to plain prices: time-of-use periods, a surcharge and tax, and a charge on the peak."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._core.errors import InputError, unknown
from ..site import Element, PeakCharge
from . import stated
from .clock import HOURS_PER_DAY, Span, parse_days, parse_months, parse_span
from .columns import PRICES
from .profiles import Profiles
from .steps import when
from .timeline import Pieces, Timeline

PEAK_PERIODS = ("month", "day", "week", "year", "horizon")
# The ext_grid columns that hold a number of the tariff.
TARIFF_COLUMNS = ("peak_eur_per_mw", "peak_so_far_mw", "buy_surcharge_eur_per_mwh", "buy_tax_percent")
_CALENDAR_CODES = {"week": "W", "month": "M", "year": "Y"}
_LONGEST_MONTH_H = 31 * HOURS_PER_DAY


class Period(NamedTuple):
    """A time-of-use period."""

    span: Span
    days: list[int] | None  # from 1 for Monday; None for all
    months: list[int] | None
    prices: dict[str, float]  # by the names in PRICES


def parse_period(entry: object, place: str) -> Period:
    """Read one time-of-use period."""
    keys = stated.keys_of(entry, ("from", "to", "days", "months", *PRICES), place)
    span = parse_span(keys.get("from"), keys.get("to"), place)
    if span.is_dated:
        raise InputError(f"{place}: from and to have dates. Give clock times, and choose by days or months.")
    prices = {name: keys[name] for name in PRICES if name in keys}
    if not prices:
        raise InputError(f"{place} has no price. Add buy_per_kwh or sell_per_kwh.")
    return Period(
        span=span,
        days=parse_days(keys["days"], f"{place}: days") if "days" in keys else None,
        months=parse_months(keys["months"], f"{place}: months") if "months" in keys else None,
        prices=prices,
    )


def parse_peak_period(value: object, place: str) -> str:
    """Return one of PEAK_PERIODS."""
    period = str(value).strip().lower()
    if period not in PEAK_PERIODS:
        raise InputError(f"{place}: {unknown('peak_period', value, PEAK_PERIODS)}")
    return period


class Tariff:
    """The tariff that the columns of the slack's ext_grid state."""

    def __init__(self, profiles: Profiles, slack: Element) -> None:
        net = profiles.net
        self._profiles = profiles
        self._name = slack.label(net)
        self._peak_period = stated.cell(net, "ext_grid", slack.row, "peak_period")
        self._numbers = {
            name: stated.column(net, "ext_grid", name, 0.0)[slack.row] for name in TARIFF_COLUMNS
        }
        for name, value in self._numbers.items():
            may_be_negative = name == "buy_surcharge_eur_per_mwh"
            if not np.isfinite(value) or (value < 0 and not may_be_negative):
                raise InputError(f"{self._name}: {name} is {value:g}. Give a number of at least 0.")

        entries = stated.entries(net, "ext_grid", slack.row, "periods")
        self._periods: dict[str, Period] = {}  # by their place in messages
        for number, entry in enumerate(entries, start=1):
            place = f"{self._name}, period {number}"
            self._periods[place] = parse_period(entry, place)

    @property
    def is_stated(self) -> bool:
        """Whether there is more to it than plain prices."""
        return bool(self._periods) or any(self._numbers.values())

    def has_periods(self, column: str) -> bool:
        """Tell whether any period sets this one of PRICES."""
        return any(column in period.prices for period in self._periods.values())

    def covers_all(self, column: str) -> bool:
        """Tell whether the periods set this one of PRICES at all times."""
        if not self.has_periods(column):
            return False
        _, inside = self._laid_out(column)
        return bool(np.any(list(inside.values()), axis=0).all())

    def with_periods(self, column: str, base: Float, is_profile: bool) -> Float:
        """Return a price with the periods laid over it; NaN in a step that is left partly without one."""
        if not self.has_periods(column):
            return base
        profiles = self._profiles
        pieces, inside = self._laid_out(column)
        kind = "buying" if column.startswith("buy") else "selling"

        price = base[pieces.step]
        is_set = np.zeros(len(price), dtype=bool)
        for place, is_inside in inside.items():
            if not is_inside.any():
                profiles.notes.append(f"{place} covers no step.")
            if (is_inside & is_set).any():
                times = self._when(pieces.step[is_inside & is_set])
                profiles.notes.append(
                    f"{place} overlaps an earlier one, and sets the {kind} price at {times}."
                )
            price[is_inside] = self._periods[place].prices[column]
            is_set |= is_inside
        if is_profile and is_set.any():
            times = self._when(pieces.step[is_set])
            profiles.notes.append(f"{self._name}: periods replace the profiles' {kind} price at {times}.")

        share = pieces.hours / np.bincount(pieces.step, pieces.hours)[pieces.step]
        return np.bincount(pieces.step, share * price).astype(float)

    def buying_price(self, base_eur_per_mwh: Float) -> Float:
        """Return ``(base + surcharge) (1 + tax_percent / 100)``."""
        before_tax = base_eur_per_mwh + self._numbers["buy_surcharge_eur_per_mwh"]
        return before_tax * (1 + self._numbers["buy_tax_percent"] / 100)

    def peak_charge(self) -> PeakCharge | None:
        """Return the charge on the highest import, if there is one."""
        eur_per_mw = self._numbers["peak_eur_per_mw"]
        so_far_mw = self._numbers["peak_so_far_mw"]
        if not eur_per_mw:
            if so_far_mw or self._peak_period is not None:
                remark = "there is no peak_per_kw, so the peak's period and its height so far are not used"
                self._profiles.notes.append(f"{self._name}: {remark}.")
            return None
        _, period_of_step = np.unique(self._billing_periods(), return_inverse=True)
        free_mw = np.zeros(period_of_step.max() + 1)
        free_mw[0] = so_far_mw
        return PeakCharge(float(eur_per_mw), np.maximum.accumulate(period_of_step), free_mw)

    def _laid_out(self, column: str) -> tuple[Pieces, dict[str, Bool]]:
        """Cut the steps at the ends of the periods that set a price; return the pieces that each covers."""
        timeline = self._profiles.timeline
        periods = {place: period for place, period in self._periods.items() if column in period.prices}
        pieces = timeline.pieces([hour for period in periods.values() for hour in period.span.clock_hours()])
        inside = {place: _is_inside(period, pieces, timeline, place) for place, period in periods.items()}
        return pieces, inside

    def _billing_periods(self) -> Int:
        """Return a number for the calendar period in which each step begins."""
        timeline = self._profiles.timeline
        wall_h = timeline.wall_h(timeline.edges_h[:-1])
        period = parse_peak_period("month" if self._peak_period is None else self._peak_period, self._name)
        if self._peak_period is None and not timeline.has_dates and timeline.edges_h[-1] <= _LONGEST_MONTH_H:
            remark = "the profiles have no dates, so the peak is charged once, as within one month"
            self._profiles.notes.append(f"{self._name}: {remark}.")
            period = "horizon"

        if period == "horizon":
            return np.zeros(len(wall_h), dtype=int)
        if period == "day":
            return timeline.day_numbers(wall_h)
        dates = timeline.dates(wall_h, f"{self._name}: the peak_period {period!r}")
        return dates.to_period(_CALENDAR_CODES[period]).asi8

    def _when(self, steps: Int) -> str:
        index = self._profiles.index
        return when(index, np.isin(np.arange(len(index)), steps))


def _is_inside(period: Period, pieces: Pieces, timeline: Timeline, place: str) -> Bool:
    """Return the pieces that a period covers. Days and months are those of the piece itself."""
    begin_h, end_h = period.span.clock_hours()
    is_inside = (pieces.wall_h - begin_h) % HOURS_PER_DAY < end_h - begin_h
    if period.days is not None:
        dates = timeline.dates(pieces.wall_h, f"{place}: days")
        is_inside &= np.isin(dates.dayofweek + 1, period.days)
    if period.months is not None:
        dates = timeline.dates(pieces.wall_h, f"{place}: months")
        is_inside &= np.isin(dates.month, period.months)
    return is_inside
