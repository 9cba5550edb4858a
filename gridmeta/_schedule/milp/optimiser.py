"""The strategy of `auto`: a MILP for the choices and the bound, then linear programs for the curved parts."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..._core.arrays import Bool, Float
from ..._core.ranking import feasible_first_key
from ..._core.stage import Stage
from ..decoding.plans import Planner
from ..site import TOLERANCE
from .model import Draft, Form, Model
from .program import Answer, Effort, Matrices
from .tangents import Tangents
from .windows import solve_milp

_RELAXATIONS = 3
_ATTEMPTS = 3
_DESCENTS = 15
_NODES = 2_000
# The gap that ends the search; a short program that is the site itself affords a closer one.
_GAP = 1e-4
_CLOSE_GAP = 1e-6
_SHORT_STEPS = 48
_CONVERGED = 2e-6


class Optimiser:
    """Offers its plans to the search, whose ledger keeps the best. `announce` hears of each better bound."""

    def __init__(self, planner: Planner, search: Stage, announce: Callable[[float], None]) -> None:
        self.planner, self.site, self.search, self._announce = planner, planner.site, search, announce
        self.tangents = Tangents(self.site, planner.network)
        self.bound = -np.inf
        self._gap = _CLOSE_GAP if self.tangents.is_exact and len(self.site.index) <= _SHORT_STEPS else _GAP
        self._eur = self.site.scale_mw * self.site.scale_eur_per_mwh * self.site.steps.hours.mean() / 100
        prices = np.minimum(self.site.steps.buy_eur_per_mwh, self.site.steps.sell_eur_per_mwh)
        self._exclusive: Bool = (prices < 0)[:, None] & self.site.devices.is_battery
        self._elastic = False

    def optimise(self) -> None:
        for attempt in range(_ATTEMPTS):
            before = self._best()
            with self.search.substage("milp") as stage:
                draft = self._choose(stage, attempt)
            if draft is None or self._is_closed():
                break
            with self.search.substage("refine") as stage:
                self._descend(stage, draft)
            overlapped = draft.overlaps.any()
            if overlapped:
                self._exclusive = np.broadcast_to(self.site.devices.is_battery, self.site.shape)
            stalled = before[0] == 0 and before[1] - self._best()[1] <= self._gap * abs(before[1])
            if self._is_closed() or (not overlapped and (stalled or self._elastic or self.tangents.is_exact)):
                break

    def polish(self, x: Float) -> None:
        """Find the best power for a plan's commitment."""
        plan = self.planner.plans(x[None])
        p_mw, on, grid_mw = plan.p_mw[0], plan.on[0].astype(float), plan.grid_mw[0]
        loss_mw = grid_mw + p_mw.sum(axis=1) - self.site.steps.demand_mw
        with self.search.substage("polish") as stage:
            self._descend(stage, Draft(p_mw, on, grid_mw, loss_mw, np.zeros(p_mw.shape, dtype=bool)))

    def _choose(self, stage: Stage, attempt: int) -> Draft | None:
        """Solve the MILP. If its relaxed network has led to no feasible plan, do without a bound."""
        site = self.site
        for _ in range(0 if attempt or self.tangents.is_exact else _RELAXATIONS):
            if (draft := self._solve(Form(self._exclusive), relaxed=True)[0]) is not None:
                self.tangents.refine(*draft[:4])
        for_plan = attempt > 0 and self._best()[0] > 0 and self.planner.network is not None
        draft = self._solve(
            Form(self._exclusive, np.ones(len(site.index), dtype=bool) if for_plan else None)
        )[0]
        if draft is None:
            stage.note = "no solution within the limits of the search"
            self._offer(stage, site.steps.high_mw * site.devices.is_renewable, ~site.devices.committable)
        elif not self._elastic or stage.seconds_left < np.inf:
            # The ledger ranks violations by the largest, so a rough draft could displace the least in sum.
            self._offer(stage, draft.p_mw, draft.on > 0.5)
        return draft

    def _descend(self, stage: Stage, draft: Draft) -> None:
        """With the choices fixed, re-linearise until the program's cost is the plan's."""
        exclusive, pinned, on = (
            self._exclusive | draft.overlaps,
            np.zeros(len(draft.on), dtype=bool),
            draft.on,
        )
        self.tangents.refine(*draft[:4])
        for _ in range(_DESCENTS):
            found, answer = self._solve(Form(exclusive, pinned, on, like=draft))
            if found is None:
                break
            draft = found
            wastes = draft.loss_mw > self.tangents.least_loss_mw(draft.p_mw) + 1e-6 * self.site.scale_mw
            exclusive, pinned = exclusive | draft.overlaps, pinned | wastes
            if answer.x is not None and not draft.overlaps.any():
                cost, violation = self._offer(stage, draft.p_mw, on > 0.5)
                if violation <= TOLERANCE and abs(cost - answer.value) <= _CONVERGED * self._size(cost):
                    return
            if not self.tangents.refine(*draft[:4]) and not draft.overlaps.any():
                break
        self._offer(stage, draft.p_mw, on > 0.5)

    def _solve(self, form: Form, relaxed: bool = False) -> tuple[Draft | None, Answer]:
        """Solve the program; if it has no solution, find the cheapest of the least violations."""
        is_bounding = form.pinned is None
        if not self._elastic:
            model, program, unit = self._written(form, relaxed)
            answer = self._run(program, is_bounding)
            if not answer.is_infeasible:
                answer = answer._replace(value=answer.value * self._eur, bound=answer.bound * self._eur)
                if is_bounding and answer.bound > self.bound:
                    self.bound = answer.bound
                    self._announce(self.bound)
                return None if answer.x is None else model.draft(answer.x * unit), answer
            self._elastic = is_bounding
        model, program, unit = self._written(dataclasses.replace(form, elastic=True), relaxed)
        weights = np.zeros(len(unit))
        for weight, variables in model.violation:
            weights[variables] = (
                weight * unit[variables] / (self.site.scale_mw * self.site.steps.hours.mean() / 100)
            )
        least = self._run(program._replace(cost=weights))
        if least.x is None:
            return None, Answer()
        cheapest = self._run(
            program._replace(high=np.where(weights > 0, least.x.clip(0) + 1e-8, program.high))
        )
        return model.draft((least.x if cheapest.x is None else cheapest.x) * unit), Answer()

    def _written(self, form: Form, relaxed: bool) -> tuple[Model, Matrices, Float]:
        model = Model(self.site, self.tangents, form)
        program, unit = model.program.matrices()
        return (
            model,
            program._replace(cost=program.cost / self._eur, integer=program.integer & (not relaxed)),
            unit,
        )

    def _run(self, program: Matrices, with_bound: bool = False) -> Answer:
        # Some of the time is held back for the refinement.
        return solve_milp(program, Effort(self._gap / 2, _NODES, 0.7 * self.search.seconds_left), with_bound)

    def _offer(self, stage: Stage, p_mw: Float, on: Bool) -> tuple[float, float]:
        """Return the cost and the violation of the decoded plan."""
        values = stage.measure(stage.encode(self.planner.encode(p_mw, on))[None])[1]
        assert values.inequalities is not None
        return float(values.objective[0]), float(values.inequalities.max())

    def _best(self) -> tuple[float, float]:
        best = self.search.incumbent
        return (np.inf, np.inf) if best is None else feasible_first_key(best.violation, best.cost, TOLERANCE)

    def _is_closed(self) -> bool:
        violation, cost = self._best()
        return violation == 0 and cost - self.bound <= self._gap * self._size(cost)

    def _size(self, cost: float) -> float:
        return max(abs(cost), self._eur)
