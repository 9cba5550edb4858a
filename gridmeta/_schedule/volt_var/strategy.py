"""The strategy of `auto` for a volt/var schedule.

1. The schedule without volt/var gives a first plan, and choices for the units and the flexible loads.
2. Ipopt solves the whole horizon with every integer relaxed. That optimum is the estimated bound.
3. If there are such choices, the MILP makes them again at the settings of that optimum.
4. For each set of choices, the taps and shunts get whole positions, and Ipopt finds the rest.

The programs only propose. Each plan is decoded and evaluated like any solver's, and the run keeps the best.
"""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..._core.arrays import Bool, Float
from ..._core.ranking import feasible_first_key
from ..._core.run import Halt
from ..._core.stage import Stage
from ..._programs.solution import Status
from ..decoding.plans import Planner
from ..milp.builder import ModelPlan, Variant
from ..milp.model import Model
from ..milp.stopgaps import idle_mw
from ..milp.tangents import Tangents
from ..site import TOLERANCE, Plan
from .horizon import Horizon, HorizonPoint
from .positions import PositionChoice

# Returns `auto`'s plan for the planner of a site without settings, within so many seconds.
PlainSearch = Callable[[Planner, float], Plan]

# A search without settings gets this share of the time left.
_TIME_SHARE = 0.5
# Positions are chosen again, around the plan that they gave, while that is this share above the relaxed optimum.
_GAP = 5e-4
_POSITION_ROUNDS = 2
# The most runs of Ipopt that forbid batteries to charge and discharge at once where they have done so.
_DIRECTION_ROUNDS = 3
# A decoded plan confirms Ipopt's if their costs differ by this share of the horizon's typical cost.
_CONFIRMED = 1e-6


def keeps_all_charges(planner: Planner, seconds: float) -> bool:
    """Tell whether the relaxation serves all demand with no battery's charge giving way."""
    site = planner.site
    assert site.settings is not None
    idle = planner.decode_one(planner.encode(idle_mw(site), np.ones(site.shape, dtype=bool)))
    variant = Variant(exclusive=np.zeros(site.shape, dtype=bool))
    point = Horizon(site).solve(variant, (ModelPlan.of(site, idle), idle.settings), None, seconds)
    if point is None or point.status is not Status.OPTIMAL:
        return False
    return bool((point.plan.p_mw[:, site.devices.is_shedding] <= TOLERANCE).all())


class VoltVarSearch:
    """One search of a site with settings. `on_bound` is given the estimated bound as soon as it is known."""

    def __init__(self, planner: Planner, stage: Stage, on_bound: Callable[[float], None]) -> None:
        site = planner.site
        assert site.settings is not None
        self._planner = planner
        self._site = site
        self._settings = site.settings
        self._stage = stage
        self._on_bound = on_bound
        self._horizon = Horizon(site)
        self._nowhere = np.zeros(site.shape, dtype=bool)
        self._is_infeasible = False
        self._has_optimum = False

    def optimise(self, search_plain: PlainSearch) -> None:
        """Search. The first call of `search_plain` is for the site as it is without volt/var."""
        with self._stage.substage("without volt/var") as stage:
            plain = search_plain(self._planner.without_settings(), _TIME_SHARE * stage.seconds_left)
            first = ModelPlan.of(self._site, plain)
            self._evaluate(stage, first, self._settings.present)

        with self._substage("relaxation") as stage:
            relaxed = self._solve(Variant(self._nowhere), (first, self._settings.present))
        if relaxed is None:
            self._stage.set_failure("Ipopt found no optimum with volt/var.")
            return
        self._is_infeasible = relaxed.is_elastic
        if not relaxed.is_elastic:
            self._on_bound(relaxed.cost_eur)

        if not Model(self._site, Tangents.none(self._site), Variant(self._nowhere)).program.has_integers:
            self._complete(Variant(self._nowhere), relaxed)
        else:
            with self._stage.substage("milp") as stage:
                held = self._settings.within_move_limits(relaxed.settings)
                second = search_plain(self._planner.without_settings(held), _TIME_SHARE * stage.seconds_left)
                self._evaluate(stage, ModelPlan.of(self._site, second), held)
            self._complete_choices_of(ModelPlan.of(self._site, second), relaxed.settings)
            if not np.array_equal(self._choices(plain), self._choices(second)):
                self._complete_choices_of(first, relaxed.settings)
        if not self._has_optimum:
            self._stage.set_failure("Ipopt found no optimum with whole positions and choices.")

    def polish(self, x: Float) -> None:
        """Find the best powers and smooth settings for the choices and positions of a solver's point."""
        decoded = self._planner.decode_one(x)
        plan = ModelPlan.of(self._site, decoded)
        variant = Variant(self._nowhere, on=plan.on, directions_from=plan)
        with self._substage("polish") as stage:
            self._settle(
                stage, variant, (plan, decoded.settings), decoded.settings[:, self._settings.is_integer]
            )

    def _complete_choices_of(self, plan: ModelPlan, settings: Float) -> None:
        variant = Variant(self._nowhere, on=plan.on, directions_from=plan)
        with self._substage("choices"):
            relaxed = self._solve(variant, (plan, settings))
        if relaxed is not None:
            self._complete(variant, relaxed)

    def _complete(self, variant: Variant, relaxed: HorizonPoint) -> None:
        """Go from an optimum with relaxed positions to a plan."""
        if not self._settings.is_integer.any():
            with self._substage("refine") as stage:
                self._settle(stage, variant, (relaxed.plan, relaxed.settings), None, known=relaxed)
            return

        point: HorizonPoint | None = relaxed
        tried = None
        for _ in range(_POSITION_ROUNDS):
            assert point is not None
            with self._substage("positions") as stage:
                positions = PositionChoice(self._horizon, stage, relaxed, around=point).choose()
                if tried is not None and np.array_equal(positions, tried):
                    return
                tried = positions
                settings = point.settings.copy()
                settings[:, self._settings.is_integer] = positions
                point = self._settle(stage, variant, (point.plan, settings), positions)
            if point is None or self._is_infeasible:
                return
            if not point.is_elastic and point.cost_eur - relaxed.cost_eur <= _GAP * abs(point.cost_eur):
                return

    def _settle(
        self,
        stage: Stage,
        variant: Variant,
        start: tuple[ModelPlan, Float],
        positions: Float | None,
        known: HorizonPoint | None = None,
    ) -> HorizonPoint | None:
        """Solve at these positions and evaluate, until no battery gains by running both ways at once."""
        if self._settings.curves:
            variant = dataclasses.replace(variant, curve_pieces_at_mw=start[0].p_mw)
            known = None
        point = known or self._solve(variant, start, positions)
        typical_eur = self._site.scale_mw * self._site.scale_eur_per_mwh * self._site.steps.hours.sum()
        for rounds_left in reversed(range(1 + _DIRECTION_ROUNDS)):
            if point is None:
                return None
            self._has_optimum = True
            violation, cost_eur = self._evaluate(stage, point.plan, point.settings)
            is_confirmed = violation == 0 and cost_eur <= point.cost_eur + _CONFIRMED * typical_eur
            new_overlaps = point.plan.overlaps & ~variant.exclusive
            if is_confirmed or not new_overlaps.any() or not rounds_left:
                break
            variant = dataclasses.replace(
                variant, exclusive=variant.exclusive | new_overlaps, directions_from=point.plan
            )
            point = self._solve(variant, (point.plan, point.settings), positions)
        return point

    def _solve(
        self, variant: Variant, start: tuple[ModelPlan, Float], positions: Float | None = None
    ) -> HorizonPoint | None:
        """Return Ipopt's optimum; if it finds none, that of the elastic program; and failing that, None."""
        for elastic in (True,) if self._is_infeasible else (False, True):
            self._stage.report()
            attempt = dataclasses.replace(variant, elastic=elastic)
            point = self._horizon.solve(attempt, start, positions, self._stage.seconds_left)
            if point is not None and point.status is Status.OPTIMAL:
                return point
            if point is not None and point.status is Status.TIME_LIMIT:
                self._evaluate(self._stage, point.plan, point.settings)  # it may beat what there is
                raise Halt("time_limit")
        return None

    @contextmanager
    def _substage(self, name: str) -> Iterator[Stage]:
        before = self._horizon.iterations
        with self._stage.substage(name) as stage:
            try:
                yield stage
            finally:
                stage.note = f"{self._horizon.iterations - before} iterations of Ipopt"

    def _evaluate(self, stage: Stage, plan: ModelPlan, settings: Float) -> tuple[float, float]:
        """Hand a plan to the run, and return its violation, which is 0 if it is feasible, and its cost."""
        x = stage.encode(self._planner.encode(plan.p_mw, plan.on > 0.5, settings))
        _, values = stage.measure(x[None])
        assert values.inequalities is not None
        return feasible_first_key(float(values.inequalities.max()), float(values.objective[0]), TOLERANCE)

    def _choices(self, plan: Plan) -> Bool:
        """Return a plan's binaries: the commitment, the flexible loads' draws, and buying where selling pays more."""
        steps = self._site.steps
        draws = np.abs(plan.p_mw[:, self._site.devices.is_flexible]) > TOLERANCE
        buys = (plan.grid_mw > 0) & (steps.sell_eur_per_mwh > steps.buy_eur_per_mwh)
        return np.column_stack([plan.on, draws, buys])
