"""A network under the rules that hold after an outage, as the kernel and Ipopt take it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Bool, Int
from ..network.elements import Net
from ..network.model import Grid
from ..powerflow.input_map import Input, InputMap
from .capability import curve_limits
from .constraints import LimitConstraints
from .costs import PiecewiseLinear, Power
from .limits import Limits, Violation
from .quantities import Quantities

# Times ``value - limit``, this gives by how much a side of a range is passed.
OUTWARD = {"min": -1.0, "max": 1.0}
# The corners of a capability curve are rounded over this share of its width. With less, Ipopt stalls at them; with
# more, it keeps further from the curve than it needs to.
_CORNER_SHARE = 1e-4


class Narrowing(NamedTuple):
    """How far a machine's capability curve lies within its outermost Q, as a function of its P. Both are in p.u."""

    machine: int
    row: int  # that of its node's Q among the constraints
    side: str  # "min" or "max"
    curve: PiecewiseLinear

    def smooth(self, p_pu: Any) -> Any:
        """Return the curve with its corners rounded, and nowhere lower. It takes symbols.

        With r = sqrt(u^2 + width^2), a corner's |u| lies between u^2 / r and r.
        """
        width_pu = _CORNER_SHARE * np.ptp(self.curve.power)
        slopes = self.curve.slopes
        value = self.curve.eur[0] + slopes[0] * (p_pu - self.curve.power[0])
        for corner, bend in zip(self.curve.power[1:-1].tolist(), np.diff(slopes).tolist(), strict=True):
            beyond = p_pu - corner
            rounded = (beyond * beyond + width_pu**2) ** 0.5
            size = rounded if bend > 0 else beyond * beyond / rounded
            value = value + (size + beyond) * (bend / 2)
        return value


class OutageState:
    """The equations and the limits of an `emergency_net`.

    The machines of a node are limited together, as in a plain runpp.

    Attributes
    ----------
    grid : Grid
    input_map : InputMap
    limits : Limits
    constraints : LimitConstraints
        With a row for each voltage, held or not. A capability curve counts by its outermost values.
    narrowings : list of Narrowing
        What the curves take off those.
    held_node_of_row : ndarray of int
        For a row that limits a voltage which machines hold, the node; otherwise -1.
    power_rows, machine_of_power_row : ndarray of int
        The rows that limit a machine's P, and those machines.
    """

    def __init__(self, net: Net, inputs: list[Input]) -> None:
        self.grid = Grid(net, distributed_slack=False)  # unless the net stores the option
        self.grid.enforce_q_lims = False  # they are limits here
        self.input_map = InputMap(self.grid, inputs, echo=True)
        self.limits = Limits(self.grid, slack_power=True)
        curves = self.limits.machine_curves
        self.limits.machine_curves = {}  # or such a machine would have a Q of its own
        no_nodes = np.empty(0, int)
        self.constraints = LimitConstraints(Quantities(self.input_map, self.limits), no_nodes)

        groups = [part.group for part in self.constraints.parts]
        self._part_of_row = np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups])
        self._element_of_row = np.concatenate([group.rows for group in groups])

        voltage_rows = np.flatnonzero(self.constraints.is_voltage)
        nodes = self._element_of_row[voltage_rows]
        self.held_node_of_row: Int = np.full(len(self._part_of_row), -1)
        self.held_node_of_row[voltage_rows] = np.where(self.grid.held[nodes], nodes, -1)

        self.power_rows: Int = np.flatnonzero(
            np.array([g.quantity == "p_mw" for g in groups])[self._part_of_row]
        )
        machines = [self.grid.machines_of(g.table)[g.rows] for g in groups if g.quantity == "p_mw"]
        self.machine_of_power_row: Int = np.concatenate([no_nodes, *machines])

        self.narrowings: list[Narrowing] = []
        for machine, curve in curves.items():
            sides = curve_limits("", Power("gen", 0, "p_mw"), curve, -np.inf, np.inf, margin_mvar=0.0)
            for limit in sides:
                self.narrowings += self._narrowings(machine, "min" if limit.sign > 0 else "max", limit.least)

    def _narrowings(self, machine: int, side: str, least: PiecewiseLinear) -> Iterator[Narrowing]:
        base_mva = self.grid.base_mva
        curve = PiecewiseLinear(least.power / base_mva, (least.eur - least.eur.min()) / base_mva)
        for row in self.rows_of("machines", "q_mvar", self.grid.machines.node[machine]).tolist():
            if np.isfinite(self.bound(row, side)):
                yield Narrowing(machine, row, side, curve)

    def rows_of(self, table: str, quantity: str, element: int) -> Int:
        """Return the constraints on one row of a table. For "nodes" and "machines", that row is a node."""
        is_chosen: Bool = np.array(
            [(part.group.table, part.group.quantity) == (table, quantity) for part in self.constraints.parts]
        )
        return np.flatnonzero(is_chosen[self._part_of_row] & (self._element_of_row == element))

    def bound(self, row: int, side: str) -> float:
        """Return one side of a constraint, in p.u."""
        return float((self.constraints.low if side == "min" else self.constraints.high)[row])

    def unit(self, row: int) -> float:
        """Return what one p.u. of a constraint is in its quantity's own unit."""
        return self.constraints.parts[self._part_of_row[row]].group.unit

    def violation(self, row: int, side: str, value_pu: float, excess_pu: float) -> Violation:
        """Describe how a constraint's value stands to one of its sides, in the words and units of the final check."""
        group = self.constraints.parts[self._part_of_row[row]].group
        element = int(self._element_of_row[row])
        if group.table == "nodes":
            name = f"{self.grid.node_label(element)} {side} vm_pu"
        else:
            name = self.limits.name(group, element, side)
        limit_pu = value_pu - OUTWARD[side] * excess_pu
        return Violation(name, value_pu * group.unit, limit_pu * group.unit, excess_pu)
