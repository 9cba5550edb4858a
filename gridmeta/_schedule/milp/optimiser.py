"""The strategy of `auto`: a MILP for the choices and the bound, then linear programs for the curved parts.

The programs only propose. Each plan is decoded and evaluated like any solver's, and the run keeps the best.
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float
from ..._core.ranking import feasible_first_key
from ..._core.run import Halt
from ..._core.stage import Stage
from ..._programs.highs import Effort
from ..._programs.linear import LinearProgram
from ..._programs.solution import Solution, Status
from ..decoding.plans import Planner
from ..site import TOLERANCE
from .builder import ModelPlan, Variant
from .model import Model
from .stopgaps import by_prices_mw, idle_mw, with_weaker_batteries
from .tangents import Tangents
from .ties import break_ties
from .windows import WHOLE_STEPS, solve_milp

# Linear relaxations that place tangents before the first MILP. Each is much cheaper than a MILP that
# chooses on poor tangents and has to be solved again.
_RELAXATIONS = 3
# The most MILPs. Each after the first only gains from the tangents that the refinement has added.
ATTEMPTS = 3
# The most linear programs in one refinement. It stops by itself, unless its planes go round in a cycle.
_REFINEMENTS = 15
# The nodes of one MILP. Unlike a time limit, this gives the same plan on every machine.
_NODES = 2_000

# The relative gap that ends the search. A short program that is the site itself affords a closer one.
_GAP = 1e-4
_CLOSE_GAP = 1e-6
_SHORT_STEPS = 48
# HiGHS gets this share of the gap; the rest is left for the error of the tangents.
_GAP_SHARE = 0.5
# One program gets this share of the time left; the rest is held back for the refinement.
_TIME_SHARE = 0.7
# A refinement has converged when the program's cost and the plan's differ by this share. A polish is
# asked for the last digits, and is the only refinement of its run, so it affords a few more programs.
_CONVERGED = 2e-6
_POLISHED = 1e-7

# HiGHS counts cost and violation in this fraction of one step's typical amount, which keeps the
# coefficients of the objective well above its tolerances.
_UNITS_PER_STEP = 100
# A loss that lies this share of the site's typical power above its planes is wasted on purpose.
_WASTE = 1e-6
# The cheapest plan may exceed the least violations by this, in scaled units, lest rounding leave it none.
_VIOLATION_MARGIN = 1e-8


class _Score(NamedTuple):
    """How good a decoded plan is. The violation is 0 if the plan is feasible."""

    violation: float
    cost_eur: float

    @staticmethod
    def of(violation: float, cost_eur: float) -> "_Score":
        return _Score._make(feasible_first_key(violation, cost_eur, TOLERANCE))

    @property
    def is_feasible(self) -> bool:
        return self.violation == 0


class _Proposal(NamedTuple):
    """A program's plan, and the cost that the program expects of it; None if the plan has violations."""

    plan: ModelPlan
    cost_eur: float | None


class Optimiser:
    """One search of a site by linear programs.

    Parameters
    ----------
    planner : Planner
    stage : Stage
        Evaluates the plans, and keeps the best.
    on_bound : callable or None
        Is given each better lower bound at once, because the stage may halt the search at any evaluation.
        With None, a long horizon's bound is tightened only where the search needs it to know when to stop.
    """

    def __init__(self, planner: Planner, stage: Stage, on_bound: Callable[[float], None] | None) -> None:
        site = planner.site
        self._planner = planner
        self._site = site
        self._stage = stage
        self._on_bound = on_bound
        self._tangents = Tangents(site, planner.network)
        self._bound_eur = -np.inf
        # Set once a relaxation is infeasible: from then on, only the least violation is sought.
        self._is_infeasible = False
        # How the programs of the latest attempt have ended.
        self._statuses: set[Status] = set()

        is_easy = self._tangents.is_exact and site.step_count <= _SHORT_STEPS
        self._gap = _CLOSE_GAP if is_easy else _GAP
        self._relaxations = 0 if self._tangents.is_exact else _RELAXATIONS
        mean_hours = site.steps.hours.mean()
        self._unit_eur = site.scale_mw * site.scale_eur_per_mwh * mean_hours / _UNITS_PER_STEP
        self._unit_mwh = site.scale_mw * mean_hours / _UNITS_PER_STEP

        # To begin with, a battery needs a binary only where a negative price rewards wasting energy. On a long
        # horizon, even a negative selling price gets none yet, since curtailing mostly does as well.
        lowest_price = np.minimum(site.steps.buy_eur_per_mwh, site.steps.sell_eur_per_mwh)
        self._may_reward_waste: Bool = (lowest_price < 0)[:, None] & site.devices.is_battery
        self._exclusive = self._may_reward_waste
        if site.step_count > WHOLE_STEPS:
            self._exclusive = (site.steps.buy_eur_per_mwh < 0)[:, None] & site.devices.is_battery

    def optimise(self) -> None:
        """Search, and halt the run with the reason and a note if a limit has cut the search short."""
        if self._stage.seconds_left < np.inf and self._site.devices.is_battery.any():
            with self._stage.substage("rule of thumb") as stage:
                self._try_rules_of_thumb(stage)
        has_attempts_left = self._attempt_until_done()
        if self._is_gap_closed():
            return
        if Status.TIME_LIMIT in self._statuses:
            reason = "time_limit"
            cause = "ran out of time"
        elif Status.WORK_LIMIT in self._statuses:
            reason = "budget"
            cause = "went window by window" if self._site.step_count > WHOLE_STEPS else "used up its nodes"
        elif Status.FAILED in self._statuses or not has_attempts_left:
            reason = "budget"
            cause = "used up its attempts"
        else:
            return
        self._stage.add_note(f"The search {cause} and left its gap open, so there may be a better plan.")
        raise Halt(reason)

    def _attempt_until_done(self) -> bool:
        """Choose and refine in turn; return False if the attempts ran out while another promised more."""
        for attempt in range(ATTEMPTS):
            before = self._best()
            self._statuses.clear()
            with self._stage.substage("milp") as stage:
                plan = self._choose(stage, is_first=attempt == 0)
            if plan is None or self._is_gap_closed():
                return True
            # Where nothing is curved or wasted, a refinement would only find the same plan again.
            if not (self._tangents.is_exact and self._best().is_feasible and not plan.overlaps.any()):
                with self._stage.substage("refine") as stage:
                    self._refine(stage, plan)
            if self._is_gap_closed():
                return True
            if plan.overlaps.any():
                self._forbid_overlaps(plan, everywhere=attempt > 0 or self._site.step_count <= WHOLE_STEPS)
            elif self._has_stalled_since(before, self._gap) or self._is_infeasible or self._tangents.is_exact:
                return True
        return False

    def _forbid_overlaps(self, plan: ModelPlan, everywhere: bool) -> None:
        if everywhere:
            self._exclusive = np.broadcast_to(self._site.devices.is_battery, self._site.shape)
        else:
            self._exclusive = self._may_reward_waste | plan.overlaps

    def polish(self, x: Float) -> None:
        """Find the best power for the commitment of the plan that a solver's point stands for."""
        plan = ModelPlan.of(self._site, self._planner.decode_one(x))
        with self._stage.substage("polish") as stage:
            self._refine(stage, plan, allowed_error=_POLISHED)

    # Stopgaps

    def _try_rules_of_thumb(self, stage: Stage) -> None:
        site = self._site
        on = np.broadcast_to(~site.devices.committable, site.shape)
        self._evaluate_first_feasible(stage, [idle_mw(site)], on)
        p_mw = by_prices_mw(site)
        self._evaluate_first_feasible(stage, [p_mw, *with_weaker_batteries(site, p_mw)], on)

    def _evaluate_first_feasible(self, stage: Stage, plans_mw: Iterable[Float], on: Bool) -> None:
        for p_mw in plans_mw:
            x = self._planner.encode(p_mw, on)
            if self._planner.decode(x[None]).excess.max() <= TOLERANCE:
                self._evaluate(stage, p_mw, on)
                return
            if stage.seconds_left <= 0:
                return

    # The two kinds of step

    def _choose(self, stage: Stage, is_first: bool) -> ModelPlan | None:
        """Solve the MILP for the commitment and the directions, and return its plan if it has one."""
        site = self._site
        variant = Variant(self._exclusive)
        if is_first:
            for _ in range(self._relaxations):
                relaxation = self._propose(variant, relaxed=True)
                if relaxation is not None:
                    self._tangents.refine(relaxation.plan)
        if not is_first and not self._best().is_feasible and self._planner.network is not None:
            # The lowered planes have led to no feasible plan, so do without a bound.
            variant = Variant(self._exclusive, pinned_losses=np.ones(site.step_count, dtype=bool))

        proposal = self._propose(variant)
        if proposal is None:
            stage.note = "no solution within the limits of the search"
            self._evaluate(stage, idle_mw(site), on=~site.devices.committable)
            return None
        # The run ranks infeasible plans by their largest violation, so an unrefined one could displace the
        # one with the least in sum. Under a time limit, though, it may be the only plan that there will be.
        if not self._is_infeasible or stage.seconds_left < np.inf:
            is_on = proposal.plan.on > 0.5
            score = self._evaluate(stage, proposal.plan.p_mw, is_on)
            if not score.is_feasible and stage.seconds_left < np.inf and not self._is_infeasible:
                self._evaluate_first_feasible(stage, with_weaker_batteries(site, proposal.plan.p_mw), is_on)
        return proposal.plan

    def _refine(self, stage: Stage, plan: ModelPlan, allowed_error: float = _CONVERGED) -> None:
        """With the plan's choices fixed, add tangents and solve again until the program's cost is true."""
        is_on = plan.on > 0.5
        variant = Variant(self._exclusive, np.zeros(self._site.step_count, dtype=bool), on=plan.on)
        self._tangents.refine(plan)
        for _ in range(_REFINEMENTS):
            variant = self._after(variant, plan)
            proposal = self._propose(variant)
            if proposal is None:
                break
            plan = proposal.plan
            variant = self._without_waste(variant, plan)
            has_overlaps = plan.overlaps.any()

            if proposal.cost_eur is not None and not has_overlaps:
                score = self._evaluate(stage, plan.p_mw, is_on)
                error_eur = abs(score.cost_eur - proposal.cost_eur)
                if score.is_feasible and error_eur <= allowed_error * self._size_eur(score.cost_eur):
                    return
            has_erred = self._tangents.refine(plan)
            if not has_erred and not has_overlaps:
                break
        self._evaluate(stage, plan.p_mw, is_on)

    @staticmethod
    def _after(variant: Variant, plan: ModelPlan) -> Variant:
        """Return the variant with a plan's directions, which now bind wherever it has run a battery both ways."""
        return dataclasses.replace(variant, exclusive=variant.exclusive | plan.overlaps, directions_from=plan)

    def _without_waste(self, variant: Variant, plan: ModelPlan) -> Variant:
        """Return the variant with the losses pinned where a plan claims more of them than its planes demand."""
        assert variant.pinned_losses is not None
        is_wasteful = plan.loss_mw > self._tangents.least_loss_mw(plan.p_mw) + _WASTE * self._site.scale_mw
        return dataclasses.replace(variant, pinned_losses=variant.pinned_losses | is_wasteful)

    # Solving programs

    def _propose(self, variant: Variant, relaxed: bool = False) -> _Proposal | None:
        """Solve a variant, or its elastic version if it is infeasible. None: HiGHS found no point."""
        if not self._is_infeasible:
            model = Model(self._site, self._tangents, variant)
            program = self._program(model, relaxed)
            needs_bound = self._on_bound is not None or not self._tangents.is_exact
            solution = self._solve_for_cost(model, program, variant.gives_bound and needs_bound)
            if solution.status is not Status.INFEASIBLE:
                if variant.gives_bound:
                    self._raise_bound(solution.bound * self._unit_eur)
                if not relaxed:
                    solution = self._break_ties(model, program, solution)
                if solution.x is None:
                    return None
                return _Proposal(model.plan(solution.x), solution.objective * self._unit_eur)
            self._is_infeasible = variant.gives_bound
        return self._propose_least_violation(variant, relaxed)

    def _propose_least_violation(self, variant: Variant, relaxed: bool) -> _Proposal | None:
        """Find the least violations, and then the cheapest plan that has no others."""
        model = Model(self._site, self._tangents, dataclasses.replace(variant, elastic=True))
        program = self._program(model, relaxed)
        violations = program._replace(cost=model.violation_mwh / self._unit_mwh)
        least = self._solve_for_violation(model, violations)
        if least.x is None:
            return None
        high = np.where(model.violation_mwh > 0, least.x.clip(0) + _VIOLATION_MARGIN, program.high)
        program = program._replace(high=high)
        cheapest = self._solve_for_cost(model, program, near=least.x)
        if not relaxed:
            cheapest = self._break_ties(model, program, cheapest)
        x = least.x if cheapest.x is None else cheapest.x
        return _Proposal(model.plan(x), cost_eur=None)

    def _program(self, model: Model, relaxed: bool) -> LinearProgram:
        program = model.program._replace(cost=model.program.cost / self._unit_eur)
        return program.relaxed() if relaxed else program

    def _solve_for_violation(self, model: Model, program: LinearProgram) -> Solution:
        return self._solve(model, program)

    def _solve_for_cost(
        self, model: Model, program: LinearProgram, with_bound: bool = False, near: Float | None = None
    ) -> Solution:
        """`near` is a feasible point, from which a subclass may start."""
        return self._solve(model, program, with_bound)

    def _solve(self, model: Model, program: LinearProgram, with_bound: bool = False) -> Solution:
        solution = solve_milp(program, model.step, model.last_step, self._effort(), with_bound)
        self._statuses.add(solution.status)
        return solution

    def _break_ties(self, model: Model, program: LinearProgram, solution: Solution) -> Solution:
        return break_ties(model, program, solution, model.preference_mwh / self._unit_mwh, self._effort())

    def _effort(self) -> Effort:
        return Effort(_GAP_SHARE * self._gap, _NODES, _TIME_SHARE * self._stage.seconds_left)

    def _raise_bound(self, bound_eur: float) -> None:
        if bound_eur > self._bound_eur:
            self._bound_eur = bound_eur
            if self._on_bound is not None:
                self._on_bound(bound_eur)

    # Judging plans

    def _evaluate(self, stage: Stage, p_mw: Float, on: Bool) -> _Score:
        """Hand a plan to the run, and return the score of what the decoder makes of it."""
        x = stage.encode(self._planner.encode(p_mw, on))
        _, values = stage.measure(x[None])
        assert values.inequalities is not None
        return _Score.of(float(values.inequalities.max()), float(values.objective[0]))

    def _best(self) -> _Score:
        best = self._stage.incumbent
        if best is None:
            return _Score(np.inf, np.inf)
        return _Score.of(best.violation, best.cost)

    def _has_stalled_since(self, before: _Score, least_share: float) -> bool:
        gain_eur = before.cost_eur - self._best().cost_eur
        return before.is_feasible and gain_eur <= least_share * abs(before.cost_eur)

    def _is_gap_closed(self) -> bool:
        return self._is_within_gap_of(self._bound_eur)

    def _is_within_gap_of(self, cost_eur: float) -> bool:
        best = self._best()
        gap_eur = best.cost_eur - cost_eur
        return best.is_feasible and gap_eur <= self._gap * self._size_eur(best.cost_eur)

    def _size_eur(self, cost_eur: float) -> float:
        """Return what a relative error is relative to, also for a cost near 0."""
        return max(abs(cost_eur), self._unit_eur)
