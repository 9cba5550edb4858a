"""The strategy of `auto` for a site with many devices on a network.

Each program costs seconds there, and gains less than the one before. So this search aims at a wider gap, starts
each linear program from the last, and gives a battery a binary only where it has run both ways at once.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..._core.arrays import Bool, Float
from ..._core.stage import Stage
from ..._programs.linear import LinearProgram
from ..._programs.solution import Solution
from ..decoding.plans import Planner
from .builder import ModelPlan, Variant
from .model import Model
from .optimiser import ATTEMPTS, Optimiser
from .sequence import Sequence

# The relative gap that ends the search.
_GAP = 3e-3
# A refinement ends once a program gains less than this share of the cost.
_LEAST_GAIN = 5e-4
# The most linear programs in one refinement, and the most where no plan is feasible.
_REFINEMENTS = 15
_INFEASIBLE_REFINEMENTS = 2
# A second program for the ties would be slow too. Instead, the preference joins the cost with this weight, which is
# above HiGHS's tolerance and below any price that matters.
_PREFERENCE = 1e-5
# With more binaries for the batteries than this, their directions come from the relaxation alone.
_MOST_DIRECTIONS = 100


class LargeOptimiser(Optimiser):
    """One search of a large site."""

    def __init__(self, planner: Planner, stage: Stage, on_bound: Callable[[float], None] | None) -> None:
        super().__init__(planner, stage, on_bound)
        site = planner.site
        self._gap = _GAP
        self._exclusive = np.zeros(site.shape, dtype=bool)
        if not site.devices.committable.any():  # then no choice can go wrong on the first tangents
            self._relaxations = 0
        self._cheapest = Sequence(site)
        self._least_violating = Sequence(site)
        self._latest_had_integers = False
        self._is_still_gaining = False

    def _attempt_until_done(self) -> bool:
        for attempt in range(ATTEMPTS):
            before = self._best()
            self._statuses.clear()
            with self._stage.substage("milp") as stage:
                plan = self._choose(stage, is_first=attempt == 0)
            if plan is None or self._is_gap_closed():
                return True
            has_chosen = self._latest_had_integers
            with self._stage.substage("refine") as stage:
                self._refine(stage, plan)
            if self._is_gap_closed() or self._is_infeasible:
                return True
            if self._best().is_feasible and not has_chosen:
                self._tighten_bound()
                return not self._is_still_gaining
            if self._has_stalled_since(before, self._gap):
                return True
            if (self._exclusive | plan.overlaps).sum() <= _MOST_DIRECTIONS:
                self._exclusive = self._exclusive | plan.overlaps
        return False

    def _refine(self, stage: Stage, plan: ModelPlan, allowed_error: float = 0.0) -> None:
        """With the plan's choices fixed, add tangents and solve again until little more is to be gained."""
        is_on = plan.on > 0.5
        variant = Variant(self._exclusive, np.zeros(self._site.step_count, dtype=bool), on=plan.on)
        mean_mw = None
        promised_eur = np.inf
        self._is_still_gaining = False
        for _ in range(_INFEASIBLE_REFINEMENTS if self._is_infeasible else _REFINEMENTS):
            before = self._best()
            self._tangents.refine(plan)
            variant = self._after(variant, plan)
            proposal = self._propose(variant)
            if proposal is None:
                return
            plan = proposal.plan
            variant = self._without_waste(variant, plan)
            if proposal.cost_eur is None:
                continue

            # A concave limit's plane cuts off good plans, so one program alone does not show that none is left.
            change_eur = abs(proposal.cost_eur - promised_eur)
            promised_eur = proposal.cost_eur
            has_settled = change_eur <= self._gap * self._size_eur(promised_eur)
            if not self._evaluate(stage, plan.p_mw, is_on).is_feasible or plan.overlaps.any():
                continue

            mean_mw = plan.p_mw if mean_mw is None else self._try_between(stage, mean_mw, plan.p_mw, is_on)
            is_near_enough = has_settled and self._is_within_gap_of(promised_eur)
            if is_near_enough or self._has_stalled_since(before, _LEAST_GAIN):
                self._tangents.refine(plan)
                return
        self._is_still_gaining = True
        self._evaluate(stage, plan.p_mw, is_on)

    def _try_between(self, stage: Stage, mean_mw: Float, p_mw: Float, on: Bool) -> Float:
        """Try the mean of the refined plans, add planes there, and return it.

        A program's plan is a corner, at which its planes understate the loss most. The optimum lies in between.
        """
        mean_mw = (mean_mw + p_mw) / 2
        self._evaluate(stage, mean_mw, on)
        assert self._tangents.planes is not None
        self._tangents.planes.refine(mean_mw, np.zeros(len(p_mw)))
        return mean_mw

    def _tighten_bound(self) -> None:
        """Find the bound with all the planes that the refinement has added."""
        if self._on_bound is None:
            return
        model = Model(self._site, self._tangents, Variant(self._exclusive))
        solution = self._cheapest.bound(model, self._program(model, relaxed=True), self._effort())
        self._statuses.add(solution.status)
        self._raise_bound(solution.bound * self._unit_eur)

    def _solve_for_violation(self, model: Model, program: LinearProgram) -> Solution:
        return self._solve_in(self._least_violating, model, program, with_bound=False)

    def _solve_for_cost(
        self, model: Model, program: LinearProgram, with_bound: bool = False, near: Float | None = None
    ) -> Solution:
        self._latest_had_integers = program.has_integers
        preference = _PREFERENCE * model.preference_mwh / self._unit_mwh
        preferring = program._replace(cost=program.cost + preference)
        solution = self._solve_in(self._cheapest, model, preferring, with_bound, near)
        counts = preference != 0
        at_ends = preference[counts] * np.array([program.low, program.high])[:, counts]
        return dataclasses.replace(solution, bound=solution.bound - at_ends.max(axis=0).sum())

    def _solve_in(
        self,
        sequence: Sequence,
        model: Model,
        program: LinearProgram,
        with_bound: bool,
        near: Float | None = None,
    ) -> Solution:
        if program.has_integers:
            return self._solve(model, program, with_bound)
        solution = sequence.solve(model, program, self._effort(), with_bound, near)
        self._statuses.add(solution.status)
        return solution

    def _break_ties(self, model: Model, program: LinearProgram, solution: Solution) -> Solution:
        return solution
