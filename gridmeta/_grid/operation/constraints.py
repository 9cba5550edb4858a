"""A net's limits as an optimiser takes them: bounded linear forms over the kernel's slots."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..network.elements import SIDES, label, numbers
from ..network.model import Grid
from ..powerflow import kernel
from ..powerflow.slots import LinearForms
from .capability import CurveLimit
from .costs import Power
from .limit_groups import LimitGroup, Range
from .limits import TOLERANCE_PU
from .quantities import Quantities
from .zip_loads import voltage_dependence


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


def reactive_margin_pu(grid: Grid) -> Float:
    """Return how far within their reactive limits each node's machines must stay.

    Under `enforce_q_lims`, runpp pins a machine that is beyond a limit by however little. Its voltage is then no
    longer held, and beside a voltage-dependent load it jumps, since runpp scales a pinned machine like that load.
    """
    is_sensitive = grid.zip_share.any(axis=1) | bool(grid.source.options["enforce_q_lims"])
    return np.where(is_sensitive, TOLERANCE_PU, 0.0)


class GroupRows(NamedTuple):
    """The constraints of one LimitGroup, or of one terminal of its branches."""

    group: LimitGroup
    forms: LinearForms  # in p.u.
    side: str = ""  # the terminal, for a limit on the magnitude of a flow
    names: list[str] | None = None  # for rows that are no rows of a table
    limit_names: list[str] | None = None  # of a curve or a ratio: what the final check calls each row's limit


class LimitConstraints:
    """``low <= forms <= high``, in p.u.: the voltages, then the other limits, the curves, and the fixed power factors.

    Unlike in `Limits`, both bounds of a quantity make one row, and each end of a branch has a row of its own.

    Parameters
    ----------
    quantities : Quantities
    controlled_nodes : ndarray of int
        The nodes whose voltage is a control. They get no row, because the control's bounds keep the limit.
    curve_limits : sequence of CurveLimit
        Convex ones. Each of their segments is a row.

    Attributes
    ----------
    parts : list of GroupRows
        The rows, by where they come from.
    forms : LinearForms
    low, high : ndarray of shape (rows,)
    is_voltage : ndarray of bool
    is_magnitude : ndarray of bool
        The form is the magnitude of a current or of an apparent power, which is smooth only when squared.
    is_power : ndarray of bool
        The row counts in p.u. of the base power, and not of a voltage, a rating or a radian.
    node_vm_pu : Range
        The voltage limits of all nodes, for a program that takes them as bounds on its variables.
    nonlinear_power_factors : list of PowerFactor
        Those of voltage-dependent loads. They are no linear forms, and so have no rows here.
    """

    def __init__(
        self, quantities: Quantities, controlled_nodes: Int, curve_limits: Sequence[CurveLimit] = ()
    ) -> None:
        self._quantities = quantities
        self._limits = quantities.limits
        self._grid = quantities.grid
        self._slots = quantities.slots
        self.node_vm_pu = self._limits.node_vm_pu()
        power_factors = [
            factor for factor in fixed_power_factors(self._grid) if not self._is_built_in(factor)
        ]
        self.nonlinear_power_factors = [factor for factor in power_factors if self._follows_voltage(factor)]
        linear_factors = [factor for factor in power_factors if factor not in self.nonlinear_power_factors]

        self.parts = [self._voltage_rows(controlled_nodes)]
        for group in self._limits.groups:
            self.parts += self._limit_rows(group)
        self.parts += self._own_q_rows()
        self.parts += [self._curve_rows(limit) for limit in curve_limits]
        self.parts.append(self._power_factor_rows(linear_factors))

        groups = [part.group for part in self.parts]
        counts = [len(group.rows) for group in groups]
        quantity = np.repeat([group.quantity for group in groups], counts)
        self.forms = LinearForms.stack([part.forms for part in self.parts])
        self.low: Float = np.concatenate([group.low / group.unit for group in groups])
        self.high: Float = np.concatenate([group.high / group.unit for group in groups])
        self.is_voltage: Bool = quantity == "vm_pu"
        self.is_magnitude: Bool = np.isin(quantity, ["loading_percent", "s_mva"])
        self.is_power: Bool = np.isin(quantity, ["p_mw", "q_mvar", "s_mva", "q_mvar_per_mw"])

    def names(self) -> list[str]:
        """Name each row, as in "line 3 from loading_percent". A name's repeats get "#2" and so on.

        This is slow on a large net.
        """
        names = []
        for part in self.parts:
            group = part.group
            if group.quantity == "vm_pu":
                names += [f"{self._grid.node_label(node)} vm_pu" for node in group.rows]
            elif part.names is not None:
                names += part.names
            else:
                # Users' models index `limit` by these names, in which an element's double spaces are single.
                names += [self._limits.name(group, row, part.side).replace("  ", " ") for row in group.rows]

        seen: Counter[str] = Counter()
        unique_names = []
        for name in names:
            seen[name] += 1
            unique_names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
        return unique_names

    def _voltage_rows(self, controlled_nodes: Int) -> GroupRows:
        """Return one row for each node, however many buses and gens limit it."""
        nodes = np.setdiff1d(np.flatnonzero(self.node_vm_pu.is_bounded), controlled_nodes)
        allowed = self.node_vm_pu.at(nodes)
        group = LimitGroup("nodes", "vm_pu", nodes, allowed.low, allowed.high, unit=1.0)
        return GroupRows(group, LinearForms.of(self._slots.node(kernel.VM, nodes)))

    def _limit_rows(self, group: LimitGroup) -> Iterator[GroupRows]:
        """Yield the rows of any group but one of voltages."""
        if group.quantity == "q_mvar":
            yield self._node_q_rows(group)
        elif group.quantity == "p_mw":
            machines = self._grid.machines_of(group.table)[group.rows]
            yield GroupRows(group, self._slots.machine_p(machines))
        elif group.quantity == "angle_degree":
            branches, _ = self._grid.terminals(group.table)
            angle_slots = self._slots.branch(kernel.ANGLE, branches[0, group.rows])
            yield GroupRows(group, LinearForms.of(angle_slots))
        elif group.quantity in ("loading_percent", "s_mva"):
            yield from self._flow_rows(group)

    def _node_q_rows(self, group: LimitGroup) -> GroupRows:
        """Return the summed reactive limits of the nodes at which no machine has its own Q."""
        is_shared = ~np.isin(group.rows, self._grid.machines.node[self._quantities.own_q.is_own])
        nodes = group.rows[is_shared]
        low, high = self._within_margin(nodes, Range(group.low, group.high).at(is_shared))
        return GroupRows(group._replace(rows=nodes, low=low, high=high), self._slots.node_q(nodes))

    def _own_q_rows(self) -> Iterator[GroupRows]:
        """Yield the reactive limits at the other nodes: of the sharing machines, and of each with a fixed ratio."""
        quantities = self._quantities
        own_q = quantities.own_q
        node = self._grid.machines.node
        for own_node in np.unique(node[own_q.is_own]):
            nodes = np.array([own_node])
            sharing = np.flatnonzero((node == own_node) & ~own_q.is_own)
            allowed = self._limits.machine_q_mvar.at(sharing)
            summed = Range(allowed.low.sum(keepdims=True), allowed.high.sum(keepdims=True))
            yield from self._machine_rows(
                sharing, self._within_margin(nodes, summed), quantities.shared_q_pu(nodes)
            )
        for machine in np.flatnonzero(own_q.is_own & ~own_q.is_control):
            machines = np.array([machine])
            allowed = self._limits.machine_q_mvar.at(machines)
            yield from self._machine_rows(machines, allowed, quantities.machine_q_pu(machines))

    def _machine_rows(self, machines: Int, allowed: Range, q_pu: LinearForms) -> Iterator[GroupRows]:
        """Yield the one row of some machines' summed Q, if it has a bound."""
        if allowed.is_bounded.any():
            group = LimitGroup(
                "machines", "q_mvar", machines[:1], allowed.low, allowed.high, self._grid.base_mva
            )
            yield GroupRows(group, q_pu, names=[f"{self._limits.machines_label(machines)} q_mvar"])

    def _within_margin(self, nodes: Int, allowed: Range) -> Range:
        margin_mvar = reactive_margin_pu(self._grid)[nodes] * self._grid.base_mva
        margin_mvar = np.minimum(margin_mvar, (allowed.high - allowed.low) / 2)
        return Range(allowed.low + margin_mvar, allowed.high - margin_mvar)

    def _curve_rows(self, limit: CurveLimit) -> GroupRows:
        """Return ``sign Q - slope P >= intercept`` for each segment of a convex limit."""
        lines = limit.lines()
        slopes, intercepts = np.array(lines).T
        p_mw = self._quantities.powers([limit.active] * len(lines))
        q_mvar = self._quantities.powers([limit.reactive] * len(lines))
        base_mva = self._grid.base_mva
        forms = q_mvar.scaled(limit.sign).plus(p_mw.scaled(-slopes)).scaled(1 / base_mva)
        segments = np.arange(len(lines))
        group = LimitGroup("curves", "q_mvar", segments, intercepts, np.full(len(lines), np.inf), base_mva)
        names = [f"{limit.name} segment {segment + 1}" for segment in segments]
        return GroupRows(group, forms, names=names, limit_names=[limit.name] * len(lines))

    def _flow_rows(self, group: LimitGroup) -> Iterator[GroupRows]:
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
            yield GroupRows(live_group, LinearForms.of(flow_slots, weights[terminal, rows]), side)

    def _is_built_in(self, factor: PowerFactor) -> bool:
        """Return whether the element is a machine whose own Q is defined by its ratio."""
        table, row, _ = factor.active
        if table not in ("gen", "ext_grid"):
            return False
        return bool(self._quantities.own_q.is_own[self._grid.machines_of(table)[row]])

    def _follows_voltage(self, factor: PowerFactor) -> bool:
        return bool(voltage_dependence(self._grid, [factor.active, factor.reactive]).is_dependent.any())

    def _power_factor_rows(self, factors: list[PowerFactor]) -> GroupRows:
        """Return the equations ``Q - q_mvar_per_mw P = 0``."""
        p_mw = self._quantities.powers([factor.active for factor in factors])
        q_mvar = self._quantities.powers([factor.reactive for factor in factors])
        ratios = np.array([factor.q_mvar_per_mw for factor in factors])
        mismatch_mvar = q_mvar.plus(p_mw.scaled(-ratios))
        zeros = np.zeros(len(factors))
        base_mva = self._grid.base_mva
        group = LimitGroup("power factors", "q_mvar_per_mw", np.arange(len(factors)), zeros, zeros, base_mva)
        names = [factor.name for factor in factors]
        return GroupRows(group, mismatch_mvar.scaled(1 / base_mva), names=names, limit_names=names)
