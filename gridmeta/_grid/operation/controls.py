"""The set points that a dispatch may change, their bounds, and writing them into a net."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float, Int
from ..network.elements import Net, flags, label, numbers
from ..network.pandapower_internals import reactive_limits_mvar
from ..network.taps import TapChangers, table_rows
from ..network.validate import blame, refuse
from ..powerflow.input_map import SCALED_KEYS, VOLTAGE_KEYS, Input, present_values
from .limits import Limits

_NO_LIMIT = 1e8  # a bound this large is somebody's way of writing "none"
_VM_PU = (0.5, 2.0)  # for a set point without limits; runopp allows 0 to 2


class Group(NamedTuple):
    key: str
    rows: Int
    low: Float
    high: Float
    whole: Bool


class Controls:
    """A power counts as delivered, after `scaling`. The machines of a node share one voltage control."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self.grid, self.net = limits, limits.grid, limits.grid.net
        self.notes: list[str] = []
        self._faults: list[str] = []
        groups = [*self._powers(), *self._dclines(), *self._voltages(), *self._taps(), self._shunts()]
        refuse(self._faults)
        groups = [group for group in groups if len(group.rows)]
        self.inputs = [Input(group.key, group.rows) for group in groups]
        self.places = [(group.key, row) for group in groups for row in group.rows.tolist()]
        low, high, whole = (
            np.concatenate([np.empty(0), *(group[part] for group in groups)]) for part in (2, 3, 4)
        )
        self.whole: Bool = whole > 0
        self.is_power: Bool = np.array([key.endswith(("_mw", "_mvar")) for key, _ in self.places], dtype=bool)
        self.is_voltage: Bool = np.array([key in VOLTAGE_KEYS for key, _ in self.places], dtype=bool)
        self.is_open: Bool = ~(np.abs([low, high]) < _NO_LIMIT)  # (2, controls): the net gives no bound
        # No sensible answer moves more power than this, so it closes the box where the net leaves it open.
        given = np.abs([low, high])[~self.is_open & self.is_power]
        used = np.abs([*self.grid.demand, *self.grid.shunt, *self.grid.machines.p]).sum() * self.grid.base_mva
        self.reach_mw = 2 * float(used + given.sum()) or self.grid.base_mva
        self.low: Float = np.where(self.is_open[0], np.where(self.is_voltage, _VM_PU[0], -self.reach_mw), low)
        self.high: Float = np.where(
            self.is_open[1], np.where(self.is_voltage, _VM_PU[1], self.reach_mw), high
        )

    def names(self) -> list[str]:
        return [
            f"{label(self.net, key.partition('.')[0], row)} {key.partition('.')[2]}"
            for key, row in self.places
        ]

    def split(self, x: Float) -> Iterator[tuple[str, Int, Float]]:
        """Yield each key with its rows and its columns of x."""
        first = 0
        for key, rows in self.inputs:
            yield key, rows, x[..., first : first + len(rows)]
            first += len(rows)

    def write(self, net: Net, x: Float) -> None:
        machines = self.grid.machines
        set_pu = np.full(self.grid.nodes, np.nan)
        for key, rows, values in self.split(x):
            table = key.partition(".")[0]
            if key in VOLTAGE_KEYS:
                set_pu[machines.node[self.grid.machines_of(VOLTAGE_KEYS[key])[rows]]] = values
            elif key in SCALED_KEYS:
                scaling = numbers(self.net, table, "scaling", 1.0)[rows]
                _assign(net, f"{table}.scaling", rows[scaling == 0], 1.0)  # or no set point could deliver
                _assign(net, key, rows, values / np.where(scaling == 0, 1.0, scaling))
            else:
                _assign(net, key, rows, values)
        for key, table in VOLTAGE_KEYS.items():
            mine = (machines.table == table) & ~np.isnan(set_pu[machines.node])
            _assign(net, key, machines.row[mine], set_pu[machines.node[mine]])

    def table(self, x: Float, before: Float) -> pd.DataFrame:
        low, high = np.where(self.is_open, np.nan, [self.low, self.high])
        return pd.DataFrame({"control": self.names(), "before": before, "value": x, "min": low, "max": high})

    def _group(self, key: str, free: Bool, low: Float, high: Float, whole: Bool | bool = False) -> Group:
        table, column = key.split(".")
        self._faults += blame(
            self.net, table, free & (low > high), f"the least {column} is above the greatest. Mend them"
        )
        return Group(key, np.flatnonzero(free), low[free], high[free], (free & whole)[free])

    def _range(self, table: str, column: str) -> tuple[Float, Float]:
        if column == "q_mvar":
            return reactive_limits_mvar(self.net, table)
        return numbers(self.net, table, f"min_{column}", -np.inf), numbers(
            self.net, table, f"max_{column}", np.inf
        )

    def _powers(self) -> Iterator[Group]:
        net = self.net
        free = (
            flags(net, "gen", "controllable", True)
            & (self.grid.nodes_of("gen") >= 0)
            & ~flags(net, "gen", "slack")
        )
        yield self._group("gen.p_mw", free, *self._range("gen", "p_mw"))
        for table in ("sgen", "load", "storage"):
            free = flags(net, table, "controllable")
            if free.any():
                free &= self.grid.nodes_of(table) >= 0
                stopped = free & (numbers(net, table, "scaling") == 0)
                self.notes += blame(
                    net, table, stopped, "controllable, so the result has scaling 1 in place of 0"
                )
                for column in ("p_mw", "q_mvar"):
                    low, high = self._range(table, column)
                    if not {f"min_{column}", f"max_{column}"} & set(net[table].columns):
                        self.notes += blame(
                            net, table, free, f"{column} stays as it is, for want of min_ and max_{column}"
                        )
                        low = high = present_values(self.grid, f"{table}.{column}", np.arange(len(free)))
                    yield self._group(f"{table}.{column}", free, low, high)

    def _free_dclines(self) -> Bool:
        live = (self.grid.machines_of("dcline_from") >= 0) & (self.grid.machines_of("dcline_to") >= 0)
        return live & flags(self.net, "dcline", "controllable", True)

    def _dclines(self) -> Iterator[Group]:
        """As in runopp, power flows one way up to max_p_mw, unless min_p_mw says otherwise."""
        most, least = numbers(self.net, "dcline", "max_p_mw", np.inf), numbers(self.net, "dcline", "min_p_mw")
        backward = np.isnan(least) & (numbers(self.net, "dcline", "p_mw") < 0)
        low, high = np.where(backward, -most, np.nan_to_num(least)), np.where(backward, 0.0, most)
        # At exactly zero, runpp books the fixed loss at the other end.
        low = np.where((low == 0) & (high > 0), np.minimum(high, 1e-9), low)
        yield self._group("dcline.p_mw", self._free_dclines(), low, high)

    def _voltages(self) -> Iterator[Group]:
        grid, machines = self.grid, self.grid.machines
        willing = np.zeros(len(machines.node), bool)
        for table in VOLTAGE_KEYS.values():
            free = (
                self._free_dclines()
                if "dcline" in table
                else flags(self.net, table, "controllable", table == "gen")
            )
            willing[machines.table == table] = free[machines.row[machines.table == table]]
        leads = np.zeros(len(machines.node), bool)
        leads[np.unique(machines.node, return_index=True)[1]] = True
        leads &= np.bincount(machines.node, ~willing)[machines.node] == 0
        low, high = self.limits.node_vm_pu()
        low = np.where(low < np.minimum(high, _VM_PU[0]), -np.inf, low)
        for key, table in VOLTAGE_KEYS.items():
            mine = grid.machines_of(table)
            yield self._group(
                key, (mine >= 0) & leads[mine], low[machines.node[mine]], high[machines.node[mine]]
            )

    def _taps(self) -> Iterator[Group]:
        for table in ("trafo", "trafo3w"):
            wanted = flags(self.net, table, "controllable") & flags(self.net, table, "in_service")
            if wanted.any():
                taps = TapChangers(self.grid, table)
                low, high = (numbers(self.net, table, column) for column in ("tap_min", "tap_max"))
                listed = {
                    row: taps.positions(row) for row in np.flatnonzero(wanted & taps.is_tabulated).tolist()
                }
                yield self._stepped(f"{table}.tap_pos", wanted, taps.why_idle, low, high, listed)

    def _shunts(self) -> Group:
        net, live = self.net, self.grid.nodes_of("shunt") >= 0
        wanted = flags(net, "shunt", "controllable") & flags(net, "shunt", "in_service")
        tabulated = flags(net, "shunt", "step_dependency_table")
        listed = {
            row: table_rows(net, "shunt", row)["step"].to_numpy(float)
            for row in np.flatnonzero(wanted & tabulated).tolist()
        }
        unrated = ~tabulated & (numbers(net, "shunt", "p_mw") == 0) & (numbers(net, "shunt", "q_mvar") == 0)
        why_idle = np.select([~live, unrated], ["it has no supply", "its p_mw and q_mvar are zero"], "")
        return self._stepped(
            "shunt.step", wanted, why_idle, np.zeros(len(live)), numbers(net, "shunt", "max_step"), listed
        )

    def _stepped(
        self,
        key: str,
        wanted: Bool,
        why_idle: np.ndarray,
        low: Float,
        high: Float,
        listed: dict[int, Float],
    ) -> Group:
        table, column = key.split(".")
        continuous, tabulated = (
            flags(self.net, table, "continuous"),
            np.isin(np.arange(len(low)), list(listed)),
        )
        gaps = np.zeros(len(low), bool)
        for row, positions in listed.items():
            low[row], high[row] = np.fmax(low[row], positions.min()), np.fmin(high[row], positions.max())
            gaps[row] = not np.isin(np.arange(np.ceil(low[row]), high[row] + 0.5), positions).all()
        self._faults += blame(self.net, table, gaps, "its table skips a position in its range. Add the row")
        self.notes += blame(
            self.net, table, tabulated & continuous, "it follows a table, so it moves in whole steps"
        )
        unranged = "max_step is not set" if table == "shunt" else "tap_min or tap_max is not set"
        why_idle = np.where((why_idle == "") & ~np.isfinite(high - low), unranged, why_idle)
        for reason in sorted(set(why_idle[wanted]) - {""}):
            self.notes += blame(
                self.net, table, wanted & (why_idle == reason), f"{column} cannot act, because {reason}"
            )
        return self._group(key, wanted & (why_idle == ""), low, high, tabulated | ~continuous)


def _assign(net: Net, key: str, rows: Int, values: Float | float) -> None:
    table, column = key.split(".")
    if len(rows):
        whole = numbers(net, table, column)
        whole[rows] = values
        net[table][column] = whole
