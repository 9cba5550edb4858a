"""Seeded random sites in which every rule is common, and each site with one rule taken away."""

import copy
from datetime import time

import numpy as np
import pandas as pd

from described_site import (
    Battery,
    DescribedSite,
    Diesel,
    FlexibleLoad,
    Grid,
    Outage,
    Period,
    Plant,
    Target,
    site_toml,
)
from described_steps import DAYS

# Each horizon lies around one of these moments.
MOMENTS = [
    pd.Timestamp("2025-06-11 12:00"),
    pd.Timestamp("2025-06-01 00:00"),  # a month's end
    pd.Timestamp("2025-03-30 03:00", tz="Europe/Berlin"),  # the clocks have just gone forward
    pd.Timestamp("2025-09-01 00:00", tz="Australia/Brisbane"),  # the end of a month and a week, far from UTC
    pd.Timestamp("2026-01-01 00:00"),  # a year's end within a week
    pd.Timestamp("2025-10-26 01:00", tz="UTC").tz_convert("Europe/Berlin"),  # they have just gone back
    pd.Timestamp("2025-06-16 00:00"),  # a week's end
]


def random_described_site(seed, steps=26):
    """Every fourth site is an island, and every third has negative prices. A few have no feasible plan."""
    return _RandomSite(seed, steps).site


class _RandomSite:
    def __init__(self, seed, steps):
        self.rng = np.random.default_rng(seed)
        self.steps = steps
        self.step = pd.Timedelta(minutes=self.pick(60, 60, 30, 15))
        first = MOMENTS[seed % len(MOMENTS)] - self.step * self.rng.integers(steps // 4, 3 * steps // 4)
        index = pd.date_range(first, periods=steps, freq=self.step)
        self.horizon_h = steps * self.step / pd.Timedelta(hours=1)
        self.profiles = pd.DataFrame({"load_kw": self.series(30, 70)}, index)

        site = DescribedSite(self.profiles, written_in_mw=self.chance(0.3), written_with_eur=self.chance(0.5))
        self.site = site
        # A site that is short of power must empty its batteries or shed load.
        is_short = self.chance(0.35)
        site.plants = [self.plant(name) for name in self.pick(["pv"], ["pv"], ["pv", "wind"])]
        if seed % 4 != 3:
            site.grid = self.grid(negative_prices=seed % 3 == 1, is_short=is_short)
        if not (site.grid and is_short):
            names = ["genset"] if is_short else self.pick(["genset"], ["genset", "standby"])
            site.diesels = [self.diesel(name, is_short) for name in names]
        site.batteries = [self.battery(name, is_short) for name in self.pick(["bank"], ["bank", "rack"])]
        load_names = self.pick([], ["van"], ["van"], ["van", "pump"], ["van", "pump"])
        site.flexible_loads = [self.flexible_load(name) for name in load_names]
        site.lost_load_per_kwh = self.maybe(0.5 if is_short else 0.3, self.pick(0.28, 1.5, 5.0))
        site.reserve_kw = self.maybe(0.35, self.number(5, 25))
        if is_short:
            self.make_short()

    def chance(self, probability):
        return bool(self.rng.uniform() < probability)

    def maybe(self, probability, value):
        return value if self.chance(probability) else None

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def number(self, low, high):
        return round(float(self.rng.uniform(low, high)), 3)

    def series(self, low, high):
        return self.rng.uniform(low, high, self.steps).round(4)

    def moment(self, share_of_horizon, on_a_step):
        """Return a date-time on the site's clock, but none in the hour that a change skips or repeats."""
        grain = self.step if on_a_step else pd.Timedelta(minutes=10)
        offset = round(share_of_horizon * self.steps * self.step / grain) * grain
        moment = self.profiles.index[0] + offset
        while moment.tz and moment.hour == 2:
            moment += grain
        return moment.tz_localize(None).to_pydatetime()

    def span(self, first_share, last_share, daily):
        on_a_step = self.chance(0.5)
        begin = self.moment(first_share, on_a_step)
        end = self.moment(last_share, on_a_step)
        while end <= begin:
            last_share += 0.05
            end = self.moment(last_share, on_a_step)
        return (begin.time(), end.time()) if daily else (begin, end)

    def outages(self, probability):
        if not self.chance(probability):
            return []
        first_share = self.number(0.3, 0.8)
        return [Outage(*self.span(first_share, first_share + self.number(0.03, 0.1), self.chance(0.2)))]

    def limit_profile(self, column, usual_kw):
        """Sometimes lower a limit in a third of the steps."""
        if self.chance(0.15):
            lowered = self.series(0, 1) < 1 / 3
            self.profiles[column] = np.where(lowered, round(0.6 * usual_kw, 3), usual_kw)

    def plant(self, name):
        if name == "wind":
            self.profiles["wind_kw"] = self.series(0, 25)
        else:
            # The sun ignores the clock, so that short horizons around midnight have PV too.
            distance = np.linspace(0, 1, self.steps) - self.number(0.2, 0.8)
            sun = np.maximum(1 - (distance / 0.3) ** 2, 0)
            self.profiles["pv_kw"] = (self.number(40, 140) * sun * self.series(0.7, 1)).round(3)
        return Plant(name, self.outages(0.3))

    def grid(self, negative_prices, is_short):
        grid = Grid(max_import_kw=self.number(70, 130), max_export_kw=self.number(10, 60))
        if negative_prices or self.chance(0.7):
            spot = self.series(-0.15 if negative_prices else 0.05, 0.4)
            self.profiles["buy_eur_per_kwh"] = spot
            # In a few steps, selling pays more than buying costs.
            self.profiles["sell_eur_per_kwh"] = (spot - self.series(-0.01, 0.1)).round(4)
        else:
            grid.buy_per_kwh = self.number(0.15, 0.35)
            grid.sell_per_kwh = self.maybe(0.7, self.number(0.02, 0.1))
        grid.buy_surcharge_per_kwh = self.maybe(0.4, self.number(0.01, 0.1))
        grid.buy_tax_percent = self.maybe(0.4, self.number(5, 25))
        grid.period = [self.period() for _ in range(self.pick(0, 0, 1, 2, 3))]
        if self.chance(0.6):
            grid.peak_per_kw = self.number(0.1, 1.5)
            grid.peak_period = self.pick(None, "month", "day", "day", "week", "year", "horizon")
            grid.peak_so_far_kw = self.maybe(0.6, self.number(10, 60))
        grid.outage = self.outages(0.35)
        self.limit_profile("grid.max_export_kw", grid.max_export_kw)
        if not is_short:
            self.limit_profile("grid.max_import_kw", grid.max_import_kw)
        return grid

    def period(self):
        period = Period(buy_per_kwh=self.number(0.05, 0.5), sell_per_kwh=self.maybe(0.4, self.number(0, 0.1)))
        if self.chance(0.8):
            first_share = self.number(0, 0.7)
            period.begin, period.end = self.span(first_share, first_share + self.number(0.2, 0.6), daily=True)
        some_moment = self.pick(self.profiles.index[0], self.profiles.index[-1])
        if period.begin is None or self.chance(0.3):
            period.days = list(dict.fromkeys([DAYS[some_moment.weekday()], "fri"]))
        elif self.chance(0.5):
            period.months = [2, 6, 9]  # a horizon may lie in them wholly, partly or not at all
        return period

    def diesel(self, name, is_short):
        diesel = Diesel(
            name,
            min_kw=self.number(5, 20),
            max_kw=self.number(70, 100),
            fuel_per_kwh=self.number(0.15, 0.45),
            running_per_h=self.number(0, 3),
            start=self.number(0, 4),
            min_up_h=self.pick(0, 1, 2, 3),
            min_down_h=self.pick(0, 1, 2),
        )
        is_on = self.site.grid is None or self.chance(0.5)
        step_hours = self.horizon_h / self.steps
        if self.chance(0.5):
            diesel.ramp_kw_per_h = round(self.number(15, 30) / step_hours, 3)
            diesel.present_kw = self.maybe(0.8, self.number(25, 60)) if is_on else None
        if diesel.present_kw is None:
            diesel.initially_on = is_on
        if self.chance(0.5):
            diesel.min_up_h = round(self.horizon_h * self.number(0.15, 0.3), 1)
            diesel.min_down_h = round(self.horizon_h * self.number(0.1, 0.3), 1)
            diesel.hours_in_state = round(self.horizon_h * self.number(0, 0.08), 3)
        if not is_short:
            diesel.outage = self.outages(0.4)
            self.limit_profile(f"{name}.max_kw", diesel.max_kw)
        return diesel

    def battery(self, name, is_short):
        power_kw = self.number(30, 60)
        battery = Battery(
            name,
            capacity_kwh=round(power_kw * self.horizon_h * self.number(0.1, 0.3), 1),
            max_charge_kw=power_kw,
            max_discharge_kw=self.pick(power_kw, self.number(30, 60)),
            soc_percent=self.number(65, 80) if is_short else self.number(30, 70),
            min_soc_percent=self.pick(0.0, 10.0, 20.0),
            max_soc_percent=self.maybe(0.5, self.number(80, 90)),
            final_soc_percent=self.maybe(0.25, self.number(20, 40 if is_short else 70)),
            charge_efficiency=self.number(0.85, 1),
            discharge_efficiency=self.number(0.85, 1),
            wear_per_kwh=self.pick(0.0, 0.02),
            self_discharge_percent_per_day=self.maybe(0.4, self.number(1, 15)),
            charge_from_grid=self.pick(None, True, False),
            outage=self.outages(0.25),
        )
        if self.chance(0.15) and not is_short:
            battery.min_soc_percent = self.number(25, 45)
            battery.soc_percent = self.number(0, 20)
        elif self.chance(0.15):
            battery.max_soc_percent = self.number(70, 80)
            battery.soc_percent = self.number(85, 100)
        if self.chance(0.35):
            moment = self.moment(self.number(0.4, 0.9), on_a_step=self.chance(0.5))
            battery.target = [Target(self.pick(moment, moment.time()), self.number(50, 70))]
        if self.chance(0.15):
            late = np.linspace(0, 1, self.steps) > self.number(0.4, 0.8)
            raised = late & (self.series(0, 1) < 0.4)
            self.profiles[f"{name}.min_soc_percent"] = np.where(raised, 70.0, battery.min_soc_percent)
        if battery.max_charge_kw == battery.max_discharge_kw:
            self.limit_profile(f"{name}.max_kw", power_kw)
        return battery

    def flexible_load(self, name):
        load = FlexibleLoad(name, energy_kwh=0.0, max_kw=self.number(10, 30))
        # Less than a day, so that two daily windows never share a step.
        window_h = min(self.horizon_h * self.number(0.4, 0.6), 18)
        share = window_h / self.horizon_h
        kind = self.pick("daily", "daily", "once", "horizon")
        if kind == "daily":
            first_share = self.number(-0.15, 0.7)  # the horizon may cut it at either end
            load.begin, load.end = self.span(first_share, first_share + share, daily=True)
        elif kind == "once":
            first_share = self.number(0.05, 0.25)
            load.begin, load.end = self.span(first_share, first_share + share, daily=False)
        load.energy_kwh = round(load.max_kw * window_h * self.number(0.3, 0.55), 2)
        load.min_kw = self.maybe(0.5, round(load.max_kw * self.number(0.4, 0.7), 2))
        load.interruptible = self.pick(None, True, False, False)
        return load

    def make_short(self):
        """Size the one firm source to about the mean demand, and end on a peak that the batteries must carry."""
        source_kw = self.number(55, 65)
        if self.site.grid:
            self.site.grid.max_import_kw = source_kw
        else:
            self.site.diesels[0].max_kw = max(source_kw, self.site.diesels[0].present_kw or 0)
        peak_steps = self.profiles.index[-max(2, self.steps // 8) :]
        self.profiles.loc[peak_steps, "load_kw"] = round(source_kw + self.number(10, 30), 3)


def _elements(site):
    grids = [site.grid] if site.grid else []
    periods = site.grid.period if site.grid else []
    return [site, *grids, *periods, *site.diesels, *site.batteries, *site.plants, *site.flexible_loads]


def _setting(kind, **values):
    """Return a change that gives every element of a kind these values."""

    def change(site):
        for element in _elements(site):
            if isinstance(element, kind):
                vars(element).update(values)

    return change


def _dropping_columns(pattern):
    def change(site):
        site.profiles = site.profiles.drop(columns=site.profiles.filter(regex=pattern).columns)

    return change


def _charge_one_peak(site):
    if site.grid and site.grid.peak_per_kw:
        site.grid.peak_period = "horizon"


def _free_daily_windows(site):
    for load in site.flexible_loads:
        if isinstance(load.begin, time):
            load.begin = None
            load.end = None


def _forget_present_power(site):
    for diesel in site.diesels:
        diesel.initially_on = diesel.was_on
        diesel.present_kw = None


def _lower_the_least_charge(site):
    for battery in site.batteries:
        battery.min_soc_percent = min(battery.min_soc_percent, battery.soc_percent)


def _raise_the_highest_charge(site):
    for battery in site.batteries:
        if battery.max_soc_percent is not None:
            battery.max_soc_percent = max(battery.max_soc_percent, battery.soc_percent)


def _free_the_final_charge(site):
    for battery in site.batteries:
        if battery.final_soc_percent is None:
            battery.final_soc_percent = 0.0


def _state_the_final_charge(site):
    for battery in site.batteries:
        if battery.final_soc_percent is None:
            battery.final_soc_percent = 100 * battery.unstated_final_kwh / battery.capacity_kwh


# Each rule, with the change that takes it away.
RULES = {
    "peak charge": _setting(Grid, peak_per_kw=None),
    "peak_period": _charge_one_peak,
    "peak_so_far_kw": _setting(Grid, peak_so_far_kw=None),
    "periods": _setting(Grid, period=[]),
    "a period's days": _setting(Period, days=None),
    "a period's months": _setting(Period, months=None),
    "surcharge": _setting(Grid, buy_surcharge_per_kwh=None),
    "tax": _setting(Grid, buy_tax_percent=None),
    "flexible loads": _setting(DescribedSite, flexible_loads=[]),
    "a flexible load's min_kw": _setting(FlexibleLoad, min_kw=None),
    "not interruptible": _setting(FlexibleLoad, interruptible=None),
    "daily windows": _free_daily_windows,
    "max_soc_percent": _setting(Battery, max_soc_percent=None),
    "charge targets": _setting(Battery, target=[]),
    "least charge in the profiles": _dropping_columns(r"\.min_soc_percent"),
    "power limits in the profiles": _dropping_columns(r"\.max_"),
    "self-discharge": _setting(Battery, self_discharge_percent_per_day=None),
    "charge_from_grid": _setting(Battery, charge_from_grid=None),
    "grid outages": _setting(Grid, outage=[]),
    "diesel outages": _setting(Diesel, outage=[]),
    "battery outages": _setting(Battery, outage=[]),
    "PV and wind outages": _setting(Plant, outage=[]),
    "reserve": _setting(DescribedSite, reserve_kw=None),
    "lost load": _setting(DescribedSite, lost_load_per_kwh=None),
    "hours_in_state": _setting(Diesel, hours_in_state=None),
    "present_kw": _forget_present_power,
    "a charge below its limits": _lower_the_least_charge,
    "a charge above its limits": _raise_the_highest_charge,
    "an unstated final charge is kept": _free_the_final_charge,
    "an unstated final charge gives way": _state_the_final_charge,
}


def without(rule, site):
    """Return a copy of the site without one of the RULES."""
    changed = copy.deepcopy(site)
    RULES[rule](changed)
    return changed


def states(rule, site):
    """Return whether taking a rule away changes the site's files."""
    changed = without(rule, site)
    return site_toml(changed) != site_toml(site) or not changed.profiles.equals(site.profiles)
