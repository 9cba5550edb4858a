"""From a plan to its Result: the verdict of the check, the bound and the batteries' saving."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from .._core.arrays import Float
from .._core.errors import listing
from .._core.plan_view import SHORTAGE, SURPLUS, amount
from .._core.result import Result, with_note
from .._grid.operation.limits import violation_table
from .check import plan_notes, plan_violations
from .milp.windows import WHOLE_STEPS
from .power_flows import run_power_flows
from .site import TOLERANCE, Plan, Site
from .tables import element_table, figures, move_figures, overview_table, plan_table, power_unit, step_labels

# A checked plan may undercut the bound by this share of its cost, which is the error of HiGHS and of the
# power flows. Beyond that, the assumption behind the bound has failed.
_UNDERCUT = 1e-5
# The gap of a plan that costs nothing is relative to this share of the site's typical cost.
_LEAST_COST = 1e-9


def checked(result: Result, site: Site, plan: Plan) -> Result:
    """Check the plan independently; the cost, the verdict and the table all come from that."""
    flows = run_power_flows(site, plan.p_mw, plan.settings)
    has_diverged = np.isnan(flows.grid_mw)
    plan = plan._replace(grid_mw=np.where(has_diverged, plan.grid_mw, flows.grid_mw))

    violations = [*plan_violations(site, plan), *flows.violations]
    worst = float(max([flows.worst_excess_pu, *(broken.violation for broken in violations)]))
    beyond_tolerance = [broken for broken in violations if broken.violation > TOLERANCE]

    findings = [*_imbalance_notes(site, site.unserved_mw(plan)), *plan_notes(site, plan)]
    costs = site.costs_eur(plan)
    table = plan_table(site, plan, flows.state, costs)
    return dataclasses.replace(
        result,
        objective=float(table["cost_eur"].sum()),
        feasible=worst <= TOLERANCE,
        max_violation=worst,
        violations=violation_table(beyond_tolerance),
        table=table,
        currency=site.currency,
        net=flows.first_net,
        figures=figures(site, table, costs) | move_figures(site, plan),
        details={"elements": element_table(site, table), "plan": overview_table(site, table)},
        notes=[*findings, *site.notes, *result.notes],
    )


def with_bound(result: Result, site: Site, bound_eur: float | None) -> Result:
    """Add the lower bound and the gap, or a note that says why there are none. On a network they are estimates."""
    if bound_eur is None or bound_eur == -np.inf:
        program = "MILP" if site.settings is None else "relaxation"
        note = f"There is no lower bound: the {program} was not solved within the limits of the search."
        return with_note(result, note)

    # A plan may break each limit by the tolerance, and so undercut the exact optimum a little.
    cost_eur = result.objective
    hours = site.steps.hours.sum()
    allowed_undercut_eur = _UNDERCUT * abs(cost_eur) + TOLERANCE * hours * site.scale_eur_per_mwh
    if bound_eur - cost_eur > allowed_undercut_eur:
        note = "There is no lower bound: this network's losses or limits are not convex enough."
        return with_note(result, note)

    if site.settings is not None:
        note = (
            "The lower bound and the gap are estimates. The bound is Ipopt's local optimum with every whole "
            "number relaxed."
        )
        result = with_note(result, note)
    elif not site.is_one_bus:
        note = (
            "The lower bound and the gap are estimates. They assume that the network's losses and limits are "
            "convex or concave between sampled power flows."
        )
        result = with_note(result, note)

    bound_eur = min(bound_eur, cost_eur)
    size_eur = max(abs(cost_eur), _LEAST_COST * site.scale_mw * hours * site.scale_eur_per_mwh)
    return dataclasses.replace(result, lower_bound=bound_eur, gap=(cost_eur - bound_eur) / size_eur)


def with_saving(result: Result, site: Site, without_batteries: Result | None) -> Result:
    """Add what the batteries save, or a note that says why that is unknown."""
    if without_batteries is None or not without_batteries.feasible:
        note = "No feasible plan was found without the batteries, so there is no saving to state."
        return with_note(result, note)
    # Windows always leave that search's gap open, since no bound is sought for it.
    went_by_windows = without_batteries.stop == "budget" and site.step_count > WHOLE_STEPS
    if without_batteries.stop != "converged" and not went_by_windows:
        note = "The search without the batteries was cut short, so the saving may be overstated."
        result = with_note(result, note)
    saving = {
        "cost_without_battery_eur": without_batteries.objective,
        "battery_saving_eur": without_batteries.objective - result.objective,
    }
    return dataclasses.replace(result, figures=result.figures | saving)


def with_volt_var_saving(result: Result, site: Site, plain: Plan, plain_result: Result) -> Result:
    """Add what the plan without volt/var costs and curtails, or a note that there is none."""
    if not plain_result.feasible:
        return with_note(
            result, "No feasible plan was found without volt/var, so there is no saving to state."
        )
    if plain_result.stop in ("time_limit", "interrupted"):
        result = with_note(
            result, "The search without volt/var was cut short, so the saving may be overstated."
        )
    figures = {
        "cost_without_volt_var_eur": plain_result.objective,
        "volt_var_saving_eur": plain_result.objective - result.objective,
    }
    if "curtailed_mwh" in result.figures:
        curtailed_mw = (site.steps.high_mw - plain.p_mw) @ site.devices.is_renewable
        figures["curtailed_without_volt_var_mwh"] = float(site.steps.hours @ curtailed_mw)
    return dataclasses.replace(result, figures=result.figures | figures)


def _imbalance_notes(site: Site, unserved_mw: Float) -> Iterator[str]:
    """Yield a sentence on the shortages, and one on the surpluses, if there are any."""
    unit = power_unit(site)
    for finding, amount_mw in {SHORTAGE: unserved_mw, SURPLUS: -unserved_mw}.items():
        steps = np.flatnonzero(amount_mw > TOLERANCE)
        if not len(steps):
            continue
        power = unit.per_mw * amount_mw
        energy = power[steps] @ site.steps.hours[steps]
        total = f"in {len(steps)} of {site.step_count} steps, {energy:.6g} {unit.energy} in all"
        labelled = zip(power[steps].tolist(), step_labels(site.index[steps]), strict=True)
        powers = listing(f"{value:.6g} {unit.power} at {time}" for value, time in labelled)
        note = f"{finding} {total}: {powers}."
        if finding == SHORTAGE and site.lost_load_eur_per_mwh is not None:
            price = amount(site.lost_load_eur_per_mwh / unit.per_mw)
            note += f" Lost load costs {price} {site.currency}/{unit.energy}."
        yield note
