"""Time schedules: python benchmarks/schedule_speed.py [week] [year] [pypsa]

week   a week against a day, both in steps of 15 minutes
year   a year of hours on cases/site.toml against 400 calls of runpp
pypsa  a year of hours for a battery with PV against PyPSA with HiGHS, which the extra `bench` installs

Each time is that of a whole call of schedule, with the bound, the saving and the check. Exits with 1 if a
target is missed.
"""

import timing  # isort: skip

import logging
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

import gridmeta as gm

CASES = Path(__file__).parents[1] / "cases"
REPEATS = 3
RUNPP_CALLS = 400
TIMED_CALLS = 50

# The battery with PV, which both libraries plan.
IMPORT_MW = 0.2
EXPORT_MW = 0.03
CAPACITY_MWH = 0.08
BATTERY_MW = 0.025
SOC_PERCENT = 50
EFFICIENCY = 0.95
WEAR_EUR_PER_MWH = 30
BATTERY_SITE = f"""
[grid]
max_import_mw = {IMPORT_MW}
max_export_mw = {EXPORT_MW}

[battery]
capacity_mwh = {CAPACITY_MWH}
max_mw = {BATTERY_MW}
soc_percent = {SOC_PERCENT}
charge_efficiency = {EFFICIENCY}
discharge_efficiency = {EFFICIENCY}
wear_eur_per_mwh = {WEAR_EUR_PER_MWH}

[pv]
"""


def quarter_hours(day: pd.DataFrame, days: int) -> pd.DataFrame:
    """Repeat an hourly day, with noise on each step and each day so that no two days are alike."""
    rng = np.random.default_rng(1)
    values = np.tile(day.to_numpy().repeat(4, axis=0), (days, 1))
    step_noise = rng.normal(1, 0.03, values.shape)
    day_noise = rng.normal(1, 0.05, (days, len(day.columns))).repeat(96, axis=0)
    times = pd.date_range(day.index[0], periods=len(values), freq="15min")
    return pd.DataFrame(values * (step_noise * day_noise), times, day.columns)


def seconds(net: object, profiles: pd.DataFrame) -> float:
    """Schedule the site, print what that took, and return the wall-clock time."""
    wall_before = time.perf_counter()
    cpu_before = time.process_time()
    result = gm.schedule(net, profiles)
    wall = time.perf_counter() - wall_before
    cpu = time.process_time() - cpu_before
    assert result.feasible, result
    print(f"{result.problem}, {len(profiles)} steps: {wall:.2f} s ({cpu:.2f} s of CPU), gap {result.gap:.4%}")
    return wall


def week() -> dict[str, bool]:
    sites = [
        (gm.cases.microgrid(), gm.cases.microgrid_profiles()),
        (gm.read_network(CASES / "site.toml"), gm.read_profiles(CASES / "site_profiles.csv")),
    ]
    ratios = []
    for net, day in sites:
        gm.schedule(net, day.iloc[:2])  # loads the compiled code
        seconds(net, day)
        day_seconds = seconds(net, quarter_hours(day, 1))
        week_seconds = seconds(net, quarter_hours(day, 7))
        ratios.append(week_seconds / day_seconds)
        print(f"week / day: {ratios[-1]:.1f} (at most 20)")
    units_per_mb = 1e6 if sys.platform == "darwin" else 1e3  # macOS counts bytes, and Linux kilobytes
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_per_mb
    print(f"peak memory: {peak_mb:.0f} MB (under 1000)")
    return {"a week takes at most 20 times a day": max(ratios) <= 20, "under 1000 MB": peak_mb < 1000}


def synthetic_year() -> pd.DataFrame:
    """Spread the example site's day over 2025, with seasons, weekends and each day's own weather and prices."""
    rng = np.random.default_rng(1)
    profiles = repeated_day()
    times = profiles.index
    winter = np.cos(2 * np.pi * (times.dayofyear.to_numpy() - 1) / 365)  # 1 at New Year, -1 in early July

    def each_day(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, 365).repeat(24)

    def each_hour(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, len(times))

    # The highest load stays within what the grid, the diesel and the battery can give together.
    weekend = np.where(times.dayofweek >= 5, 0.85, 1.0)
    profiles["load_mw"] *= (0.9 + 0.1 * winter) * weekend * each_day(0.9, 1.05) * each_hour(0.95, 1.05)
    profiles["pv_mw"] *= (0.7 - 0.35 * winter) * each_day(0.3, 1.0) * each_hour(0.9, 1.0)
    profiles["wind_mw"] *= (0.8 + 0.2 * winter) * each_day(0.1, 1.4) * each_hour(0.8, 1.0)
    spread = profiles["buy_eur_per_mwh"] - profiles["sell_eur_per_mwh"]
    profiles["buy_eur_per_mwh"] *= (1 + 0.15 * winter) * each_day(0.8, 1.2) * each_hour(0.95, 1.05)
    profiles["sell_eur_per_mwh"] = profiles["buy_eur_per_mwh"] - spread
    return profiles


def repeated_day() -> pd.DataFrame:
    """Repeat the example day. Unlike the synthetic year, it has a plan without batteries, which is sought too."""
    day = gm.read_profiles(CASES / "site_profiles.csv")
    times = pd.date_range("2025-01-01", periods=365 * 24, freq="h")
    return pd.DataFrame(np.tile(day.to_numpy(), (365, 1)), times, day.columns)


def year() -> dict[str, bool]:
    return timed_year("repeated day", repeated_day()) | timed_year("synthetic year", synthetic_year())


def timed_year(name: str, profiles: pd.DataFrame) -> dict[str, bool]:
    net = gm.read_network(CASES / "site.toml")
    results = []

    def schedule() -> None:
        results.append(gm.schedule(net, profiles))

    flow_net = gm.read_network(CASES / "site.toml")

    def power_flows() -> None:
        for _ in range(TIMED_CALLS):
            pp.runpp(flow_net)

    schedule_seconds, runpp_seconds = timing.medians([schedule, power_flows], REPEATS)
    result = results[-1]
    calls = TIMED_CALLS * schedule_seconds / runpp_seconds
    print(f"{name} on site.toml: {schedule_seconds:.2f} s, as long as {calls:.0f} calls of runpp")
    if result.feasible:
        print(f"it costs {result.objective:.2f} EUR, gap {result.gap:.4%}")
    return {
        f"{name}: the plan is feasible": result.feasible,
        f"{name}: it takes less time than {RUNPP_CALLS} calls of runpp": calls < RUNPP_CALLS,
    }


def gridmeta_cost(site_path: Path, profiles: pd.DataFrame) -> float:
    result = gm.schedule(gm.read_network(site_path), profiles)
    assert result.feasible, result
    return result.objective


def pypsa_cost(profiles: pd.DataFrame) -> float:
    """Build and solve the battery with PV in PyPSA.

    Its linear program lets a site buy and sell, or charge and discharge, at once. Neither pays here, as the
    buying price is above 0 and above the selling price. Nor does ending above the initial charge.
    """
    from pypsa import Network

    network = Network()
    network.set_snapshots(profiles.index)
    network.add("Bus", "site")
    network.add("Load", "load", bus="site", p_set=profiles["load_mw"])
    network.add("Generator", "pv", bus="site", p_nom=1.0, p_max_pu=profiles["pv_mw"])
    network.add("Generator", "import", bus="site", p_nom=IMPORT_MW, marginal_cost=profiles["buy_eur_per_mwh"])
    network.add(
        "Generator",
        "export",
        bus="site",
        p_nom=EXPORT_MW,
        p_min_pu=-1.0,
        p_max_pu=0.0,
        marginal_cost=profiles["sell_eur_per_mwh"],
    )
    initial_mwh = CAPACITY_MWH * SOC_PERCENT / 100
    fixed_charge_mwh = pd.Series(np.nan, profiles.index)
    fixed_charge_mwh.iloc[-1] = initial_mwh
    network.add(
        "StorageUnit",
        "battery",
        bus="site",
        p_nom=BATTERY_MW,
        max_hours=CAPACITY_MWH / BATTERY_MW,
        efficiency_store=EFFICIENCY,
        efficiency_dispatch=EFFICIENCY,
        marginal_cost=WEAR_EUR_PER_MWH,
        state_of_charge_initial=initial_mwh,
        state_of_charge_set=fixed_charge_mwh,
    )
    # "direct" hands the program to HiGHS in memory. By default PyPSA writes it to a file first.
    options = {"threads": 1, "output_flag": False}
    _, condition = network.optimize(solver_name="highs", io_api="direct", solver_options=options)
    assert condition == "optimal", condition
    return network.objective


def pypsa() -> dict[str, bool]:
    logging.disable(logging.WARNING)  # PyPSA reports each stage of each run
    profiles = synthetic_year().drop(columns="wind_mw")
    costs = {}
    with tempfile.TemporaryDirectory() as folder:
        site_path = Path(folder, "battery.toml")
        site_path.write_text(BATTERY_SITE, encoding="utf-8")

        def ours() -> None:
            costs["gridmeta"] = gridmeta_cost(site_path, profiles)

        def theirs() -> None:
            costs["PyPSA"] = pypsa_cost(profiles)

        our_seconds, their_seconds = timing.medians([ours, theirs], REPEATS)
    print(f"a year for a battery with PV, gridmeta: {our_seconds:.2f} s, {costs['gridmeta']:.4f} EUR")
    print(f"a year for a battery with PV, PyPSA:    {their_seconds:.2f} s, {costs['PyPSA']:.4f} EUR")
    return {
        "no slower than PyPSA": our_seconds <= their_seconds,
        "the same cost as PyPSA, within 1e-6": abs(costs["gridmeta"] / costs["PyPSA"] - 1) <= 1e-6,
    }


if __name__ == "__main__":
    parts = {part.__name__: part for part in (week, year, pypsa)}
    checks = {}
    for name in sys.argv[1:] or parts:
        checks |= parts[name]()
    sys.exit(timing.verdict(checks))
