"""The operating limits of a net, and by how much a batch of power flows passes them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Float, Int
from ..network.elements import SIDES, Net, bus_rows, label
from ..network.model import Grid
from ..network.validate import refuse
from ..powerflow.flows import MACHINE_KEYS, Flows, SolvedNet
from .limit_groups import LimitGroup, LimitReader, Range

# A limit holds if it is passed by at most this.
TOLERANCE_PU = 1e-6
# Stands in for a missing Q limit when machines share a node's reactive power by their ranges.
_UNLIMITED_PU = 1e7


class Violation(NamedTuple):
    """A limit and how a power flow stands to it: a row of a result's `violations`."""

    constraint: str
    value: float  # in the quantity's own unit
    limit: float
    violation: float  # by how much it is passed, in p.u.; negative where it holds


DIVERGED = Violation("power flow converges", np.nan, np.nan, np.inf)


def violation_table(violations: list[Violation]) -> pd.DataFrame:
    """Return a table with a row for each violation, whose numbers are floats even if it is empty."""
    return pd.DataFrame(
        {
            "constraint": [row.constraint for row in violations],
            "value": np.array([row.value for row in violations], dtype=float),
            "limit": np.array([row.limit for row in violations], dtype=float),
            "violation": np.array([row.violation for row in violations], dtype=float),
        }
    )


class _Bound(NamedTuple):
    """One side of one row's limit."""

    group: LimitGroup
    row: int
    side: str  # "min" or "max"
    limit: float


class Limits:
    """The limits on what the power flow decides: voltages, loadings, apparent powers, angles and machines' Q.

    Each finite bound is one limit. They are ordered by group, and within a group the lower ones come first.

    Parameters
    ----------
    net : pandapowerNet or Grid
    slack_power : bool
        Whether the slacks' active power is limited too.

    Attributes
    ----------
    groups : list of LimitGroup
    machine_q_mvar : Range
        The reactive range of each machine of the grid. With a capability curve, its outermost values.
    machine_curves : dict of CapabilityCurve
        By machine.
    """

    def __init__(self, net: Net | Grid, slack_power: bool = False) -> None:
        self.grid = net if isinstance(net, Grid) else Grid(net)
        reader = LimitReader(self.grid)
        self.machine_q_mvar = reader.machine_q_mvar()
        self.machine_curves = reader.machine_curves()
        groups = [*reader.voltages(), *reader.branches(), reader.reactive_power(self.machine_q_mvar)]
        if slack_power:
            groups += reader.slack_power()
        refuse(reader.faults)
        self.groups = [group for group in groups if len(group.rows)]

    # Names

    @cached_property
    def names(self) -> list[str]:
        """One name for each column of `excess`."""
        return [self.name(bound.group, bound.row, bound.side) for bound in self._bounds]

    def name(self, group: LimitGroup, row: int, side: str) -> str:
        """Name a limit, as in "line 3 max loading_percent". The side may be empty."""
        if group.table == "machines":
            owner = self.machines_label(np.flatnonzero(self.grid.machines.node == row))
        else:
            owner = label(self.grid.net, group.table, row)
        return " ".join(word for word in (owner, side, group.quantity) if word)

    def machines_label(self, chosen: Int) -> str:
        """Name some machines together, as in "gen 1 + gen 2"."""
        machines = self.grid.machines
        labels = []
        for machine in chosen:
            p_key, _, _ = MACHINE_KEYS[machines.table[machine]]
            table, _ = p_key.split(".")
            labels.append(label(self.grid.net, table, machines.row[machine]))
        return " + ".join(labels)

    # Judging power flows

    def excess(self, state: Flows) -> Float:
        """Return by how many p.u. each limit is passed, shape (n, limits); negative where it holds."""
        return self._signs * (self._values(state) - self._limits) / self._units

    def node_q_mvar(self, state: Flows | SolvedNet) -> Float:
        """Return the reactive power that each node's machines supply, shape (n, nodes)."""
        machines = self.grid.machines
        total = np.zeros((self.grid.nodes, len(state.converged)))
        for kind, (_, q_key, sign) in MACHINE_KEYS.items():
            of_kind = machines.table == kind
            if of_kind.any():
                q_mvar = sign * state[q_key][:, machines.row[of_kind]]
                np.add.at(total, machines.node[of_kind], q_mvar.T)
        return total.T

    def node_vm_pu(self, without_gen: int = -1) -> Range:
        """Return the tightest voltage limits of each node's buses and gens, of which one row may be left out."""
        low = np.full(self.grid.nodes, -np.inf)
        high = np.full(self.grid.nodes, np.inf)
        for group in self.groups:
            if group.quantity == "vm_pu":
                node_of_row = self.grid.node_of_bus if group.table == "bus" else self.grid.nodes_of("gen")
                counts = (group.table == "bus") | (group.rows != without_gen)
                np.maximum.at(low, node_of_row[group.rows[counts]], group.low[counts])
                np.minimum.at(high, node_of_row[group.rows[counts]], group.high[counts])
        return Range(low, high)

    def sharing_range_pu(self) -> Range:
        """Return each machine's reactive range, made finite: a node's machines share its Q by these."""
        low, high = np.clip(np.array(self.machine_q_mvar) / self.grid.base_mva, -_UNLIMITED_PU, _UNLIMITED_PU)
        return Range(low, high)

    @cached_property
    def _bounds(self) -> list[_Bound]:
        bounds = []
        for group in self.groups:
            for side, limits in (("min", group.low), ("max", group.high)):
                given = np.isfinite(limits)
                for row, limit in zip(group.rows[given].tolist(), limits[given].tolist(), strict=True):
                    bounds.append(_Bound(group, row, side, limit))
        return bounds

    @cached_property
    def _signs(self) -> Float:
        return np.array([1.0 if bound.side == "max" else -1.0 for bound in self._bounds])

    @cached_property
    def _limits(self) -> Float:
        return np.array([bound.limit for bound in self._bounds])

    @cached_property
    def _units(self) -> Float:
        return np.array([bound.group.unit for bound in self._bounds])

    def _values(self, state: Flows) -> Float:
        """Return the quantity that each limit bounds, in its own unit, shape (n, limits)."""
        columns = [np.empty((len(state.converged), 0))]
        for group in self.groups:
            values = self._quantity(state, group.table, group.quantity)[:, group.rows]
            against_low = against_high = values
            if group.table == "machines" and self.machine_curves:
                narrowing = self._narrowing_mvar(state)
                against_low = values - narrowing.low[:, group.rows]
                against_high = values + narrowing.high[:, group.rows]
            columns.append(against_low[:, np.isfinite(group.low)])
            columns.append(against_high[:, np.isfinite(group.high)])
        return np.hstack(columns)

    def _narrowing_mvar(self, state: Flows) -> Range:
        """Return how far the curves lie within their outermost values at each flow's P, shape (n, nodes)."""
        machines = self.grid.machines
        p_mw = state["gen.p_mw"]
        narrowing = Range(np.zeros((len(p_mw), self.grid.nodes)), np.zeros((len(p_mw), self.grid.nodes)))
        for machine, curve in self.machine_curves.items():
            node = machines.node[machine]
            own_mw = p_mw[:, machines.row[machine]]
            if np.isfinite(curve.low_mvar[0]):
                narrowing.low[:, node] += curve.low_at(own_mw) - curve.low_mvar.min()
            if np.isfinite(curve.high_mvar[0]):
                narrowing.high[:, node] += curve.high_mvar.max() - curve.high_at(own_mw)
        return narrowing

    def _quantity(self, state: Flows, table: str, quantity: str) -> Float:
        """Return a quantity for all rows of a table, shape (n, rows)."""
        net = self.grid.net
        if table == "machines":
            return self.node_q_mvar(state)
        if table == "gen" and quantity == "vm_pu":
            return state.vm_pu[:, bus_rows(net, "gen")]
        if quantity == "s_mva":
            at_each_end = [
                np.hypot(state[f"{table}.p_{side}_mw"], state[f"{table}.q_{side}_mvar"])
                for side in SIDES[table]
            ]
            return np.max(at_each_end, axis=0)
        if quantity == "angle_degree":
            near, far = (state.va_degree[:, bus_rows(net, table, f"{side}_bus")] for side in SIDES[table])
            return (near - far + 180) % 360 - 180
        return state[f"{table}.{quantity}"]
