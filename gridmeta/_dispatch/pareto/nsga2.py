"""A front by pymoo's NSGA-II (Deb et al. 2002), whose populations go through the batched power flow."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Complex, Float
from ..._core.errors import import_extra
from ..._core.options import Options
from ..._core.problem import Evaluation
from ..._core.result import Result
from ..._core.search import Search
from ..._run.solve import solve_problem
from ...solvers._base import Solver
from ..objective import Term
from ..opf import OptimalPowerFlow
from .problem import FrontProblem, Point
from .spacing import evenly_spread, undominated

NSGA2_NAMES = ("nsga2", "nsga-ii", "nsga_ii", "nsgaii", "pymoo:nsga2")
# pymoo's own population, and 300 generations of it.
_LEAST_POPULATION = 100
_DEFAULT_EVALS = 30_000
# The violation of a candidate whose power flow diverged: above that of any other.
_DIVERGED_PU = 1e9


class _Population(NamedTuple):
    """Evaluated controls, after any repair."""

    x: Float
    terms: Float  # (n, terms); NaN where the power flow diverged
    excess: Float  # the sum of what the limits are broken by, beyond the tolerance
    start: Complex | None  # the repair's voltages


class _RecordingProblem(FrontProblem):
    """Its objective has all the terms. It keeps their values for the `latest` population that was evaluated."""

    latest: _Population

    def evaluate_population(self, x: Float) -> Evaluation:
        evaluation = super().evaluate_population(x)
        assert evaluation.inequalities is not None
        excess = np.maximum(evaluation.inequalities - self.tolerance, 0.0).sum(axis=1)
        terms = np.where(np.isnan(evaluation.objective)[:, None], np.nan, self._term_values)
        self.latest = _Population(x, terms, excess, self._start_for(x))
        return evaluation

    def _combine(self, value_of: Callable[[Term], Float]) -> Float:
        values = {term: value_of(term) for term in self.terms}
        self._term_values = np.column_stack(list(values.values()))
        return super()._combine(values.__getitem__)


class _Nsga2(Solver):
    """Reads the objectives from the problem, since a search gives only one number. `population` is the last one."""

    name = "nsga2"

    def __init__(self, problem: _RecordingProblem, size: int) -> None:
        import_extra("pymoo", "pymoo", "The solver nsga2")
        self._problem = problem
        self._size = size
        self.population: Any = []

    def default_evals(self, dimension: int) -> int:
        return _DEFAULT_EVALS

    def search(self, search: Search) -> None:
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.core.problem import Problem
        from pymoo.core.termination import NoTermination

        box = Problem(
            search.dimension, len(self._problem.terms), n_ieq_constr=1, xl=search.lower, xu=search.upper
        )
        algorithm = NSGA2(pop_size=min(self._size, search.max_evals))
        algorithm.setup(box, termination=NoTermination(), seed=int(search.rng.integers(2**31)))
        while (offspring := algorithm.ask()) is not None:  # None once all that it can breed are repeats
            fitness = search.evaluate(offspring.get("X"))
            latest = self._problem.latest
            is_undefined = ~np.isfinite(latest.terms).all(axis=1)
            # With a repair, the fitness of a diverged candidate tells how near it came.
            if_undefined = _DIVERGED_PU + np.log1p(np.abs(np.nan_to_num(fitness)))
            offspring.set("F", np.nan_to_num(latest.terms))
            offspring.set("G", np.where(is_undefined, if_undefined, latest.excess)[:, None])
            offspring.set("controls", latest.x)
            if latest.start is not None:
                offspring.set("start", latest.start)
            algorithm.tell(infills=offspring)
            self.population = algorithm.pop


def nsga2_points(
    opf: OptimalPowerFlow, terms: list[Term], repair: bool, points: int, options: Options
) -> tuple[list[Point], Result]:
    """Return an evenly spread choice from NSGA-II's last population, checked, and the result of its run."""
    problem = _RecordingProblem(opf, terms, repair)
    solver = _Nsga2(problem, max(points, _LEAST_POPULATION))
    run = solve_problem(problem, solver, options)
    feasible = [member for member in solver.population if member.G[0] <= 0]
    if not feasible:
        return [problem.point(run)], run

    values = np.array([member.F for member in feasible])
    front = undominated(values)
    chosen = []
    for row in front[evenly_spread(values[front], points)]:
        unchecked = dataclasses.replace(run, x=feasible[row].get("controls"), notes=[])
        chosen.append(problem.point(problem.checked(unchecked, feasible[row].get("start"))))
    return chosen, run
