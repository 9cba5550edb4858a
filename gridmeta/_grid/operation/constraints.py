"""A net's limits as an optimiser takes them: bounded linear forms over the kernel's slots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..network.elements import SIDES, label, numbers
from ..network.model import Grid
from ..powerflow import kernel
from ..powerflow.slots import LinearForms
from .costs import Power
from .limit_groups import LimitGroup
from .quantities import Quantities


class PowerFactor(NamedTuple):
    """An element whose Q is a fixed multiple of its P."""

    name: str
    active: Power
    reactive: Power
    q_mvar_per_mw: float


def fixed_power_factors(grid: Grid) -> list[PowerFactor]:
    """Return the live elements that have a `q_mvar_per_mw`."""
    net = grid.net
    factors = []
    for table in ("gen", "sgen", "ext_grid", "load", "storage"):
        if "q_mvar_per_mw" not in net[table].columns:
            continue
        ratio = numbers(net, table, "q_mvar_per_mw")
        for row in np.flatnonzero(np.isfinite(ratio) & (grid.nodes_of(table) >= 0)).tolist():
            name = f"{label(net, table, row)} q_mvar_per_mw"
            active = Power(table, row, "p_mw")
            reactive = Power(table, row, "q_mvar")
            factors.append(PowerFactor(name, active, reactive, float(ratio[row])))
    return factors


class _GroupRows(NamedTuple):
    """The constraints of one LimitGroup, or of one terminal of its branches."""

    group: LimitGroup
    forms: LinearForms  # in p.u.
    side: str = ""  # the terminal, for a limit on the magnitude of a flow


class LimitConstraints:
    """``low <= forms <= high``, in p.u.: the voltages, then the other limits, then the fixed power factors.

    Unlike in `Limits`, both bounds of a quantity make one row, and each end of a branch has a row of its own.

    Parameters
    ----------
    quantities : Quantities
    controlled_nodes : ndarray of int
        The nodes whose voltage is a control. They get no row, because the control's bounds keep the limit.

    Attributes
    ----------
    forms : LinearForms
    low, high : ndarray of shape (rows,)
    is_voltage : ndarray of bool
    is_magnitude : ndarray of bool
        The form is the magnitude of a current or of an apparent power, which is smooth only when squared.
    is_power : ndarray of bool
        The row counts in p.u. of the base power, and not of a voltage, a rating or a radian.
    node_vm_pu : Range
        The voltage limits of all nodes, for a program that takes them as bounds on its variables.
    power_factors : list of PowerFactor
    """

    def __init__(self, quantities: Quantities, controlled_nodes: Int) -> None:
        self._quantities = quantities
        self._limits = quantities.limits
        self._grid = quantities.grid
        self._slots = quantities.slots
        self.node_vm_pu = self._limits.node_vm_pu()
        self.power_factors = fixed_power_factors(self._grid)

        self._parts = [self._voltage_rows(controlled_nodes)]
        for group in self._limits.groups:
            self._parts += self._limit_rows(group)
        self._parts.append(self._power_factor_rows())

        groups = [part.group for part in self._parts]
        counts = [len(group.rows) for group in groups]
        quantity = np.repeat([group.quantity for group in groups], counts)
        self.forms = LinearForms.stack([part.forms for part in self._parts])
        self.low: Float = np.concatenate([group.low / group.unit for group in groups])
        self.high: Float = np.concatenate([group.high / group.unit for group in groups])
        self.is_voltage: Bool = quantity == "vm_pu"
        self.is_magnitude: Bool = np.isin(quantity, ["loading_percent", "s_mva"])
        self.is_power: Bool = np.isin(quantity, ["p_mw", "q_mvar", "s_mva", "q_mvar_per_mw"])

    def names(self) -> list[str]:
        """Name each row, as in "line 3 from loading_percent". This is slow on a large net."""
        names = []
        for part in self._parts:
            group = part.group
            if group.quantity == "vm_pu":
                names += [f"{self._grid.node_label(node)} vm_pu" for node in group.rows]
            elif group.quantity == "q_mvar_per_mw":
                names += [factor.name for factor in self.power_factors]
            else:
                # Users' models index `limit` by these names, in which an element's double spaces are single.
                names += [self._limits.name(group, row, part.side).replace("  ", " ") for row in group.rows]
        return names

    def _voltage_rows(self, controlled_nodes: Int) -> _GroupRows:
        """Return one row for each node, however many buses and gens limit it."""
        nodes = np.setdiff1d(np.flatnonzero(self.node_vm_pu.is_bounded), controlled_nodes)
        allowed = self.node_vm_pu.at(nodes)
        group = LimitGroup("nodes", "vm_pu", nodes, allowed.low, allowed.high, unit=1.0)
        return _GroupRows(group, LinearForms.of(self._slots.node(kernel.VM, nodes)))

    def _limit_rows(self, group: LimitGroup) -> Iterator[_GroupRows]:
        """Yield the rows of any group but one of voltages."""
        if group.quantity == "q_mvar":
            yield _GroupRows(group, self._slots.node_q(group.rows))
        elif group.quantity == "p_mw":
            machines = self._grid.machines_of(group.table)[group.rows]
            yield _GroupRows(group, self._slots.machine_p(machines))
        elif group.quantity == "angle_degree":
            branches, _ = self._grid.terminals(group.table)
            angle_slots = self._slots.branch(kernel.ANGLE, branches[0, group.rows])
            yield _GroupRows(group, LinearForms.of(angle_slots))
        elif group.quantity in ("loading_percent", "s_mva"):
            yield from self._flow_rows(group)

    def _flow_rows(self, group: LimitGroup) -> Iterator[_GroupRows]:
        """Yield the rows of each terminal: its current or apparent power, for a loading over its rating."""
        branches, ends = self._grid.terminals(group.table)
        weights = np.ones(branches.shape)
        kind = kernel.FLOW_S
        if group.quantity == "loading_percent":
            percent_per_pu, by_current = self._grid.loading_percent_per_pu(group.table)
            weights = percent_per_pu / 100
            kind = kernel.FLOW_I if by_current else kernel.FLOW_S

        for terminal, side in enumerate(SIDES[group.table]):
            live = branches[terminal, group.rows] >= 0
            rows = group.rows[live]
            flow_slots = self._slots.branch(kind + ends[terminal, rows], branches[terminal, rows])
            live_group = group._replace(rows=rows, low=group.low[live], high=group.high[live])
            yield _GroupRows(live_group, LinearForms.of(flow_slots, weights[terminal, rows]), side)

    def _power_factor_rows(self) -> _GroupRows:
        """Return the equations ``Q - q_mvar_per_mw P = 0``."""
        factors = self.power_factors
        p_mw = self._quantities.powers([factor.active for factor in factors])
        q_mvar = self._quantities.powers([factor.reactive for factor in factors])
        ratios = np.array([factor.q_mvar_per_mw for factor in factors])
        mismatch_mvar = q_mvar.plus(p_mw.scaled(-ratios))
        zeros = np.zeros(len(factors))
        base_mva = self._grid.base_mva
        group = LimitGroup("power factors", "q_mvar_per_mw", np.arange(len(factors)), zeros, zeros, base_mva)
        return _GroupRows(group, mismatch_mvar.scaled(1 / base_mva))
