"""Every solution of a load flow that can be found, the operating one first."""

import dataclasses

import numpy as np

from .._core.arrays import Complex, Float
from .._core.options import Options
from .._core.result import Result
from .._core.stage import Stage
from .._grid.network.model import Grid
from .._run.roots import find_all_roots
from .._run.solve import solve_problem
from ..solvers._auto.solver import Auto
from ..solvers._base import Solver
from ..solvers._registry import get_solver
from .diagnosis import is_low_voltage
from .problem import NO_INPUTS, LoadFlowProblem

_STARTS, _STARTS_AT_ONCE = 4096, 256
_SAME_PU = 1e-5
# A bus without load balances its power at zero voltage whatever the current: a short circuit, not a solution.
_SHORTED_PU = 1e-5


class _Hunt(LoadFlowProblem):
    """Under `auto`, each evaluation is the end point of Newton's method from another start."""

    def __init__(self, grid: Grid) -> None:
        super().__init__(grid, whole=True)
        self.upper[grid.free :] = 2.0
        self.found: list[Complex] = []

    def run_strategy(self, search: Stage) -> bool:
        with search.substage("newton from many starts", search.options.max_evals or _STARTS) as stage:
            ends = self.engine.voltages(NO_INPUTS)
            centre = ends[0] if np.isfinite(ends).all() else self.unloaded
            while True:
                self.keep(ends[: stage.evals_left])
                stage.evaluate(self.points(np.where(np.isfinite(ends), ends, self.unloaded)))
                ends = self.engine.newton(np.empty((_STARTS_AT_ONCE, 0)), self._starts(centre, stage.rng))
        return True

    def _starts(self, centre: Complex, rng: np.random.Generator) -> Complex:
        """Most solutions have a few collapsed or turned buses; some starts disturb every bus."""
        shape = (_STARTS_AT_ONCE, len(centre))
        disturbed = rng.random(shape) < rng.choice([1.0, 3.0, len(centre)], (_STARTS_AT_ONCE, 1)) / len(
            centre
        )
        factor = 10 ** rng.uniform(-2, 0, shape) * np.exp(
            1j * np.pi * rng.uniform(-1, 1, shape) * rng.random(shape)
        )
        return centre * np.where(disturbed, factor, 1.0)

    def keep(self, voltages: Complex) -> None:
        for voltage in voltages[np.abs(voltages).min(axis=1) > _SHORTED_PU]:
            if not self.found or np.abs(np.array(self.found) - voltage).max(axis=1).min() > _SAME_PU:
                self.found.append(voltage)

    def finish(self, result: Result) -> Result:
        return result


def all_solutions(grid: Grid, solver: str | Solver, options: Options, limit: int) -> list[Result]:
    hunt = _Hunt(grid)
    if isinstance(get_solver(solver), Auto) or not hunt.dimension:
        runs = [solve_problem(hunt, solver, options)]
    else:
        runs = find_all_roots(hunt, solver, options)
    for run in runs:
        if run.feasible:
            hunt.keep(hunt.voltages(run.x[None]))
    highest = sorted(hunt.found, key=lambda voltage: -np.abs(voltage).sum())[:limit]
    ranked = sorted(((is_low_voltage(hunt.input_map, v), v) for v in highest), key=lambda pair: pair[0])
    results = [_result(hunt, runs[0], hunt.points(voltage[None])[0], is_low) for is_low, voltage in ranked]
    if len(hunt.found) > limit:
        results[0].notes.append(
            f"{len(hunt.found)} solutions were found; raise `limit` to get more than {limit}."
        )
    return [result for result in results if result.feasible]


def _result(hunt: _Hunt, run: Result, x: Float, is_low: bool) -> Result:
    notes = ["This is a low-voltage solution."] if is_low else []
    return hunt.checked(
        dataclasses.replace(run, x=x, objective=float(hunt.evaluate(x).objective[0]), notes=notes)
    )
