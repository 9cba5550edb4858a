"""A whole solve of linear and smooth Pyomo models, against HiGHS or Ipopt alone. Both times include the translation.

python benchmarks/pyomo_structure.py
"""

import timing  # isort: skip

import math
import statistics
import sys
from functools import partial
from pathlib import Path

from pyomo_peers import by_highs, by_ipopt_or_bonmin

import gridmeta as gm

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
import pyomo_models

MODELS = {
    "Transport, 40 by 50": (partial(pyomo_models.transport, 40, 50), by_highs),
    "Transport, 200 by 250": (partial(pyomo_models.transport, 200, 250), by_highs),
    "Unit commitment, 12 units and 24 hours": (partial(pyomo_models.commitment, 12, 24), by_highs),
    "Van der Pol control, 500 steps": (partial(pyomo_models.van_der_pol, 500), by_ipopt_or_bonmin),
    "Van der Pol control, 5,000 steps": (partial(pyomo_models.van_der_pol, 5_000), by_ipopt_or_bonmin),
    "AC dispatch of a ring, 120 buses": (partial(pyomo_models.ring_dispatch, 120), by_ipopt_or_bonmin),
    "Bratu's equation, 5,000 points": (partial(pyomo_models.bratu, 5_000), by_ipopt_or_bonmin),
}
REPEATS = 3


def by_gridmeta(model):
    result = gm.solve(model, seed=1)
    return result.objective if result.feasible else math.nan


def timed(solve, model):
    objectives = []
    return timing.seconds(lambda: objectives.append(solve(model))), objectives[0]


def main():
    checks = {}
    print("| Model | Variables | gridmeta, s | Peer, s | Ratio |")
    for name, (build, peer) in MODELS.items():
        # Each solve gets a new model, and the first round is not timed.
        rounds = [[timed(solve, build()) for solve in (by_gridmeta, peer)] for _ in range(REPEATS + 1)][1:]
        ours, theirs = (
            statistics.median(seconds for seconds, _ in runs) for runs in zip(*rounds, strict=True)
        )
        (_, objective), (_, expected) = rounds[0]
        print(
            f"| {name} | {build().nvariables():,} | {ours:.2f} | {theirs:.2f} | {ours / theirs:.1f} |",
            flush=True,
        )
        checks[f"{name}: the same objective"] = math.isclose(objective, expected, rel_tol=1e-4, abs_tol=1e-6)
        checks[f"{name}: at most 3 times the peer, plus a second"] = ours <= 3 * theirs + 1
    return timing.verdict(checks)


if __name__ == "__main__":
    raise SystemExit(main())
