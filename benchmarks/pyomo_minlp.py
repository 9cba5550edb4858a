"""Solve the nine MINLP test models that Pyomo installs with MindtPy, through SolverFactory's defaults.

python benchmarks/pyomo_minlp.py [SEEDS]
"""

import importlib
import logging
import math
import statistics
import sys
from typing import NamedTuple

import pyomo.environ as pyo

import gridmeta  # noqa: F401  (registers the solver)

MODULES = [
    "minlp_simple",
    "minlp2_simple",
    "minlp3_simple",
    "minlp4_simple",
    "minlp5_simple",
    "nonconvex1",
    "nonconvex2",
    "nonconvex3",
    "nonconvex4",
]
RELATIVE_TOLERANCE = 1e-4  # some optimal values are given to four digits only
DEFAULT_SEED_COUNT = 10


class Outcome(NamedTuple):
    reached_optimum: bool
    evaluations: int


def run(module_name, seed):
    """Solve a new instance of one model."""
    module = importlib.import_module(f"pyomo.contrib.mindtpy.tests.{module_name}")
    class_name = module_name.title().replace("_", "")
    model = getattr(module, class_name)()
    results = pyo.SolverFactory("gridmeta").solve(model, options={"seed": seed})
    is_feasible = results.solver.termination_condition == pyo.TerminationCondition.feasible
    is_near = math.isclose(pyo.value(model.objective), model.optimal_value, rel_tol=RELATIVE_TOLERANCE)
    return Outcome(is_feasible and is_near, results.solver.evaluations)


def main(seed_count):
    """Print a line for each model. Return the exit code: 1 if any run missed the optimum."""
    logging.getLogger("pyomo").setLevel(logging.ERROR)  # minlp_simple declares its objective twice
    print(f"{'model':15}{'reached':>9}{'median evaluations':>20}")
    missed = 0
    for name in MODULES:
        outcomes = [run(name, seed) for seed in range(seed_count)]
        successes = [outcome for outcome in outcomes if outcome.reached_optimum]
        missed += seed_count - len(successes)
        score = f"{len(successes)}/{seed_count}"
        median_evaluations = statistics.median(outcome.evaluations for outcome in outcomes)
        print(f"{name:15}{score:>9}{median_evaluations:20,.0f}", flush=True)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else DEFAULT_SEED_COUNT))
