"""The machines' reactive limits in each scenario of a batch, where capability curves make them follow P."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float
from ..network.model import Grid
from ..network.pandapower_internals import capability_limits_mvar
from ..network.sharing import share_within_limits


class ReactiveLimits(NamedTuple):
    """The least and the most reactive power of each machine, in p.u., shape (machines,) or (n, machines)."""

    q_min: Float
    q_max: Float


def limits_at(grid: Grid, gen_p_mw: Float | None) -> ReactiveLimits:
    """Return the limits at these values (n, rows) of gen.p_mw, before scaling; or else at the net's own."""
    machines = grid.machines
    if gen_p_mw is None or not grid.has_capability_curves("gen"):
        return ReactiveLimits(machines.q_min, machines.q_max)

    gens = np.flatnonzero(machines.table == "gen")
    rows = machines.row[gens]
    low_mvar, high_mvar = capability_limits_mvar(grid.net, "gen", gen_p_mw)
    margin_mvar = grid.source.options["delta"]  # runpp widens every gen's limits by this
    limits = []
    for present, on_curve_mvar in (
        (machines.q_min, low_mvar[:, rows] - margin_mvar),
        (machines.q_max, high_mvar[:, rows] + margin_mvar),
    ):
        limit = np.tile(present, (len(gen_p_mw), 1))
        limit[:, gens] = np.where(np.isnan(on_curve_mvar), present[gens], on_curve_mvar / grid.base_mva)
        limits.append(limit)
    return ReactiveLimits(q_min=limits[0], q_max=limits[1])


def share_anew(grid: Grid, limits: ReactiveLimits, q_mvar: Float, is_lost: Bool | None) -> None:
    """Correct the machines' power (n, machines) in place, where the kernel's fixed shares do not hold.

    That is beside a slack, which takes what is beyond an enforced limit, and wherever the limits vary.
    They do if `is_lost`, of shape (n, machines), is given.
    """
    machines = grid.machines
    is_affected = np.bincount(machines.node)[machines.node] > 1
    if limits.q_min.ndim == 1 and is_lost is None:
        is_affected &= np.isin(machines.node, machines.node[machines.is_slack])
    if not is_affected.any():
        return
    shared_pu = share_within_limits(
        machines.node[is_affected],
        machines.is_slack[is_affected] & grid.enforce_q_lims,
        q_mvar[:, is_affected] / grid.base_mva,
        limits.q_min[..., is_affected],
        limits.q_max[..., is_affected],
        None if is_lost is None else is_lost[:, is_affected],
    )
    q_mvar[:, is_affected] = shared_pu * grid.base_mva
