"""The independent check of a plan's power flows, which uses neither the decoder nor the MILP.

runpp solves each step of a network. On one bus it solves only the first, because a sum gives the others.
"""

import time
from typing import NamedTuple

import numpy as np

from .._core.arrays import Bool, Float
from .._grid.network.elements import Net, bus_rows, copy_of, flags, numbers
from .._grid.operation.limits import TOLERANCE_PU, Limits, Violation
from .._grid.operation.runpp import solve_somehow
from .._grid.operation.set_points import INJECTION_SIGN, unscaled_copy, write_step
from .._grid.operation.verify import grid_figures, max_loading_percent, verify_steps
from .._grid.powerflow.flows import SolvedNet
from .inputs.steps import step_label
from .site import TOLERANCE, Element, Site
from .tables import step_labels

_STATE_COLUMNS = ("losses_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent")
# With one of these among a net's stored options, runpp may replace a set point by its limit.
_CLIPPING_OPTIONS = ("enforce_p_lims", "enforce_q_lims")
# So many steps are timed to foresee a check's length. The first sets runpp up, and the others' median counts.
_TIMED_STEPS = 4
# The whole check also reads each step's figures, and starts afresh when a tap moves.
_TIME_MARGIN = 1.4


class PowerFlows(NamedTuple):
    """What the check says of a plan. Arrays have the shape (steps,), and hold NaN where runpp diverges."""

    grid_mw: Float
    state: dict[str, Float]  # the losses, the extreme voltages and the highest loading; empty on one bus
    violations: list[Violation]
    worst_excess_pu: float  # also if it is below the tolerance; infinite if a limit cannot be evaluated
    first_net: Net  # the first step, solved


class _Findings(NamedTuple):
    """What either way of checking finds. The fields are those of `PowerFlows`, but for the slack's power."""

    slack_mw: Float
    state: dict[str, Float]
    violations: list[Violation]
    worst_excess_pu: float


class _BusBalance(NamedTuple):
    """The state of a site's only bus, shape (steps,)."""

    slack_mw: Float
    q_mvar: Float  # of all machines together
    vm_pu: Float


def run_power_flows(site: Site, p_mw: Float, settings: Float | None = None) -> PowerFlows:
    """Check each step with these powers of the devices and these settings, which have a row for each step."""
    net = unscaled_copy(site.net)
    limits = Limits(net)
    set_points = site.set_points(np.arange(site.step_count), p_mw, settings)
    # The user gets a copy of its own, because `verify_steps` may add a bus to the net.
    write_step(net, set_points, 0)
    first_net = copy_of(net)
    has_converged = solve_somehow(first_net, limits.grid)

    found = None
    if site.is_one_bus and has_converged:
        found = _check_one_bus(site, first_net, limits, set_points)
    if found is None:
        found = _check_by_runpp(site, net, limits, set_points)
    grid_mw = site.exchange_mw(found.slack_mw, p_mw)
    return PowerFlows(grid_mw, found.state, found.violations, found.worst_excess_pu, first_net)


def expected_check_seconds(site: Site) -> float:
    """Return about how long `run_power_flows` will take, from the time of a few steps with idle devices."""
    if site.is_one_bus or site.step_count <= _TIMED_STEPS:
        return 0.0
    net = unscaled_copy(site.net)
    set_points = site.set_points(np.arange(_TIMED_STEPS), np.zeros((_TIMED_STEPS, site.device_count)))
    ends = [time.perf_counter() for _ in verify_steps(net, Limits(net), set_points, _TIMED_STEPS)]
    return _TIME_MARGIN * site.step_count * float(np.median(np.diff(ends)))


def _check_by_runpp(site: Site, net: Net, limits: Limits, set_points: dict[str, Float]) -> _Findings:
    slack_mw = np.full(site.step_count, np.nan)
    columns = () if site.is_one_bus else _STATE_COLUMNS
    state = {column: np.full(site.step_count, np.nan) for column in columns}
    violations = []
    worst_excess_pu = 0.0
    for step, verdict in enumerate(verify_steps(net, limits, set_points, site.step_count)):
        label = step_label(site.index, step)
        worst_excess_pu = max(worst_excess_pu, _infinite_if_unknown(verdict.max_violation_pu))
        if verdict.state is None:
            violations.append(Violation(f"power flow does not converge at {label}", np.nan, np.nan, np.inf))
            continue
        slack_mw[step] = verdict.state[f"{site.slack.table}.p_mw"][0, site.slack.row]
        if state:
            figures = grid_figures(net) | {"max_loading_percent": max_loading_percent(net)}
            for column, values in state.items():
                values[step] = figures[column]
        for broken in verdict.violations:
            excess_pu = _infinite_if_unknown(broken.violation)
            violations.append(
                Violation(f"{broken.constraint} at {label}", broken.value, broken.limit, excess_pu)
            )
    return _Findings(slack_mw, state, violations, worst_excess_pu)


def _infinite_if_unknown(excess_pu: float) -> float:
    """A limit that cannot be evaluated counts as broken. As NaN, it would pass every comparison."""
    return np.inf if np.isnan(excess_pu) else excess_pu


# One bus


def _bus_balance(
    solved: Net, limits: Limits, slack: Element, set_points: dict[str, Float], step_count: int
) -> _BusBalance | None:
    """Add up the set points of a one-bus net; return None where runpp might find something else.

    `solved` is the net in its first step. Over the elements in service, other than the slack::

        slack's P   = sum of P of loads and storages - sum of P of sgens and gens
        machines' Q = sum of Q of loads and storages - sum of Q of sgens
    """
    if not _is_a_plain_sum(solved, limits, set_points):
        return None

    def in_each_step(table: str, column: str) -> Float:
        """Return shape (steps, rows): the set points, or else the net's own column."""
        values = set_points.get(f"{table}.{column}", numbers(solved, table, column, 0.0))
        return np.broadcast_to(values, (step_count, len(solved[table])))

    slack_mw = np.zeros(step_count)
    q_mvar = np.zeros(step_count)
    for table in ("gen", "sgen", "storage", "load"):
        counts = _is_supplied(solved, table)
        if table == slack.table:
            counts[slack.row] = False
        slack_mw -= INJECTION_SIGN[table] * in_each_step(table, "p_mw")[:, counts].sum(axis=1)
        if table != "gen":
            q_mvar -= INJECTION_SIGN[table] * in_each_step(table, "q_mvar")[:, counts].sum(axis=1)
    balance = _BusBalance(slack_mw, q_mvar, vm_pu=in_each_step(slack.table, "vm_pu")[:, slack.row])

    # Whatever else a net may hold that the sum leaves out shows in the step that runpp has solved.
    state = SolvedNet(solved)
    by_runpp = _BusBalance(
        slack_mw=state[f"{slack.table}.p_mw"][:, slack.row],
        q_mvar=limits.node_q_mvar(state)[:, 0],
        vm_pu=state.vm_pu[:, bus_rows(solved, slack.table)[slack.row]],
    )
    differences = np.array(balance)[:, :1] - np.array(by_runpp)
    agrees = (np.abs(differences) <= TOLERANCE).all()
    return balance if agrees and np.isfinite(balance).all() else None


def _is_a_plain_sum(solved: Net, limits: Limits, set_points: dict[str, Float]) -> bool:
    """Tell whether every element keeps its set points, and the slack alone sets the voltage."""
    is_supplied = _is_supplied(solved, "load")
    shares = [column for column in solved.load.columns if str(column).startswith(("const_z", "const_i"))]
    depends_on_voltage = any(numbers(solved, "load", column, 0.0)[is_supplied].any() for column in shares)
    clips_set_points = any(solved.user_pf_options.get(option) for option in _CLIPPING_OPTIONS)
    has_several_machines = len(limits.grid.machines.node) > 1
    voltage_varies = any(key.endswith(".vm_pu") for key in set_points)
    voltages_may_differ = has_several_machines and voltage_varies
    has_other_limits = any(group.quantity not in ("vm_pu", "q_mvar") for group in limits.groups)
    has_other_limits |= bool(limits.machine_curves)
    return not (depends_on_voltage or clips_set_points or voltages_may_differ or has_other_limits)


def _is_supplied(solved: Net, table: str) -> Bool:
    """Return which rows are in service at a bus to which runpp gave a voltage."""
    has_voltage = np.isfinite(SolvedNet(solved).vm_pu[0])
    return flags(solved, table, "in_service", True) & has_voltage[bus_rows(solved, table)]


def _check_one_bus(site: Site, solved: Net, limits: Limits, set_points: dict[str, Float]) -> _Findings | None:
    """Judge the voltage and the machines' Q as runpp's check does; None if a sum cannot tell them."""
    balance = _bus_balance(solved, limits, site.slack, set_points, site.step_count)
    if balance is None:
        return None
    quantities = {"vm_pu": balance.vm_pu, "q_mvar": balance.q_mvar}
    by_step: dict[int, list[Violation]] = {}
    worst_excess_pu = 0.0
    for group in limits.groups:
        values = quantities[group.quantity]
        for side, sign, bounds in (("min", -1.0, group.low), ("max", 1.0, group.high)):
            for row, limit in zip(group.rows.tolist(), bounds.tolist(), strict=True):
                excess_pu = sign * (values - limit) / group.unit
                worst_excess_pu = max(worst_excess_pu, float(excess_pu.max()))
                name = limits.name(group, row, side)
                for step in np.flatnonzero(excess_pu > TOLERANCE_PU).tolist():
                    broken = Violation(name, float(values[step]), limit, float(excess_pu[step]))
                    by_step.setdefault(step, []).append(broken)

    violations = []
    steps = sorted(by_step)
    for step, label in zip(steps, step_labels(site.index[steps]), strict=True):
        violations += [
            broken._replace(constraint=f"{broken.constraint} at {label}") for broken in by_step[step]
        ]
    return _Findings(balance.slack_mw, {}, violations, worst_excess_pu)
