"""The independent check of a plan's power flows, which uses neither the decoder nor the MILP."""

import copy
from typing import NamedTuple

import numpy as np

from .._core.arrays import Float
from .._grid.network.elements import Net
from .._grid.operation.limits import Limits, Violation
from .._grid.operation.set_points import unscaled_copy, write_step
from .._grid.operation.verify import grid_figures, max_loading_percent, run_pandapower, verify_steps
from .inputs.steps import step_label
from .site import Site

_STATE_COLUMNS = ("losses_mw", "min_vm_pu", "max_vm_pu", "max_loading_percent")


class PowerFlows(NamedTuple):
    """What runpp says of a plan. Arrays have the shape (steps,), and hold NaN where it diverges."""

    grid_mw: Float
    state: dict[str, Float]  # the losses, the extreme voltages and the highest loading; empty on one bus
    violations: list[Violation]
    worst_excess_pu: float  # also if it is below the tolerance
    first_net: Net  # the first step, solved


def run_power_flows(site: Site, p_mw: Float) -> PowerFlows:
    """Solve each step by runpp with the devices at this power, shape (steps, devices)."""
    net = unscaled_copy(site.net)
    limits = Limits(net)
    set_points = site.set_points(np.arange(site.step_count), p_mw)
    # The user gets a copy of its own, because `verify_steps` may add a bus to the net.
    write_step(net, set_points, 0)
    first_net = copy.deepcopy(net)
    run_pandapower(first_net)

    slack_mw = np.full(site.step_count, np.nan)
    columns = () if site.is_one_bus else _STATE_COLUMNS
    state = {column: np.full(site.step_count, np.nan) for column in columns}
    violations = []
    worst_excess_pu = 0.0
    for step, verdict in enumerate(verify_steps(net, limits, set_points, site.step_count)):
        time = step_label(site.index, step)
        if verdict.state is None:
            violations.append(Violation(f"power flow does not converge at {time}", np.nan, np.nan, np.inf))
            continue
        slack_mw[step] = verdict.state[f"{site.slack.table}.p_mw"][0, site.slack.row]
        if state:
            figures = grid_figures(net) | {"max_loading_percent": max_loading_percent(net)}
            for column, values in state.items():
                values[step] = figures[column]
        worst_excess_pu = max(worst_excess_pu, verdict.max_violation_pu)
        for broken in verdict.violations:
            violations.append(broken._replace(constraint=f"{broken.constraint} at {time}"))
    return PowerFlows(site.exchange_mw(slack_mw, p_mw), state, violations, worst_excess_pu, first_net)
