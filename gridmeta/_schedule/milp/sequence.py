"""The linear programs of a large site, each of which starts from the one before it.

A simplex iteration costs the more, the longer the horizon. So only the first program is solved whole. Later ones
are solved window by window, between the states that the first has left at the windows' edges.
"""

import time

import numpy as np

from ..._core.arrays import Float, Int
from ..._programs.highs import Effort
from ..._programs.linear import LinearProgram
from ..._programs.solution import Solution, Status
from ..._programs.warm_start import Keys, carried
from ..site import Site
from .fleets import SHARED, FleetSolver, deal_into_fleets
from .model import Model
from .parts import Parts, separated

# A day of quarter hours. Shorter windows would hold the batteries' charges at more edges.
_WINDOW_STEPS = 96


class Sequence:
    """Solves programs without integers that have the same objective and differ in some rows."""

    def __init__(self, site: Site) -> None:
        self._window_count = max(1, site.step_count // _WINDOW_STEPS)
        self._step_count = site.step_count
        self._fleet_of_device = deal_into_fleets(site)
        self._whole_solver = FleetSolver()
        self._window_solvers: list[FleetSolver] = []
        self._whole: tuple[Keys, Solution] | None = None  # the latest optimum of a whole program

    def solve(
        self,
        model: Model,
        program: LinearProgram,
        effort: Effort,
        with_bound: bool,
        near: Float | None = None,
    ) -> Solution:
        """Solve a program of this model. The windows' edges are those of `near`, or of the latest whole optimum."""
        deadline = time.perf_counter() + effort.seconds
        keys = model.keys()
        if self._whole is not None and self._window_count > 1:
            if near is None:
                known_keys, known = self._whole
                assert known.x is not None
                near = carried(known.x, known_keys.variables, keys.variables, 0.0)
            solution = self._solve_windows(model, keys, program, near, deadline)
            if solution.status is not Status.INFEASIBLE:
                return solution

        solution = self._whole_solver.solve(program, keys, self._fleets(model), deadline, with_bound)
        if solution.status is Status.OPTIMAL:
            self._whole = keys, solution
            self._window_solvers = [self._whole_solver.copy() for _ in range(self._window_count)]
        return solution

    def bound(self, model: Model, program: LinearProgram, effort: Effort) -> Solution:
        """Return a lower bound of the program. The rows between windows are priced by the whole optimum's duals."""
        if self._whole is None or self._window_count == 1:
            return self.solve(model, program, effort, with_bound=True)
        deadline = time.perf_counter() + effort.seconds
        keys = model.keys()
        known_keys, known = self._whole
        assert known.row_duals is not None
        window_of_variable = self._window_of(model.step)
        relaxed = separated(
            program, window_of_variable, carried(known.row_duals, known_keys.rows, keys.rows, 0.0)
        )

        keys = keys._replace(rows=keys.rows[relaxed.is_kept])
        parts = Parts(relaxed.program)
        zeros = np.zeros(len(program.cost))
        bound = relaxed.constant
        fleets = self._fleets(model)
        for window, solver in enumerate(self._window_solvers):
            is_free = window_of_variable == window
            part = parts.part(is_free, zeros)
            own_keys = part.own_keys(keys)
            solution = solver.solve(part.program, own_keys, fleets[is_free], deadline, with_bound=True)
            if solution.status is not Status.OPTIMAL:
                return Solution(solution.status)
            bound += solution.bound
        return Solution(Status.OPTIMAL, bound=bound)

    def _solve_windows(
        self, model: Model, keys: Keys, program: LinearProgram, near: Float, deadline: float
    ) -> Solution:
        x = np.clip(near, program.low, program.high)
        parts = Parts(program)
        first_window = self._window_of(model.step)
        last_window = self._window_of(model.last_step)
        fleets = self._fleets(model)
        for window, solver in enumerate(self._window_solvers):
            is_free = (first_window == window) & (last_window == window)
            part = parts.part(is_free, x)
            own_keys = part.own_keys(keys)
            solution = solver.solve(part.program, own_keys, fleets[is_free], deadline, with_bound=False)
            if solution.status is not Status.OPTIMAL:
                return Solution(solution.status)
            x[is_free] = solution.x
        return Solution(Status.OPTIMAL, x, float(program.cost @ x))

    def _fleets(self, model: Model) -> Int:
        return np.where(model.device < 0, SHARED, self._fleet_of_device[model.device])

    def _window_of(self, step: Int) -> Int:
        return step * self._window_count // self._step_count
