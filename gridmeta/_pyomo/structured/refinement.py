"""Tightening a model's relaxation, whose solutions are starts for Ipopt and whose optimum is a bound."""

import math

import numpy as np

from ..._core.arrays import Float
from ..._programs.highs import Effort, solve_linear
from ..._programs.solution import Solution, Status
from ..compile.ranges import Ranges
from ..compile.tape import Tape
from ..compile.weighted_sum import ONE, total
from .classification import Classification
from .linear_model import highs_options
from .local_runs import LocalRuns
from .relaxation import Relaxation, UnsupportedError

# HiGHS would spend minutes on the first node of a larger relaxation.
_MOST_TERMS = 3_000
_MOST_BINARIES = 2_000
_MOST_ROUNDS = 40
# In the units of `LocalRuns.effort`: a solve's setting up, and an iteration for each row of the program.
_EFFORT_OF_SOLVE = 0.02
_EFFORT_OF_ITERATION = 5e-5
_EFFORT_PER_ROW = 6e-8
_ITERATIONS_PER_NODE = 40  # turns the effort left into a limit on nodes
# HiGHS closes its own gap to this share of the one that is left. More would be lost at the next refinement.
_GAP_SHARE = 0.1
_WIDEST_GAP = 0.01
# Refinement is given up after this share of its effort without a better point, or the gap's halving.
_PATIENCE_SHARE = 0.25
# Most programs here only have to show that nothing lies below the cutoff. HiGHS's searches for points, its restarts
# and its trials of each branch then take three quarters of its time for nothing.
_LEAN_OPTIONS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 1,
}


class Refinement:
    """Solves a relaxation, has Ipopt finish its solution, and adds breakpoints where it was wrong.

    Attributes
    ----------
    rounds : int
        The programs solved so far.
    """

    def __init__(self, runs: LocalRuns) -> None:
        self._runs = runs
        self._answer = runs.answer
        self._stage = runs.answer.stage
        self._structure = runs.structure
        self._effort = 0.0
        self.rounds = 0

    @staticmethod
    def may_apply(kind: Classification) -> bool:
        """Tell whether a model is worth the work of finding its ranges."""
        return kind.is_continuous and len(kind.structure.terms) <= _MOST_TERMS

    def run(self, effort: float) -> None:
        """Go on until the best point is proved, no breakpoint can be added, or the effort is spent."""
        answer = self._answer
        relaxation = self._first_relaxation()
        split_at_cost = math.inf
        gap_to_beat = math.inf
        last_effort = effort
        while (
            relaxation is not None
            and self.rounds < _MOST_ROUNDS
            and relaxation.binary_count <= _MOST_BINARIES
        ):
            has_gained = answer.best_cost < split_at_cost - answer.margin(answer.best_cost, answer.aim)
            if has_gained:
                split_at_cost = answer.best_cost
                relaxation.add_breakpoints(self._node_values(answer.best()))
            if self.rounds and (has_gained or answer.gap_left < gap_to_beat):
                gap_to_beat = answer.gap_left / 2
                last_effort = min(self._effort + _PATIENCE_SHARE * effort, effort)
            if self._effort >= last_effort:
                return

            values = self._solve(relaxation, last_effort - self._effort)
            if values is None:
                return
            self._runs.finish(np.array([values[node] for node in self._structure.variables]))
            if answer.cost_bound >= self._cutoff():
                return
            inexact = relaxation.inexact_nodes(values)
            is_finer = relaxation.add_breakpoints({node: values[node] for node in inexact})
            # Without new breakpoints, only a lower cutoff makes another program.
            if not is_finer and not answer.best_cost < split_at_cost:
                return

    def _first_relaxation(self) -> Relaxation | None:
        """Return None if the model has no relaxation, or if its ranges alone show that nothing can gain."""
        most_cost = self._cutoff()
        ranges = Ranges(self._structure)
        # Without a feasible point, a contradiction must hold against the tolerance too.
        slack = self._stage.problem.tolerance if most_cost == math.inf else 0.0
        ranges.narrow_by_rows(slack=slack, seconds=self._stage.seconds_left, most_cost=most_cost)
        self._stage.report()
        if ranges.is_contradictory:
            self._answer.raise_bound(most_cost)
            return None
        try:
            return Relaxation(self._runs.kind, ranges)
        except UnsupportedError:
            return None

    def _cutoff(self) -> float:
        """Return the cost that a point must be below to be worth finding."""
        best_cost = self._answer.best_cost
        return (
            best_cost - self._answer.margin(best_cost, self._answer.aim) if best_cost < math.inf else math.inf
        )

    def _node_values(self, x: Float) -> dict[int, float]:
        structure = self._structure
        nodes = [*structure.variables, *structure.terms]
        values = Tape(structure.nodes, structure.variables, [{node: 1.0} for node in nodes])(x[None])[0]
        return {
            node: value for node, value in zip(nodes, values.tolist(), strict=True) if math.isfinite(value)
        }

    def _solve(self, relaxation: Relaxation, effort: float) -> dict[int, float] | None:
        """Solve below the cutoff, and record the bound. Return the nodes' values, if there is a solution."""
        answer = self._answer
        model = relaxation.build()
        cutoff = self._cutoff()
        if cutoff < math.inf:
            model.require_at_most_zero(total([self._structure.cost, {ONE: -cutoff}]))
        scaled = model.scaled()

        per_iteration = _EFFORT_OF_ITERATION + _EFFORT_PER_ROW * scaled.program.matrix.shape[0]
        nodes = max(1, int(effort / per_iteration / _ITERATIONS_PER_NODE))
        gap = min(_GAP_SHARE * answer.gap_left, _WIDEST_GAP)
        options = highs_options(self._stage.problem.tolerance) | (_LEAN_OPTIONS if cutoff < math.inf else {})

        def watch(scaled_points: list[Float]) -> None:
            answer.watch([scaled.point(x)[: len(self._structure.variables)] for x in scaled_points])

        self._stage.report()
        solution = solve_linear(scaled.program, Effort(gap, nodes, self._stage.seconds_left), options, watch)
        self.rounds += 1
        self._effort += _EFFORT_OF_SOLVE + per_iteration * solution.simplex_iterations

        if not scaled.loses_coefficients:
            answer.raise_bound(min(_bound_of(solution) * scaled.cost_unit, cutoff))
        if solution.x is None:
            return None
        return dict(zip(model.column_of, scaled.point(solution.x).tolist(), strict=True))


def _bound_of(solution: Solution) -> float:
    return math.inf if solution.status is Status.INFEASIBLE else solution.bound
