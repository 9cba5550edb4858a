"""Splitting a bus's power between its machines in the result tables, where runpp's own split is not the dispatch's.

Each bus's sum stays the one that runpp found.
"""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..network.elements import Net, numbers
from ..network.model import Grid
from ..network.validate import blame
from ..powerflow.flows import MACHINE_KEYS, SolvedNet
from .own_q import OwnQ
from .runpp import store_start_without_dc
from .set_points import write_rows

# Weights are powers over their sum. If the sum is less than this share of the largest power, they magnify
# runpp's tolerance too much to reproduce the split.
_LEAST_SUM = 1e-4
_NO_POWER_PU = 1e-7  # below this, any split is within the limits' tolerance


class MachineSplit(NamedTuple):
    """What a dispatch has decided for machines that share a node. The arrays are NaN for all other machines."""

    own_q: OwnQ
    p_mw: Float  # of the ext_grids whose power is a control
    q_mvar: Float  # of the machines whose Q is a control


def split_active_power(solved: Net, grid: Grid, split: MachineSplit) -> list[str]:
    """Give the ext_grids at one node their powers, and the weights by which runpp does the same. Return notes."""
    nodes = grid.nodes_of("ext_grid")
    is_weighted = np.zeros(len(nodes), bool)
    is_beyond_runpp = np.zeros(len(nodes), bool)
    for node in np.flatnonzero(np.bincount(nodes[nodes >= 0]) > 1):
        rows = np.flatnonzero(nodes == node)
        by_runpp_mw = SolvedNet(solved)["ext_grid.p_mw"][0, rows]
        total_mw = by_runpp_mw.sum()
        p_mw = split.p_mw[grid.machines_of("ext_grid")[rows]]
        p_mw[0] = total_mw - p_mw[1:].sum()
        solved.res_ext_grid.loc[solved.ext_grid.index[rows], "p_mw"] = p_mw
        for bus, rise_mw in zip(solved.ext_grid["bus"].iloc[rows], p_mw - by_runpp_mw, strict=True):
            solved.res_bus.at[bus, "p_mw"] -= rise_mw

        largest_mw = np.abs(p_mw).max()
        if abs(total_mw) > _LEAST_SUM * largest_mw:
            total_weight = numbers(solved, "ext_grid", "slack_weight", 0.0)[rows].sum()
            weights = p_mw / total_mw * (total_weight if total_weight > 0 else 1.0)
            write_rows(solved, "ext_grid.slack_weight", rows, weights)
            is_weighted[rows] = True
        else:
            is_beyond_runpp[rows] = largest_mw > _NO_POWER_PU * grid.base_mva

    remark = "their powers cancel, which a plain runpp cannot show; it confirms only their sum"
    notes = list(blame(solved, "ext_grid", is_beyond_runpp, remark))
    if is_weighted.any():
        start = store_start_without_dc(solved)
        remark = f'result.net has the slack_weight, and stores the init="{start}", by which runpp splits as dispatched'
        notes += blame(solved, "ext_grid", is_weighted, remark)
    return notes


def split_reactive_power(solved: Net, grid: Grid, split: MachineSplit) -> list[str]:
    """Give machines their own Q, and the others at their node a share of the rest. Return notes.

    That is done beside each ext_grid too, to which runpp gives no share of a bus that also has a gen.
    """
    machines = grid.machines
    own_q = split.own_q
    has_company = np.bincount(machines.node)[machines.node] > 1
    is_beside_own_q = _is_beside(grid, own_q.is_own)
    is_beside_ext_grid = has_company & _is_beside(grid, machines.table == "ext_grid") & ~is_beside_own_q
    if not (is_beside_own_q | is_beside_ext_grid).any():
        return []

    p_mw, q_mvar = machine_powers(solved, grid)
    own_mvar = np.where(own_q.is_control, split.q_mvar, own_q.q_mvar_per_mw * p_mw)
    rest_mvar = np.bincount(machines.node, q_mvar - np.where(own_q.is_own, own_mvar, 0.0))
    shared_mvar = own_q.share * rest_mvar[machines.node] + own_q.offset_pu * grid.base_mva
    changed = np.flatnonzero(is_beside_own_q | is_beside_ext_grid)
    _write_reactive_results(solved, grid, changed, np.where(own_q.is_own, own_mvar, shared_mvar))

    notes = []
    if is_beside_ext_grid.any():
        notes.append(
            "Machines beside an ext_grid share reactive power by their limits here; "
            "a plain runpp splits it otherwise."
        )
    if is_beside_own_q.any():
        notes.append(
            "Machines at one bus have their own reactive power here, where a cost, a ratio or a curve depends "
            "on it; a plain runpp finds the same sum and voltages, but splits it by their ranges."
        )
    return notes


def machine_powers(solved: Net, grid: Grid) -> tuple[Float, Float]:
    """Return the MW and the Mvar that each machine supplies in a solved net; zero for an xward's source."""
    state = SolvedNet(solved)
    machines = grid.machines
    p_mw = np.zeros(len(machines.node))
    q_mvar = np.zeros(len(machines.node))
    for kind, keys in MACHINE_KEYS.items():
        of_kind = machines.table == kind
        if of_kind.any():
            p_mw[of_kind] = keys.sign * state[keys.p_key][0, machines.row[of_kind]]
            q_mvar[of_kind] = keys.sign * state[keys.q_key][0, machines.row[of_kind]]
    return p_mw, q_mvar


def _is_beside(grid: Grid, chosen: Bool) -> Bool:
    """Return whether each machine's node has one of the chosen machines."""
    return np.isin(grid.machines.node, grid.machines.node[chosen])


def _write_reactive_results(solved: Net, grid: Grid, changed: Int, q_mvar: Float) -> None:
    """Write some machines' Q, and keep the sums of res_bus true: fused buses each show their own elements'."""
    machines = grid.machines
    for machine in changed:
        kind = machines.table[machine]
        keys = MACHINE_KEYS[kind]
        table, column = keys.q_key.split(".")
        results = solved[f"res_{table}"]
        index = solved[table].index[machines.row[machine]]
        bus_column = f"{kind.removeprefix('dcline_')}_bus" if table == "dcline" else "bus"
        rise_mvar = q_mvar[machine] - keys.sign * results.at[index, column]
        solved.res_bus.at[solved[table].at[index, bus_column], "q_mvar"] -= rise_mvar
        results.at[index, column] = keys.sign * q_mvar[machine]
