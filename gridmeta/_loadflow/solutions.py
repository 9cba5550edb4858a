"""Every solution of a load flow that can be found, the operating one first."""

import dataclasses

import numpy as np

from .._core.arrays import Complex
from .._core.options import Options
from .._core.result import Result
from .._core.stage import Stage
from .._grid.network.model import Grid
from .._run.roots import find_all_roots
from .._run.solve import solve_problem
from ..solvers._auto.solver import Auto
from ..solvers._base import Solver
from ..solvers._registry import get_solver
from .check import checked
from .continuation import Kind
from .problem import KIND_NOTES, LoadFlowProblem

# The default number of starts. Fewer miss more of the solutions that few starts lead to.
_STARTS = 4096
# The time limit is checked between batches of this many. Smaller ones spend more of their time in Python.
_STARTS_AT_ONCE = 256
# A start disturbs, on average, one of these numbers of nodes, or all nodes.
_DISTURBED_NODES = (1.0, 3.0)
# It lowers their magnitudes by up to this many powers of ten, since a collapsed bus can be close to zero.
_DISTURBANCE_DECADES = 2
# The box's upper bound on magnitudes. A higher one spreads a named solver's points more thinly.
_MOST_VM_PU = 2.0
# Solutions that are nowhere further apart are the same. This must exceed the error that the tolerance allows.
_SAME_PU = 1e-5
# A bus without load balances its power at zero voltage whatever the current: a short circuit, not a solution.
_SHORTED_PU = 1e-5


class _AllSolutionsProblem(LoadFlowProblem):
    """A load flow that collects its distinct solutions, and so serves one call only.

    Under `auto`, each evaluation is the end point of Newton's method from another start.
    """

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid, any_voltage=True)
        self.upper[grid.free :] = _MOST_VM_PU  # the magnitudes follow the free nodes' angles
        self.solutions: list[Complex] = []

    def run_strategy(self, stage: Stage) -> bool:
        engine = self.continuation.engine
        full_load = np.ones((_STARTS_AT_ONCE, 1))
        with stage.substage("newton from many starts", stage.options.max_evals or _STARTS) as newton:
            voltages = self.by_newton()[None]
            centre = voltages[0] if np.isfinite(voltages).all() else self.unloaded
            while True:  # until the budget ends the block
                self.keep_new(voltages[: newton.evals_left])
                defined = np.where(np.isfinite(voltages), voltages, self.unloaded)
                newton.evaluate(self.points(defined))
                voltages = engine.newton(full_load, _random_starts(centre, newton.rng))
                if len(self.input_map.pinnable):
                    voltages = engine.voltages(full_load, voltages)
        return True

    def keep_new(self, voltages: Complex) -> None:
        """Add the rows of (n, nodes) that are not known yet, nor NaN, nor short circuits."""
        is_solution = np.abs(voltages).min(axis=1) > _SHORTED_PU
        for voltage in voltages[is_solution]:
            if not self.solutions or self._distance_to_known_pu(voltage) > _SAME_PU:
                self.solutions.append(voltage)

    def _distance_to_known_pu(self, voltage: Complex) -> float:
        distances = np.abs(np.array(self.solutions) - voltage).max(axis=1)
        return float(distances.min())

    def finish(self, result: Result) -> Result:
        """Leave the check to `result_at`, which is called only for the solutions that are returned."""
        return result

    def result_at(self, voltage: Complex, run: Result, notes: list[str]) -> Result:
        """Return the checked result of one solution, with the seed, history and effort of a run."""
        x = self.points(voltage[None])[0]
        objective = float(self.evaluate(x).objective[0])
        return checked(self.grid, dataclasses.replace(run, x=x, objective=objective, notes=notes), voltage)


def _random_starts(centre: Complex, rng: np.random.Generator) -> Complex:
    """Return copies of these voltages in which some nodes are lowered and turned, shape (starts, nodes).

    Most solutions have a few collapsed or turned buses; some starts disturb every bus.
    """
    nodes = len(centre)
    shape = (_STARTS_AT_ONCE, nodes)
    draws = rng.random(shape)
    expected_count = rng.choice([*_DISTURBED_NODES, nodes], (_STARTS_AT_ONCE, 1))
    is_disturbed = draws < expected_count / nodes

    magnitude = 10 ** rng.uniform(-_DISTURBANCE_DECADES, 0, shape)
    # The product of two draws favours small angles.
    angle = np.pi * rng.uniform(-1, 1, shape) * rng.random(shape)
    factor = magnitude * np.exp(1j * angle)
    return centre * np.where(is_disturbed, factor, 1.0)


def all_solutions(grid: Grid, solver: str | Solver, options: Options, limit: int) -> list[Result]:
    """Return up to `limit` checked solutions: the operating one, and then the others by falling voltage."""
    problem = _AllSolutionsProblem(grid)
    if isinstance(get_solver(solver), Auto) or not problem.dimension:
        runs = [solve_problem(problem, solver, options)]
    else:
        runs = find_all_roots(problem, solver, options)
    for run in runs:
        if run.feasible:
            problem.keep_new(problem.voltages(run.x[None]))

    highest_first = sorted(problem.solutions, key=lambda voltage: -np.abs(voltage).sum())
    kinds = [problem.kind(voltage) for voltage in highest_first]
    operating_first = np.argsort([kind is not Kind.OPERATING for kind in kinds], kind="stable")
    results = []
    for position in operating_first[:limit]:
        kind = kinds[position]
        notes = [] if kind is Kind.OPERATING else [f"{KIND_NOTES[kind]}."]
        results.append(problem.result_at(highest_first[position], runs[0], notes))

    found = len(problem.solutions)
    if found > limit:
        results[0].notes.append(f"{found} solutions were found; raise `limit` to get more than {limit}.")
    return [result for result in results if result.feasible]
