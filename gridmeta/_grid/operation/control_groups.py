"""Reading from a net's columns which set points are controllable, and within what range."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..network.elements import Net, flags, numbers
from ..network.taps import TapChangers, table_rows
from ..network.validate import blame
from ..powerflow.input_map import VOLTAGE_KEYS, present_values
from .limit_groups import Range, stated_range
from .limits import Limits

# The range of a voltage set point that has no limits. runopp allows 0 to 2, but near 0 no power flow solves.
DEFAULT_MIN_VM_PU = 0.5
DEFAULT_MAX_VM_PU = 2.0
# The least power that a dcline sends forward. At exactly zero, runpp books the fixed loss at the other end.
LEAST_FORWARD_MW = 1e-9


class ControlGroup(NamedTuple):
    """The controllable rows of one column, and their ranges."""

    key: str  # such as "gen.p_mw"
    rows: Int
    low: Float
    high: Float
    is_integer: Bool


def is_controllable(net: Net, table: str) -> Bool:
    """Return each row's `controllable`. As in runopp, gens and dclines are so by default, and nothing else."""
    return flags(net, table, "controllable", table in ("gen", "dcline"))


class ControlReader:
    """Reads one kind of control at a time.

    `faults` collects what is wrong with the net's columns, and `notes` what the user should know.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.grid = limits.grid
        self.net = limits.grid.net
        self.faults: list[str] = []
        self.notes: list[str] = []

    # Powers

    def powers(self) -> Iterator[ControlGroup]:
        """Yield the P of the gens but the slacks, and the P and Q of sgens, loads and storage."""
        net = self.net
        free = is_controllable(net, "gen") & (self.grid.nodes_of("gen") >= 0) & ~flags(net, "gen", "slack")
        yield self._group("gen.p_mw", free, stated_range(net, "gen", "p_mw"))

        for table in ("sgen", "load", "storage"):
            free = is_controllable(net, table)
            if not free.any():
                continue
            free &= self.grid.nodes_of(table) >= 0
            stopped = free & (numbers(net, table, "scaling") == 0)
            self._note(table, stopped, "controllable, so the result has scaling 1 in place of 0")
            for column in ("p_mw", "q_mvar"):
                yield self._injection(table, column, free)

    def _injection(self, table: str, column: str, free: Bool) -> ControlGroup:
        key = f"{table}.{column}"
        allowed = stated_range(self.net, table, column)
        columns = self.net[table].columns
        if f"min_{column}" not in columns and f"max_{column}" not in columns:
            self._note(table, free, f"{column} stays as it is, for want of min_ and max_{column}")
            present = present_values(self.grid, key, np.arange(len(free)))
            allowed = Range(present, present)
        return self._group(key, free, allowed)

    def dclines(self) -> ControlGroup:
        """Return the dclines' P. As in runopp it flows one way up to max_p_mw, unless min_p_mw says otherwise."""
        max_p_mw = numbers(self.net, "dcline", "max_p_mw", np.inf)
        min_p_mw = numbers(self.net, "dcline", "min_p_mw")
        only_backward = np.isnan(min_p_mw) & (numbers(self.net, "dcline", "p_mw") < 0)
        low = np.where(only_backward, -max_p_mw, np.nan_to_num(min_p_mw))
        high = np.where(only_backward, 0.0, max_p_mw)
        starts_at_zero = (low == 0) & (high > 0)
        low = np.where(starts_at_zero, np.minimum(high, LEAST_FORWARD_MW), low)
        return self._group("dcline.p_mw", self._free_dclines(), Range(low, high))

    def _free_dclines(self) -> Bool:
        live = (self.grid.machines_of("dcline_from") >= 0) & (self.grid.machines_of("dcline_to") >= 0)
        return live & is_controllable(self.net, "dcline")

    # Voltages

    def voltages(self) -> Iterator[ControlGroup]:
        """Yield one voltage for each node whose machines are all controllable, as that of its first machine."""
        machines = self.grid.machines
        is_first = np.zeros(len(machines.node), bool)
        _, first_machines = np.unique(machines.node, return_index=True)
        is_first[first_machines] = True
        is_at_fixed_node = np.isin(machines.node, machines.node[~self._controllable_machines()])
        sets_voltage = is_first & ~is_at_fixed_node

        low, high = self.limits.node_vm_pu()
        low = np.where(low < np.minimum(high, DEFAULT_MIN_VM_PU), -np.inf, low)
        for key, kind in VOLTAGE_KEYS.items():
            machine_of_row = self.grid.machines_of(kind)
            free = (machine_of_row >= 0) & sets_voltage[machine_of_row]
            yield self._group(key, free, Range(low, high).at(machines.node[machine_of_row]))

    def _controllable_machines(self) -> Bool:
        machines = self.grid.machines
        controllable = np.zeros(len(machines.node), bool)
        for kind in VOLTAGE_KEYS.values():
            free_rows = self._free_dclines() if "dcline" in kind else is_controllable(self.net, kind)
            of_kind = machines.table == kind
            controllable[of_kind] = free_rows[machines.row[of_kind]]
        return controllable

    # Taps and shunts

    def taps(self) -> Iterator[ControlGroup]:
        """Yield the tap positions of two- and three-winding transformers."""
        net = self.net
        for table in ("trafo", "trafo3w"):
            wanted = is_controllable(net, table) & flags(net, table, "in_service")
            if not wanted.any():
                continue
            taps = TapChangers(self.grid, table)
            allowed = Range(numbers(net, table, "tap_min"), numbers(net, table, "tap_max"))
            tabulated_rows = np.flatnonzero(wanted & taps.is_tabulated).tolist()
            positions = {row: taps.positions(row) for row in tabulated_rows}
            yield self._stepped(f"{table}.tap_pos", wanted, taps.why_idle, allowed, positions)

    def shunts(self) -> ControlGroup:
        """Return the steps of switched shunts."""
        net = self.net
        live = self.grid.nodes_of("shunt") >= 0
        wanted = is_controllable(net, "shunt") & flags(net, "shunt", "in_service")
        tabulated = flags(net, "shunt", "step_dependency_table")
        positions = {
            row: table_rows(net, "shunt", row)["step"].to_numpy(float)
            for row in np.flatnonzero(wanted & tabulated).tolist()
        }
        unrated = ~tabulated & (numbers(net, "shunt", "p_mw") == 0) & (numbers(net, "shunt", "q_mvar") == 0)
        why_idle = np.select([~live, unrated], ["it has no supply", "its p_mw and q_mvar are zero"], "")
        allowed = Range(np.zeros(len(live)), numbers(net, "shunt", "max_step"))
        return self._stepped("shunt.step", wanted, why_idle, allowed, positions)

    def _stepped(
        self, key: str, wanted: Bool, why_idle: np.ndarray, allowed: Range, positions: dict[int, Float]
    ) -> ControlGroup:
        """Return the wanted rows that can act, and note why the others cannot.

        `why_idle` has a reason or "" for each row. `positions` lists, for each row that follows a table,
        the positions that its table has.
        """
        table, column = key.split(".")
        continuous = flags(self.net, table, "continuous")
        tabulated = np.isin(np.arange(len(wanted)), list(positions))
        allowed = self._within_tables(table, allowed, positions)
        self._note(table, tabulated & continuous, "it follows a table, so it moves in whole steps")

        no_range = "max_step is not set" if table == "shunt" else "tap_min or tap_max is not set"
        lacks_range = (why_idle == "") & ~np.isfinite(allowed.high - allowed.low)
        why_idle = np.where(lacks_range, no_range, why_idle)
        for reason in sorted(set(why_idle[wanted]) - {""}):
            self._note(table, wanted & (why_idle == reason), f"{column} cannot act, because {reason}")
        return self._group(key, wanted & (why_idle == ""), allowed, is_integer=tabulated | ~continuous)

    def _within_tables(self, table: str, allowed: Range, positions: dict[int, Float]) -> Range:
        """Narrow each range to its table, which must then have every whole position."""
        low = allowed.low.copy()
        high = allowed.high.copy()
        has_gap = np.zeros(len(low), bool)
        for row, listed in positions.items():
            low[row] = np.fmax(low[row], listed.min())
            high[row] = np.fmin(high[row], listed.max())
            needed = np.arange(np.ceil(low[row]), high[row] + 0.5)
            has_gap[row] = not np.isin(needed, listed).all()
        self.faults += blame(self.net, table, has_gap, "its table skips a position in its range. Add the row")
        return Range(low, high)

    def _group(self, key: str, free: Bool, allowed: Range, is_integer: Bool | bool = False) -> ControlGroup:
        """Return the free rows. All arguments have a value for each row of the table."""
        table, column = key.split(".")
        crossed = free & (allowed.low > allowed.high)
        self.faults += blame(self.net, table, crossed, f"the least {column} is above the greatest. Mend them")
        rows = np.flatnonzero(free)
        is_integer = np.broadcast_to(is_integer, free.shape)
        return ControlGroup(key, rows, allowed.low[rows], allowed.high[rows], is_integer[rows])

    def _note(self, table: str, rows: Bool, remark: str) -> None:
        self.notes += blame(self.net, table, rows, remark)
