"""What a described site's clock times and dates mean for each step, found by looking at every minute."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd

DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
MINUTE = pd.Timedelta(minutes=1)


@dataclass
class Window:
    """One span in which a flexible load draws its energy."""

    energy_kwh: float
    covered_share: dict[int, float]  # of each step that the span touches, in order


def prices(site):
    """Return each step's buying and selling price per kWh."""
    grid = site.grid
    base = _mean_price(site, "buy_per_kwh", "buy_eur_per_kwh")
    buy = (base + (grid.buy_surcharge_per_kwh or 0)) * (1 + (grid.buy_tax_percent or 0) / 100)
    return buy, _mean_price(site, "sell_per_kwh", "sell_eur_per_kwh")


def _mean_price(site, key, column):
    by_step = profile(site, column, getattr(site.grid, key) or 0.0)
    by_minute = by_step.repeat(site.step // MINUTE)
    for period in site.grid.period:
        if getattr(period, key) is not None:
            covered = [_period_covers(period, moment) for moment in _minutes(site)]
            by_minute[covered] = getattr(period, key)
    return _by_step(site, by_minute).mean(axis=1)


def _period_covers(period, moment):
    if period.days and DAYS[moment.weekday()] not in period.days:
        return False
    if period.months and moment.month not in period.months:
        return False
    if period.begin is None:
        return True
    if period.begin < period.end:
        return period.begin <= moment.time() < period.end
    return moment.time() >= period.begin or moment.time() < period.end


def peak_periods(site):
    """Return the steps of each period that has a peak charge, with the import that is already paid for."""
    formats = {"day": "%Y-%m-%d", "week": "%G-%V", "month": "%Y-%m", "year": "%Y", "horizon": "all"}
    labels = site.profiles.index.strftime(formats[site.grid.peak_period or "month"])
    periods = []
    for label in labels.unique():
        paid_kw = site.grid.peak_so_far_kw if label == labels[0] else None
        periods.append((np.flatnonzero(labels == label), paid_kw or 0.0))
    return periods


def profile(site, column, default):
    """Return a column of the profiles, or the default for each step if there is no such column."""
    if column in site.profiles:
        return site.profiles[column].to_numpy(dtype=float, copy=True)
    return np.full(len(site.profiles), float(default))


def power_limit_kw(site, element, column, default):
    """Return an element's limit in each step: its profile or else the default, and 0 during its outages."""
    limit_kw = profile(site, column, default)
    for outage in element.outage:
        for begin, end in _spans(site, outage.begin, outage.end):
            limit_kw[_covered_share(site, begin, end) > 0] = 0.0
    return limit_kw


def windows(site, load):
    """Return a flexible load's windows, as far as they lie in the horizon."""
    found = []
    for begin, end in _spans(site, load.begin, load.end):
        share = _covered_share(site, begin, end)
        if share.any():
            share_inside = share.sum() * site.step / (end - begin)
            covered_share = {int(t): share[t] for t in np.flatnonzero(share)}
            found.append(Window(load.energy_kwh * share_inside, covered_share))
    return found


def wanted_kwh(site, battery):
    """Return the least charge that the user asked for at each step's end, apart from min_soc_percent."""
    percent = profile(site, f"{battery.name}.min_soc_percent", 0.0)
    ends = site.profiles.index + site.step
    for target in battery.target:
        if isinstance(target.at, time):
            moments = [datetime.combine(day, target.at) for day in _days(site)]
        else:
            moments = [target.at]
        for moment in (_in_zone(site, moment) for moment in moments):
            if ends[0] <= moment <= ends[-1]:
                t = np.flatnonzero(ends <= moment)[-1]
                percent[t] = max(percent[t], target.soc_percent)
    if battery.final_soc_percent is not None:
        percent[-1] = max(percent[-1], battery.final_soc_percent)
    return battery.kwh(percent)


def _spans(site, begin, end):
    """Return the first and last instant of each span that `from` and `to` stand for."""
    if begin is None:
        return [(site.profiles.index[0], site.profiles.index[-1] + site.step)]
    if isinstance(begin, datetime):
        return [(_in_zone(site, begin), _in_zone(site, end))]
    spans = []
    for day in _days(site):
        last_day = day if begin < end else day + timedelta(days=1)
        spans += _spans(site, datetime.combine(day, begin), datetime.combine(last_day, end))
    return spans


def _days(site):
    """Return the horizon's dates, with one more on each side for spans that pass midnight."""
    first = site.profiles.index[0].date() - timedelta(days=1)
    last = site.profiles.index[-1].date() + timedelta(days=1)
    return pd.date_range(first, last).date


def _in_zone(site, moment):
    return pd.Timestamp(moment).tz_localize(site.profiles.index.tz)


def _minutes(site):
    count = len(site.profiles) * (site.step // MINUTE)
    return pd.date_range(site.profiles.index[0], periods=count, freq=MINUTE)


def _by_step(site, by_minute):
    return by_minute.reshape(len(site.profiles), -1)


def _covered_share(site, begin, end):
    minutes = _minutes(site)
    return _by_step(site, (begin <= minutes) & (minutes < end)).mean(axis=1)
