"""Reading a net's operating limits from its columns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..network.elements import SIDES, Net, numbers
from ..network.model import Grid
from ..network.validate import blame
from ..powerflow.flows import MACHINE_KEYS
from .capability import CapabilityCurve, read_curves


class Range(NamedTuple):
    """The least and the greatest value of each of some quantities; infinite where there is no bound."""

    low: Float
    high: Float

    @property
    def is_bounded(self) -> Bool:
        """Whether each quantity has a bound on either side."""
        return np.isfinite(self.low) | np.isfinite(self.high)

    def at(self, positions: Int | Bool) -> "Range":
        """Return the ranges of some of the quantities."""
        return Range(self.low[positions], self.high[positions])


class LimitGroup(NamedTuple):
    """``low <= quantity <= high``, in the quantity's own unit, for some rows of a table.

    For `q_mvar` the table is "machines" and the rows are nodes: the machines of a node are limited together.
    """

    table: str
    quantity: str
    rows: Int
    low: Float
    high: Float
    unit: float  # one p.u., in the quantity's unit


def stated_range(net: Net, table: str, column: str) -> Range:
    """Return what each row's min_ and max_ columns say of a column.

    A capability curve replaces those of q_mvar by its outermost values.
    """
    low = numbers(net, table, f"min_{column}", -np.inf)
    high = numbers(net, table, f"max_{column}", np.inf)
    if column == "q_mvar":
        for row, curve in read_curves(net, table).items():
            low[row] = curve.low_mvar.min()
            high[row] = curve.high_mvar.max()
    return Range(low, high)


class LimitReader:
    """Reads one kind of limit at a time, and collects in `faults` what is wrong with them."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.net = grid.net
        self.faults: list[str] = []

    def machine_q_mvar(self) -> Range:
        """Return the reactive range of each machine."""
        machines = self.grid.machines
        low = np.full(len(machines.node), -np.inf)
        high = np.full(len(machines.node), np.inf)
        for kind, (_, q_key, _) in MACHINE_KEYS.items():
            table, column = q_key.split(".")
            stated = stated_range(self.net, table, column)
            self._check_order(table, column, self.grid.machines_of(kind) >= 0, stated)
            of_kind = machines.table == kind
            low[of_kind], high[of_kind] = stated.at(machines.row[of_kind])
        return Range(low, high)

    def machine_curves(self) -> dict[int, CapabilityCurve]:
        """Return the capability curves, by machine."""
        machines = self.grid.machines_of("gen").tolist()
        curves = read_curves(self.net, "gen")
        return {machines[row]: curve for row, curve in curves.items() if machines[row] >= 0}

    def reactive_power(self, machine_q_mvar: Range) -> LimitGroup:
        """Return the summed reactive limits of the machines at each node."""
        grid = self.grid
        low = np.bincount(grid.machines.node, machine_q_mvar.low, grid.nodes).astype(float)
        high = np.bincount(grid.machines.node, machine_q_mvar.high, grid.nodes).astype(float)
        nodes = np.flatnonzero(grid.held & Range(low, high).is_bounded)
        return LimitGroup("machines", "q_mvar", nodes, low[nodes], high[nodes], grid.base_mva)

    def voltages(self) -> Iterator[LimitGroup]:
        """Yield the voltage limits of the buses and of the gens."""
        for table, nodes in (("bus", self.grid.node_of_bus), ("gen", self.grid.nodes_of("gen"))):
            stated = stated_range(self.net, table, "vm_pu")
            low = np.where(stated.low > 0, stated.low, -np.inf)  # pandapower writes 0 for none
            yield self._group(table, "vm_pu", nodes >= 0, Range(low, stated.high), unit=1.0)

    def branches(self) -> Iterator[LimitGroup]:
        """Yield the limits on loading, apparent power and angle of each table of branches."""
        for table in SIDES:
            if not len(self.net[table]):
                continue
            branches, _ = self.grid.terminals(table)
            live = np.count_nonzero(branches >= 0, axis=0) > 0
            if table != "impedance":
                yield self._loading(table, live)
            if table != "trafo3w" and live.any():
                yield self._apparent_power(table, live)
                yield self._angle(table, live, branches[0])

    def slack_power(self) -> Iterator[LimitGroup]:
        """Yield the limits on the active power of the slacks, and of the machines that share a distributed slack."""
        is_balancing = self.grid.machines.is_slack
        if self.grid.distributed_slack:
            is_balancing = is_balancing | (self.grid.machines.slack_weight != 0)
        for table in ("ext_grid", "gen"):
            machines = self.grid.machines_of(table)
            is_slack = (machines >= 0) & is_balancing[machines]
            stated = stated_range(self.net, table, "p_mw")
            yield self._group(table, "p_mw", is_slack, stated, unit=self.grid.base_mva)

    def _loading(self, table: str, live: Bool) -> LimitGroup:
        highest = numbers(self.net, table, "max_loading_percent", 0.0)
        limited = live & (highest > 0)
        percent_per_pu, _ = self.grid.loading_percent_per_pu(table)
        unrated = limited & ~np.isfinite(percent_per_pu).all(axis=0)
        self.faults += blame(self.net, table, unrated, "max_loading_percent needs a rating. Give max_i_ka")
        return self._group(table, "loading_percent", limited, _up_to(highest), unit=100.0)

    def _apparent_power(self, table: str, live: Bool) -> LimitGroup:
        highest = numbers(self.net, table, "max_s_mva", 0.0)
        return self._group(table, "s_mva", live & (highest > 0), _up_to(highest), unit=self.grid.base_mva)

    def _angle(self, table: str, live: Bool, branches: Int) -> LimitGroup:
        # Behind an open switch a branch ends at a node of its own, and does not tie its buses' angles.
        bus_nodes = np.column_stack([self.grid.nodes_of(table, f"{side}_bus") for side in SIDES[table]])
        closed = live & (self.grid.ends[branches] == bus_nodes).all(axis=1)
        stated = stated_range(self.net, table, "angle_degree")
        low = np.where(stated.low > -180, stated.low, -np.inf)
        high = np.where(stated.high < 180, stated.high, np.inf)
        return self._group(table, "angle_degree", closed, Range(low, high), unit=np.degrees(1.0))

    def _group(self, table: str, quantity: str, applies: Bool, allowed: Range, unit: float) -> LimitGroup:
        """Return the rows to which the limit applies and that have a bound."""
        self._check_order(table, quantity, applies, allowed)
        rows = np.flatnonzero(applies & allowed.is_bounded)
        return LimitGroup(table, quantity, rows, allowed.low[rows], allowed.high[rows], unit)

    def _check_order(self, table: str, quantity: str, applies: Bool, allowed: Range) -> None:
        complaint = f"min_{quantity} is above max_{quantity}. Swap or widen them"
        self.faults += blame(self.net, table, applies & (allowed.low > allowed.high), complaint)


def _up_to(high: Float) -> Range:
    return Range(np.full(len(high), -np.inf), high)
