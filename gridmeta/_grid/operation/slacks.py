"""Dispatch between several slacks: one in each island gives the angle, and the others' power is a control.

To the search, a further slack is a machine that holds its voltage and supplies a set power. The net must then be
written so that runpp finds that power too:

- An ext_grid gets the angle that its bus has in the solution.
- A slack gen has no angle to set, so it becomes a plain gen.
- ext_grids at one bus get the `slack_weight` by which runpp splits the bus's power; see `machine_results`.
"""

import numpy as np
import pandapower

from ..._core.arrays import Bool, Complex, Float, Int
from ..network.elements import Net, copy_of, flags, numbers
from ..network.model import Grid
from ..network.pandapower_internals import Machines
from ..network.validate import blame
from .set_points import write_rows

# The reactance of an idle xward. No current flows, and with a large one little does after the user's changes.
_IDLE_REACTANCE_PU = 1e3


class Slacks:
    """A net's grid with one slack in each island.

    Attributes
    ----------
    grid : Grid
        In its `machines`, the further slacks are none. In its `net`, the further slack gens are plain gens.
    freed_gens : ndarray of bool
        The rows of net.gen that were further slacks.
    notes : list of str
    """

    def __init__(self, net: Net) -> None:
        grid = Grid(net)
        is_further = _further_slacks(grid)
        self.freed_gens = _rows_among(grid, "gen", is_further)
        self._freed_ext_grids = _rows_among(grid, "ext_grid", is_further)
        self.grid = self._with_one_slack_each(grid) if is_further.any() else grid

        remark = "no slack in result.net, so that runpp keeps its p_mw. Its island has another slack"
        self.notes = list(blame(net, "gen", self.freed_gens, remark))
        is_left_over = self.grid.machines.is_slack & ~_is_first(self.grid.islands, self.grid.machines)
        remark = "its power is not dispatched, since the stored options turn calculate_voltage_angles off"
        self.notes += blame(net, "ext_grid", _rows_among(self.grid, "ext_grid", is_left_over), remark)

    @property
    def are_dispatched(self) -> bool:
        """Whether any island had several slacks."""
        return bool(self.freed_gens.any() or self._freed_ext_grids.any())

    def _with_one_slack_each(self, original: Grid) -> Grid:
        """Convert a net in which gens stand in for the further ext_grids, and name those machines back."""
        net = original.net
        net.gen["slack"] = flags(net, "gen", "slack") & ~self.freed_gens
        rows = np.flatnonzero(self._freed_ext_grids)
        with_stand_ins = copy_of(net)
        with_stand_ins.ext_grid["in_service"] = flags(net, "ext_grid", "in_service") & ~self._freed_ext_grids
        for row in rows:
            pandapower.create_gen(
                with_stand_ins,
                net.ext_grid["bus"].iat[row],
                p_mw=numbers(net, "ext_grid", "p_mw", 0.0)[row],  # where an InputMap looks for it
                vm_pu=net.ext_grid["vm_pu"].iat[row],
            )
        if "reactive_capability_curve" in with_stand_ins.gen.columns:
            with_stand_ins.gen["reactive_capability_curve"] = flags(
                with_stand_ins, "gen", "reactive_capability_curve"
            )

        grid = Grid(with_stand_ins)
        machines = grid.machines
        is_stand_in = (machines.table == "gen") & (machines.row >= len(net.gen))
        machines.table[is_stand_in] = "ext_grid"
        machines.row[is_stand_in] = rows[machines.row[is_stand_in] - len(net.gen)]
        grid.zip_share[machines.node[is_stand_in]] = 0  # to runpp these nodes are still slacks
        grid.net = net
        grid.notes = original.notes
        return grid

    def write_angles(self, net: Net, voltage: Complex, no_load_va: Float) -> list[str]:
        """Give the further ext_grids their nodes' angles, and return notes on that.

        `no_load_va` are angles near the voltages', with the whole turns that runpp's start expects.
        """
        grid = self.grid
        nodes = grid.nodes_of("ext_grid")
        is_moved = self._freed_ext_grids & (nodes < grid.free)
        if not is_moved.any() or not np.isfinite(voltage).all():
            return []
        va = no_load_va + np.angle(voltage * np.exp(-1j * no_load_va))
        write_rows(net, "ext_grid.va_degree", np.flatnonzero(is_moved), np.degrees(va[nodes[is_moved]]))
        remark = "va_degree was moved, to dispatch power between the slacks"
        notes = list(blame(net, "ext_grid", is_moved, remark))

        if np.isin(np.arange(grid.free), nodes).all():
            _add_idle_xward(net, int(is_moved.argmax()))
            notes.append(
                "result.net has an idle xward: where all buses are slacks, runpp ignores their angles."
            )
        return notes


def _further_slacks(grid: Grid) -> Bool:
    """Return which machines are slacks, but not the one that gives their island its angle."""
    machines = grid.machines
    gens = grid.machines_of("gen")
    is_fixed = np.zeros(len(machines.node), bool)
    is_fixed[gens[(gens >= 0) & ~flags(grid.net, "gen", "controllable", True)]] = True
    gives_angle = _is_first(grid.islands, machines, last=is_fixed)
    if not grid.source.options["calculate_voltage_angles"]:  # runpp would not read an angle
        gives_angle |= (machines.table == "ext_grid") & _is_first(np.arange(grid.nodes), machines)
    return machines.is_slack & ~gives_angle


def _is_first(group_of_node: Int, machines: Machines, last: Bool | None = None) -> Bool:
    """Return the first slack of each group of nodes. ext_grids come before gens, and some may be put last."""
    slacks = np.flatnonzero(machines.is_slack)
    if last is not None:
        slacks = slacks[np.argsort(last[slacks], kind="stable")]
    _, first = np.unique(group_of_node[machines.node[slacks]], return_index=True)
    return np.isin(np.arange(len(machines.node)), slacks[first])


def _rows_among(grid: Grid, table: str, chosen: Bool) -> Bool:
    """Return whether each row of a table is one of the chosen machines."""
    machines = grid.machines_of(table)
    return (machines >= 0) & chosen[machines]


def _add_idle_xward(net: Net, ext_grid: int) -> None:
    """Add a node that is no slack. Its source has the ext_grid's voltage and no power, so nothing flows."""
    bus = net.ext_grid["bus"].iat[ext_grid]
    x_ohm = _IDLE_REACTANCE_PU * net.bus.at[bus, "vn_kv"] ** 2 / net.sn_mva
    no_power = {"ps_mw": 0.0, "qs_mvar": 0.0, "pz_mw": 0.0, "qz_mvar": 0.0}
    vm_pu = net.ext_grid["vm_pu"].iat[ext_grid]
    pandapower.create_xward(net, bus, **no_power, r_ohm=0.0, x_ohm=x_ohm, vm_pu=vm_pu, name="idle")
