"""Solve the nine MINLP test models that Pyomo installs with MindtPy, through SolverFactory's defaults.

python benchmarks/pyomo_minlp.py [SEEDS]
"""

import importlib
import logging
import math
import statistics
import sys

import pyomo.environ as pyo

import gridmeta  # noqa: F401  (registers the solver)

NAMES = ["minlp_simple", *(f"minlp{i}_simple" for i in range(2, 6)), *(f"nonconvex{i}" for i in range(1, 5))]
RELATIVE = 1e-4  # some optimal values are given to four digits only


def run(name, seed):
    """Return whether the model reached its optimal value, and the evaluations spent."""
    module = importlib.import_module(f"pyomo.contrib.mindtpy.tests.{name}")
    model = getattr(module, name.title().replace("_", ""))()
    solver = pyo.SolverFactory("gridmeta").solve(model, options={"seed": seed}).solver
    near = math.isclose(pyo.value(model.objective), model.optimal_value, rel_tol=RELATIVE)
    return near and solver.termination_condition == pyo.TerminationCondition.feasible, solver.evaluations


def main(seeds):
    logging.getLogger("pyomo").setLevel(logging.ERROR)  # minlp_simple declares its objective twice
    print(f"{'model':15}{'reached':>9}{'median evaluations':>20}")
    missed = 0
    for name in NAMES:
        reached, evaluations = zip(*(run(name, seed) for seed in range(seeds)), strict=True)
        missed += seeds - sum(reached)
        print(f"{name:15}{f'{sum(reached)}/{seeds}':>9}{statistics.median(evaluations):20,.0f}", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 10))
