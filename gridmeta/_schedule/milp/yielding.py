"""How far the charges that give way to demand must do so.

A final charge that the user never stated, and the way back of a charge that is outside its limits, are wishes
rather than limits. This turns them into limits that can be met, once and before any search, so that every
solver, the bound and the check face the same problem.
"""

import dataclasses
import time
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._core.arrays import Bool, Float
from ..._programs.highs import Effort, solve_linear
from ..._programs.linear import LinearProgram
from ..._programs.solution import Solution, Status
from ..decoding.plans import Planner
from ..inputs.charge import ROUNDING
from ..inputs.steps import when
from ..site import TOLERANCE, Site
from .battery_rules import YIELDING_WEIGHT
from .builder import ModelPlan, Variant, YieldingCharges
from .model import Model
from .tangents import Tangents
from .windows import solve_milp, with_integers_fixed

# The gap must be far below the weight of a charge that yields, or unserved energy would hide it.
_GAP = 1e-9
# The nodes of one program, as in the search itself.
_NODES = 2_000
# The most programs. After the first, they only refine the losses or forbid a battery to run both ways.
_ROUNDS = 6
# The losses of a large site are never met exactly, so it would use them all.
_LARGE_ROUNDS = 3
# A charge that gives way does so by this share of an hour's typical energy more than the program found. With
# less, rounding could leave no plan at all. A network needs more, since its losses are only approached.
_MARGIN = 1e-9
_NETWORK_MARGIN = 1e-4


def with_attainable_charges(planner: Planner, seconds: float) -> Planner:
    """Return the planner of the site with its wished-for charges lowered by no more than demand needs."""
    site = planner.site
    yielding = _yielding_charges(site)
    if not np.any(yielding) or _is_plainly_attainable(planner):
        return planner
    plan, is_least = _plan_that_yields_least(planner, yielding, seconds)
    if plan is None:
        note = "It was not found out how far the batteries' charges must give way to demand, so they do not."
        return planner.with_charge_limits_of(dataclasses.replace(site, notes=[note, *site.notes]))

    energy_mwh = site.energy_mwh(plan.p_mw)
    rounding_mwh = _MARGIN * site.scale_mw
    margin_mwh = rounding_mwh if planner.network is None else _NETWORK_MARGIN * site.scale_mw

    def lowered(limit_mwh: Float, reached_mwh: Float, may_yield: Bool) -> Float:
        is_missed = may_yield & (reached_mwh < limit_mwh - rounding_mwh)
        return np.where(is_missed, reached_mwh - margin_mwh, limit_mwh)

    steps = site.steps._replace(
        min_e_mwh=lowered(site.steps.min_e_mwh, energy_mwh, yielding.floor).clip(0.0),
        max_e_mwh=-lowered(-site.steps.max_e_mwh, -energy_mwh, yielding.ceiling),
    )
    final_e_mwh = lowered(site.devices.final_e_mwh, energy_mwh[-1], yielding.final)
    attainable = dataclasses.replace(
        site, steps=steps, devices=site.devices._replace(final_e_mwh=final_e_mwh)
    )
    notes = list(_notes(site, attainable))
    if notes and not is_least:
        notes.append("The search for these charges was cut short, so they may give way further than needed.")
    notes += site.notes
    return planner.with_charge_limits_of(dataclasses.replace(attainable, notes=notes))


def _yielding_charges(site: Site) -> YieldingCharges:
    devices = site.devices
    rounding_mwh = ROUNDING * devices.max_e_mwh
    begins_below = devices.initial_e_mwh < devices.min_e_mwh - rounding_mwh
    return YieldingCharges(
        final=devices.is_battery & ~devices.final_is_stated & (devices.final_e_mwh > 0),
        floor=devices.is_battery & (begins_below | _must_leak_below_least(site)),
        ceiling=devices.is_battery & (devices.initial_e_mwh > devices.highest_e_mwh + rounding_mwh),
    )


def _must_leak_below_least(site: Site) -> Bool:
    """Return the batteries that self-discharge takes below their least, even if they charge all they can."""
    devices = site.devices
    steps = site.steps
    must_leak = np.zeros(site.device_count, dtype=bool)
    most_generation_mw = steps.fixed_generation_mw + steps.high_mw.clip(0) @ devices.is_generator
    for battery in np.flatnonzero((steps.retention < 1).any(axis=0)):
        is_other_supply = ~devices.is_shedding & (np.arange(site.device_count) != battery)
        spare_mw = steps.grid_high_mw + steps.high_mw @ is_other_supply - steps.demand_mw
        if not devices.charge_from_grid[battery]:
            spare_mw = np.minimum(spare_mw, most_generation_mw)
        charge_mw = np.minimum(spare_mw, -steps.low_mw[:, battery]).clip(0)
        gains_mwh = charge_mw * steps.hours * devices.charge_efficiency[battery]

        energy_mwh = devices.initial_e_mwh[battery]
        for retention, gain_mwh in zip(steps.retention[:, battery], gains_mwh, strict=True):
            energy_mwh = min(retention * energy_mwh + gain_mwh, devices.highest_e_mwh[battery])
            must_leak[battery] |= energy_mwh < devices.min_e_mwh[battery]
    return must_leak


def _is_plainly_attainable(planner: Planner) -> bool:
    """Tell whether the decoder keeps every rule and sheds nothing, with the batteries asked to rest or fill."""
    site = planner.site
    devices = site.devices
    all_on = np.ones(site.shape, dtype=bool)
    generating_mw = np.where(devices.is_generator, site.steps.high_mw, 0.0)
    filling_mw = np.where(devices.is_battery, site.steps.low_mw, generating_mw)
    rounding = _MARGIN * site.scale_mw if planner.network is None else TOLERANCE
    for request_mw, on in ((generating_mw, ~devices.committable & all_on), (filling_mw, all_on)):
        decoded = planner.decode(planner.encode(request_mw, on)[None])
        if decoded.excess.max() <= rounding and site.shed_mw(decoded.plans).max() <= rounding:
            return True
    return False


def _plan_that_yields_least(
    planner: Planner, yielding: YieldingCharges, seconds: float
) -> tuple[ModelPlan | None, bool]:
    """Return a plan with the least violations and shedding, and then the least charge given up.

    The second value tells whether HiGHS has proved that.
    """
    site = planner.site
    deadline = time.perf_counter() + seconds
    tangents = Tangents(site, planner.network)
    exclusive = np.zeros(site.shape, dtype=bool)
    no_pins = np.zeros(site.step_count, dtype=bool)
    plan = None
    is_least = False
    for _ in range(_LARGE_ROUNDS if site.is_large else _ROUNDS):
        model = Model(site, tangents, Variant(exclusive, no_pins, elastic=True, yielding=yielding))
        solution = _solve(model, site, yielding, Effort(_GAP, _NODES, deadline - time.perf_counter()))
        if solution.x is None:
            break
        plan = model.plan(solution.x)
        is_least = solution.status is Status.OPTIMAL
        has_erred = tangents.planes is not None and tangents.refine(plan)
        if not has_erred and not plan.overlaps.any():
            break
        if site.is_large:
            exclusive = exclusive | plan.overlaps
        elif plan.overlaps.any():
            exclusive = np.broadcast_to(site.devices.is_battery, site.shape)
    return plan, is_least


def _solve(model: Model, site: Site, yielding: YieldingCharges, effort: Effort) -> Solution:
    """Minimise the violations. Where several batteries share what is given up, share it out most cheaply."""
    unit_mwh = YIELDING_WEIGHT * site.scale_mw / site.step_count
    program = model.program._replace(cost=model.violation_mwh / unit_mwh)
    least = solve_milp(program, model.step, model.last_step, effort, with_bound=False)
    if least.x is None:
        return least
    x = _without_rounding(program, least.x, effort)
    if np.any(yielding, axis=0).sum() > 1 and program.cost @ x > 0:
        cheapest_program = _as_good_as(model, x)
        cheapest = solve_milp(cheapest_program, model.step, model.last_step, effort, with_bound=False)
        if cheapest.x is not None:
            x = _without_rounding(cheapest_program, cheapest.x, effort)

    # Of the plans that are left, take one in which no battery runs both ways without need.
    resting = with_integers_fixed(_as_good_as(model, x, keeps_each=True), x)
    preferred = solve_linear(resting._replace(cost=model.preference_mwh / site.scale_mw), effort)
    return Solution(least.status, x if preferred.x is None else preferred.x)


def _without_rounding(program: LinearProgram, x: Float, effort: Effort) -> Float:
    """Solve again with the integers whole, since HiGHS lets a MILP's point miss its rows a little."""
    if not program.has_integers:
        return x
    exact = solve_linear(with_integers_fixed(program, x), effort)
    return x if exact.x is None else exact.x


def _as_good_as(model: Model, x: Float, keeps_each: bool = False) -> LinearProgram:
    """Return the program of the cost, with no violation above that in x.

    Unless `keeps_each`, the charges that yield are held only in their sum.
    """
    program = model.program
    counts = model.violation_mwh > 0
    if keeps_each:
        return program._replace(high=np.where(counts, x.clip(0), program.high))
    is_yielding = counts & (model.violation_weight <= YIELDING_WEIGHT)
    weights = np.where(is_yielding, model.violation_weight / model.violation_weight[is_yielding].min(), 0.0)
    is_shed = np.isin(np.arange(len(x)), model.variables["p"])
    return program._replace(
        cost=program.cost / (np.abs(program.cost).max() or 1.0),
        high=np.where(counts & ~is_yielding & ~is_shed, x.clip(0), program.high),
        matrix=sparse.csr_array(sparse.vstack([program.matrix, sparse.csr_array(weights[None])])),
        row_low=np.append(program.row_low, -np.inf),
        row_high=np.append(program.row_high, weights @ x),
    )


def _notes(wished: Site, attainable: Site) -> Iterator[str]:
    """Yield a sentence on each charge that has given way."""
    devices = wished.devices
    is_delayed = attainable.steps.min_e_mwh < wished.steps.min_e_mwh
    is_delayed |= attainable.steps.max_e_mwh > wished.steps.max_e_mwh
    for battery in np.flatnonzero(devices.is_battery):
        name = wished.elements[battery].label(wished.net)
        percent_per_mwh = 100 / devices.max_e_mwh[battery]
        final_mwh = max(attainable.devices.final_e_mwh[battery], 0.0)
        if final_mwh < devices.final_e_mwh[battery]:
            yield (
                f"{name} ends at {percent_per_mwh * final_mwh:.4g}% and not at "
                f"{percent_per_mwh * devices.final_e_mwh[battery]:.4g}%, since demand goes first and the site "
                "cannot refill it further. To insist on a final charge, state final_soc_percent."
            )
        if is_delayed[:, battery].any():
            times = when(wished.index, is_delayed[:, battery])
            yield f"{name} is outside the limits of its charge at {times}: the site cannot bring it back sooner."
