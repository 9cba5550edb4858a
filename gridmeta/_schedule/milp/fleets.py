"""A linear program with hundreds of batteries, solved for one fleet of them at a time.

The simplex method's time grows with the square of the batteries. So they are dealt into k fleets, which are spread
alike over the network. Each fleet plans as if all the others moved as it does: in the rows that it shares with
them, and in the cost, its change from the last plan x0 counts k times::

    A x0 + k A_fleet (x_fleet - x0_fleet) + A_shared x_shared      within the row's sides

The mean of these k rows is the program's own row. So the fleets' plans, with the mean of their shared variables,
are feasible together. The mean of their duals gives a lower bound, which tells what the split has cost.
"""

import copy
import dataclasses
import time

import numpy as np
from scipy import sparse

from ..._core.arrays import Bool, Float, Int
from ..._programs.highs import Effort, solve_linear
from ..._programs.linear import LinearProgram
from ..._programs.solution import Solution, Status
from ..._programs.warm_start import Keys, WarmStart, carried
from ..site import Site
from .parts import Parts, is_between_parts, separated

# The fleet of a variable that belongs to no battery.
SHARED = -1
# Up to this many batteries, one program for all is as quick.
_MOST_TOGETHER = 120
# Smaller fleets are quicker, but are less alike. With 900 batteries, fleets of 30 lost 0.1% against these.
_FLEET_SIZE = 45


def deal_into_fleets(site: Site) -> Int:
    """Return each device's fleet. Batteries at one bus, or at neighbouring numbers, go into different ones."""
    batteries = np.flatnonzero(site.devices.is_battery)
    buses = site.net.storage.bus.iloc[[site.elements[number].row for number in batteries]].to_numpy()
    fleet_count = 1 if len(batteries) <= _MOST_TOGETHER else round(len(batteries) / _FLEET_SIZE)
    fleets = np.full(site.device_count, SHARED)
    fleets[batteries[np.argsort(buses, kind="stable")]] = np.arange(len(batteries)) % fleet_count
    return fleets


class FleetSolver:
    """Solves similar programs without integers, each starting from the one before it."""

    def __init__(self) -> None:
        self._whole_start = WarmStart()
        self._fleet_starts: dict[int, WarmStart] = {}
        self._latest: tuple[Keys, Float] | None = None

    def copy(self) -> "FleetSolver":
        """Return a solver that starts where this one has ended, and then goes its own way."""
        other = copy.copy(self)
        other._whole_start = copy.copy(self._whole_start)
        other._fleet_starts = {fleet: copy.copy(start) for fleet, start in self._fleet_starts.items()}
        return other

    def solve(
        self, program: LinearProgram, keys: Keys, fleet_of_variable: Int, deadline: float, with_bound: bool
    ) -> Solution:
        """Return a plan that is near the optimum, or the optimum itself if there is only one fleet."""
        if fleet_of_variable.max() > 0:
            solution = self._solve_by_fleet(program, keys, fleet_of_variable, deadline)
            if solution.status is Status.OPTIMAL and with_bound:
                return _with_bound(solution, program, fleet_of_variable, deadline)
            # A limit may need a certain battery, so an infeasible fleet proves nothing.
            if solution.status is not Status.INFEASIBLE:
                return solution

        solution = solve_linear(program, _until(deadline), warm_start=self._whole_start.for_program(keys))
        if solution.x is not None:
            self._latest = keys, solution.x
        return solution

    def _solve_by_fleet(
        self, program: LinearProgram, keys: Keys, fleet_of_variable: Int, deadline: float
    ) -> Solution:
        fleet_count = fleet_of_variable.max() + 1
        is_shared = fleet_of_variable == SHARED
        is_shared_row = is_between_parts(program, fleet_of_variable)
        parts = Parts(program)
        last_x = self._last_plan(program, keys)

        x = np.zeros(len(program.cost))
        row_duals = np.zeros(len(program.row_low))
        for fleet in range(fleet_count):
            is_own = fleet_of_variable == fleet
            is_free = is_own | is_shared
            part = parts.part(is_free, last_x)
            magnified = _magnified(
                part.program, fleet_count, is_own[is_free], is_shared_row[part.rows], last_x[is_free]
            )
            start = self._fleet_starts.setdefault(fleet, WarmStart()).for_program(part.own_keys(keys))
            solution = solve_linear(magnified, _until(deadline), warm_start=start)
            if solution.status is not Status.OPTIMAL:
                return Solution(solution.status)
            assert solution.x is not None and solution.row_duals is not None
            x[is_free] += np.where(is_own[is_free], solution.x, solution.x / fleet_count)
            row_duals[part.rows] += solution.row_duals / fleet_count

        self._latest = keys, x
        return Solution(Status.OPTIMAL, x, float(program.cost @ x), row_duals=row_duals)

    def _last_plan(self, program: LinearProgram, keys: Keys) -> Float:
        """Return the latest solution in this program's variables; at first, every battery rests."""
        x = np.zeros(len(program.cost))
        if self._latest is not None:
            known_keys, known_x = self._latest
            x = carried(known_x, known_keys.variables, keys.variables, 0.0)
        return np.asarray(np.clip(x, program.low, program.high))


def _magnified(
    part: LinearProgram, factor: int, is_own: Bool, is_shared_row: Bool, last_x: Float
) -> LinearProgram:
    """Return a fleet's program, in whose cost and shared rows its own change counts so many times."""
    own_entries = sparse.diags_array(is_shared_row * 1.0) @ part.matrix @ sparse.diags_array(is_own * 1.0)
    added = (factor - 1) * own_entries
    shift = added @ last_x
    return part._replace(
        cost=np.where(is_own, factor * part.cost, part.cost),
        matrix=sparse.csr_array(part.matrix + added),
        row_low=part.row_low + shift,
        row_high=part.row_high + shift,
    )


def _with_bound(
    solution: Solution, program: LinearProgram, fleet_of_variable: Int, deadline: float
) -> Solution:
    """Add the bound that the solution's prices of the shared rows give."""
    assert solution.row_duals is not None
    relaxed = separated(program, fleet_of_variable, solution.row_duals)
    parts = Parts(relaxed.program)
    zeros = np.zeros(len(program.cost))
    bound = relaxed.constant
    for fleet in np.unique(fleet_of_variable):
        part = parts.part(fleet_of_variable == fleet, zeros)
        bound += solve_linear(part.program, _until(deadline)).bound
    return dataclasses.replace(solution, bound=bound)


def _until(deadline: float) -> Effort:
    return Effort(seconds=deadline - time.perf_counter())
