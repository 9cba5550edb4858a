"""Reading from a net's columns which set points are controllable, and within what range."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..network.elements import Net, flags, numbers
from ..network.taps import TapChangers, table_rows
from ..network.validate import blame
from ..powerflow.input_map import VOLTAGE_KEYS, present_values
from .capability import has_curve
from .limit_groups import Range, stated_range
from .limits import Limits
from .own_q import OwnQ
from .zip_loads import load_dependence

# The range of a voltage set point that has no limits. runopp allows 0 to 2, but near 0 no power flow solves.
DEFAULT_MIN_VM_PU = 0.5
DEFAULT_MAX_VM_PU = 2.0
# The least power that a dcline sends forward. At exactly zero, runpp books the fixed loss at the other end.
LEAST_FORWARD_MW = 1e-9
# The controls for machines' own Q, each with the name that `Machines.table` gives its machines.
OWN_Q_KEYS = {"ext_grid.q_mvar": "ext_grid", "gen.q_mvar": "gen", "dcline.q_from_mvar": "dcline_from"}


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

    def powers(self, freed_gens: Bool) -> Iterator[ControlGroup]:
        """Yield the P of the machines but the grid's slacks, and the P and Q of sgens, loads and storage.

        `freed_gens` are slacks in the user's net. Their power is free also where no column limits it.
        """
        net = self.net
        free = is_controllable(net, "gen") & (self.grid.nodes_of("gen") >= 0) & ~flags(net, "gen", "slack")
        yield self._injection("gen", "p_mw", free, needs_no_columns=freed_gens)

        machines = self.grid.machines_of("ext_grid")
        free = (machines >= 0) & ~self.grid.machines.is_slack[machines]
        yield self._group("ext_grid.p_mw", free, stated_range(net, "ext_grid", "p_mw"))

        for table in ("sgen", "load", "storage"):
            free = is_controllable(net, table)
            if not free.any():
                continue
            free &= self.grid.nodes_of(table) >= 0
            stopped = free & (numbers(net, table, "scaling") == 0)
            self._note(table, stopped, "controllable, so the result has scaling 1 in place of 0")
            yield self._injection(table, "p_mw", free)
            yield self._injection(table, "q_mvar", free, needs_no_columns=has_curve(net, table))

    def _injection(
        self, table: str, column: str, free: Bool, needs_no_columns: Bool | None = None
    ) -> ControlGroup:
        key = f"{table}.{column}"
        net = self.net
        low, high = stated_range(net, table, column)
        if key in self.grid.source.clipped_keys:  # res_sgen is clipped to the columns, also beside a curve
            low = np.maximum(low, numbers(net, table, f"min_{column}", -np.inf))
            high = np.minimum(high, numbers(net, table, f"max_{column}", np.inf))
        if {f"min_{column}", f"max_{column}"} & set(net[table].columns):
            return self._group(key, free, Range(low, high))

        stays = free if needs_no_columns is None else free & ~needs_no_columns
        self._note(table, stays, f"{column} stays as it is, for want of min_ and max_{column}")
        if table == "load":  # the set point stays, so what is delivered follows the voltage
            free = free & ~load_dependence(self.grid, column).is_dependent
        present = present_values(self.grid, key, np.arange(len(free)))
        return self._group(key, free, Range(np.where(stays, present, low), np.where(stays, present, high)))

    def own_reactive_powers(self, own_q: OwnQ) -> Iterator[ControlGroup]:
        """Yield the Q of the machines that decide their own, each in its element's sign."""
        for key, kind in OWN_Q_KEYS.items():
            machines = self.grid.machines_of(kind)
            supplied = self.limits.machine_q_mvar.at(machines)
            allowed = Range(-supplied.high, -supplied.low) if kind == "dcline_from" else supplied
            yield self._group(key, (machines >= 0) & own_q.is_control[machines], allowed)

    def rows_to_unscale(self, table: str) -> Int:
        """Return the gens or sgens that the result gives a scaling of 1.

        runpp reads a capability curve, and clips to limits, before scaling. A dispatch limits what is delivered.
        """
        net = self.net
        is_free = is_controllable(net, table)
        is_clipped = any(key.startswith(f"{table}.") for key in self.grid.source.clipped_keys)
        follows_curve = has_curve(net, table) & (is_free | (table == "gen"))
        is_scaled = (numbers(net, table, "scaling", 1.0) != 1) & (self.grid.nodes_of(table) >= 0)
        chosen = is_scaled & (follows_curve | (is_free & is_clipped))
        self._note(
            table, chosen, "the result has scaling 1, since runpp would apply the limits before scaling"
        )
        return np.flatnonzero(chosen)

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
