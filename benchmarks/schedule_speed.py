"""Time a week against a day, both in steps of 15 minutes: python benchmarks/schedule_speed.py

Each is a whole call of schedule, with the bound, the saving and runpp. Exits with 1 if a target is missed.
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import gridmeta as gm

CASES = Path(__file__).parents[1] / "cases"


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


def main() -> bool:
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
    return max(ratios) <= 20 and peak_mb < 1000


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
