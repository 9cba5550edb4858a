"""The set points that may be changed, as one vector with bounds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float, Int
from ..network.elements import Net, label
from ..network.validate import refuse
from ..powerflow.input_map import VOLTAGE_KEYS, Input
from .control_groups import DEFAULT_MAX_VM_PU, DEFAULT_MIN_VM_PU, OWN_Q_KEYS, ControlReader
from .costs import Power
from .limits import Limits
from .own_q import OwnQ
from .set_points import fold_scaling, write_rows
from .zip_loads import voltage_dependence

# A bound this large is somebody's way of writing "none": pandapower's converters write 1e9.
NO_LIMIT = 1e8
# The controls for which a net has no column. They reach the result through angles, weights and result tables.
RESULT_KEYS = ("ext_grid.p_mw", *OWN_Q_KEYS)


class Control(NamedTuple):
    """One set point."""

    key: str  # such as "gen.p_mw"
    row: int  # a position, not an index

    @property
    def table(self) -> str:
        return self.key.partition(".")[0]

    @property
    def column(self) -> str:
        return self.key.partition(".")[2]


class Controls:
    """The controllable set points of a net, in the order of a point x.

    A power counts as delivered, after `scaling` and at its bus's voltage. The machines of a node share one
    voltage control.

    Parameters
    ----------
    limits : Limits
    freed_gens : ndarray of bool, optional
        As in `Slacks`.
    own_q : OwnQ, optional
        By default, no cost depends on a machine's Q.

    Attributes
    ----------
    each : list of Control
    inputs : list of Input
        The same set points, grouped by their column.
    low, high : ndarray of shape (controls,)
        Finite bounds, in each column's own unit.
    lacks_low, lacks_high : ndarray of bool
        Where the net gives no bound, so that `low` or `high` is a stand-in.
    reach_mw : float
        More power than any sensible dispatch moves: the stand-in for a missing bound on a power.
    is_integer, is_power, is_active_power, is_voltage : ndarray of bool
    is_held : ndarray of bool
        Where `hold` has replaced the net's bounds.
    zip_positions : ndarray of int
        Where in x the powers of voltage-dependent loads stand. Only their set points differ from x.
    zip_dependence : VoltageDependence
        Of those powers.
    notes : list of str
        What the user should know of how the net was read.
    """

    def __init__(self, limits: Limits, freed_gens: Bool | None = None, own_q: OwnQ | None = None) -> None:
        self.grid = limits.grid
        self.net = limits.grid.net
        reader = ControlReader(limits)
        if freed_gens is None:
            freed_gens = np.zeros(len(self.net.gen), bool)
        groups = [
            *reader.powers(freed_gens),
            reader.dclines(),
            *reader.voltages(),
            *reader.taps(),
            reader.shunts(),
            *reader.own_reactive_powers(own_q or OwnQ(limits)),
        ]
        self._rows_to_unscale = {table: reader.rows_to_unscale(table) for table in ("gen", "sgen")}
        refuse(reader.faults)
        self.notes = reader.notes

        self.inputs = [Input(group.key, group.rows) for group in groups if len(group.rows)]
        self.each = [Control(group.key, row) for group in groups for row in group.rows.tolist()]
        self.is_integer: Bool = np.concatenate([group.is_integer for group in groups])
        self.is_power: Bool = np.array([c.key.endswith(("_mw", "_mvar")) for c in self.each], dtype=bool)
        self.is_active_power: Bool = np.array([c.column == "p_mw" for c in self.each], dtype=bool)
        self.is_held: Bool = np.zeros(len(self.each), bool)
        self.is_voltage: Bool = np.array([c.key in VOLTAGE_KEYS for c in self.each], dtype=bool)
        dependence = voltage_dependence(self.grid, [Power(c.table, c.row, c.column) for c in self.each])
        self.zip_positions: Int = np.flatnonzero(dependence.is_dependent)
        self.zip_dependence = dependence.at(self.zip_positions)

        low = np.concatenate([group.low for group in groups])
        high = np.concatenate([group.high for group in groups])
        self.lacks_low: Bool = ~(np.abs(low) < NO_LIMIT)
        self.lacks_high: Bool = ~(np.abs(high) < NO_LIMIT)
        self.reach_mw = self._reach_mw(low, high)
        if freed_gens.any() or len(self.positions("ext_grid.p_mw")):
            # All that one slack gives, another may take.
            self.reach_mw += _slack_bounds_mw(limits)
        default_low = np.where(self.is_voltage, DEFAULT_MIN_VM_PU, -self.reach_mw)
        default_high = np.where(self.is_voltage, DEFAULT_MAX_VM_PU, self.reach_mw)
        self.low: Float = np.where(self.lacks_low, default_low, low)
        self.high: Float = np.where(self.lacks_high, default_high, high)

    def _reach_mw(self, low: Float, high: Float) -> float:
        """Return twice the sum of all the powers, and of all the bounds on powers, that the net states."""
        grid = self.grid
        bounds_mw = np.append(low[self.is_power & ~self.lacks_low], high[self.is_power & ~self.lacks_high])
        present_mw = np.abs([*grid.demand, *grid.shunt, *grid.machines.p]).sum() * grid.base_mva
        return 2 * float(present_mw + np.abs(bounds_mw).sum()) or grid.base_mva

    def hold(self, chosen: Bool, values: Float) -> None:
        """Keep some controls at these values, of which there is one for each control."""
        self.is_held |= chosen
        self.low[chosen] = self.high[chosen] = values[chosen]
        self.lacks_low &= ~chosen
        self.lacks_high &= ~chosen

    def __len__(self) -> int:
        return len(self.each)

    @property
    def lacks_bound(self) -> Bool:
        """Whether the net leaves each control open on either side."""
        return self.lacks_low | self.lacks_high

    def names(self) -> list[str]:
        """Name each control, as in "gen 2 p_mw"."""
        return [f"{label(self.net, control.table, control.row)} {control.column}" for control in self.each]

    def positions(self, key: str) -> Int:
        """Return where in x the controls of a column stand."""
        return np.flatnonzero([control.key == key for control in self.each])

    def voltage_nodes(self) -> Int:
        """Return the nodes whose voltage is a control."""
        nodes = [self._nodes_of(key, rows) for key, rows in self.inputs if key in VOLTAGE_KEYS]
        return np.concatenate([np.empty(0, int), *nodes])

    def rounded(self, x: Float) -> Float:
        """Return x with its taps and steps at the nearest whole number."""
        return np.where(self.is_integer, x.round(), x)

    def split(self, x: Float) -> Iterator[tuple[str, Int, Float]]:
        """Yield each key with its rows and its columns of x."""
        first = 0
        for key, rows in self.inputs:
            yield key, rows, x[..., first : first + len(rows)]
            first += len(rows)

    def write(self, net: Net, set_points: Float) -> None:
        """Write a point's set points into a copy of the net. All machines of a node get its voltage."""
        for table, rows in self._rows_to_unscale.items():
            fold_scaling(net, table, rows)

        node_vm_pu = np.full(self.grid.nodes, np.nan)
        for key, rows, values in self.split(set_points):
            if key in VOLTAGE_KEYS:
                node_vm_pu[self._nodes_of(key, rows)] = values
            elif key not in RESULT_KEYS:
                write_rows(net, key, rows, values)

        machines = self.grid.machines
        machine_vm_pu = node_vm_pu[machines.node]
        for key, kind in VOLTAGE_KEYS.items():
            is_set = (machines.table == kind) & ~np.isnan(machine_vm_pu)
            write_rows(net, key, machines.row[is_set], machine_vm_pu[is_set])

    def table(self, x: Float, before: Float) -> pd.DataFrame:
        """Return a row for each control, with the bounds that the net states."""
        return pd.DataFrame(
            {
                "control": self.names(),
                "before": before,
                "value": x,
                "min": np.where(self.lacks_low, np.nan, self.low),
                "max": np.where(self.lacks_high, np.nan, self.high),
            }
        )

    def _nodes_of(self, voltage_key: str, rows: Int) -> Int:
        machines = self.grid.machines_of(VOLTAGE_KEYS[voltage_key])[rows]
        return self.grid.machines.node[machines]


def _slack_bounds_mw(limits: Limits) -> float:
    """Return the sum of the sizes of the bounds on the slacks' power."""
    bounds = [np.append(group.low, group.high) for group in limits.groups if group.quantity == "p_mw"]
    sizes = np.abs(np.concatenate([np.empty(0), *bounds]))
    return float(sizes[sizes < NO_LIMIT].sum())
