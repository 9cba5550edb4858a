"""What a net's tap changers and shunt steps do."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Complex, Float, Int
from .elements import Net, flags, numbers, words
from .model import Grid


class TapTable(NamedTuple):
    """One transformer's admittances at each of its positions."""

    positions: Float
    branches: Int  # those of its branches that are live
    admittance: Complex  # shape (positions, branches, 4), in p.u.


class TapChangers:
    """The first tap changer of each row of `trafo` or `trafo3w`, classified as runpp treats it.

    Attributes
    ----------
    position, neutral : ndarray of shape (rows,)
        The present position and the neutral one.
    percent, degree : ndarray of shape (rows,)
        The size and the angle of a step.
    at_star : ndarray of shape (rows,)
        Whether the tap is at the star point's end of its winding.
    branch, end : ndarray of shape (rows,)
        Where the tap acts.
    why_idle : ndarray of str
        Why moving the tap changes nothing; empty if it does.
    is_ratio, is_shifter, is_tabulated : ndarray of shape (rows,)
        A tap that is not idle is one of these: a complex ratio, a pure phase shift, or a table of admittances.
    """

    def __init__(self, grid: Grid, table: str) -> None:
        net = grid.net
        self.grid = grid
        self.table = table
        self.neutral = numbers(net, table, "tap_neutral")
        self.percent = numbers(net, table, "tap_step_percent", 0.0)
        self.degree = numbers(net, table, "tap_step_degree", 0.0)
        self.at_star = flags(net, table, "tap_at_star_point")
        position = numbers(net, table, "tap_pos")
        self.position: Float = np.where(np.isnan(position), np.nan_to_num(self.neutral), position)

        side = words(net, table, "tap_side")
        branches, ends = grid.terminals(table)
        lv_terminal = len(branches) - 1
        terminal = np.select([side == "hv", side == "mv"], [0, 1], lv_terminal)
        rows = np.arange(len(side))
        bus_end = ends[terminal, rows]
        self.branch: Int = branches[terminal, rows]
        self.end: Int = np.where(self.at_star, 1 - bus_end, bus_end)
        self._branches_of_row: Int = branches.T if table == "trafo3w" else branches[:1].T

        kind = words(net, table, "tap_changer_type")
        is_ratio = np.isin(kind, ["Ratio", "Symmetrical"])
        is_ideal = kind == "Ideal"
        is_old_format = "tap_changer_type" not in net[table].columns
        self._has_table = flags(net, table, "tap_dependency_table")
        has_known_kind = self._has_table | is_old_format | is_ratio | is_ideal
        self.why_idle: Any = self._why_idle(side, has_known_kind, is_ratio)

        # For these there is no closed form here, so pandapower is asked for each position.
        is_irregular = (
            is_old_format | flags(net, table, "tap_dependent_impedance") | (self.at_star & is_ideal)
        )
        acts = self.why_idle == ""
        self.is_tabulated: Bool = acts & (self._has_table | is_irregular)
        self.is_ratio: Bool = acts & ~self.is_tabulated & is_ratio
        self.is_shifter: Bool = acts & ~self.is_tabulated & ~is_ratio

    def _why_idle(self, side: Any, has_known_kind: Bool, is_ratio: Bool) -> Any:
        """Return for each row the first reason that holds, or an empty string."""
        uses_steps = ~self._has_table
        has_no_step = (self.percent == 0) & (is_ratio | (self.degree == 0))
        lacks_star_angle = self.at_star & np.isnan(numbers(self.grid.net, self.table, "tap_step_degree"))
        reasons = {
            "it is out of service or has no supply": self.branch < 0,
            "tap_side is not set": ~np.isin(side, ["hv", "mv", "lv"]),
            "tap_changer_type is not Ratio, Symmetrical or Ideal": ~has_known_kind,
            "tap_neutral is not set": uses_steps & np.isnan(self.neutral),
            "its step is zero or not set": uses_steps & has_no_step,
            "a tap at the star point needs tap_step_degree, if only 0": uses_steps & lacks_star_angle,
        }
        return np.select(list(reasons.values()), list(reasons), "")

    def positions(self, row: int) -> Float:
        """Return the rising positions of a tabulated changer: its table's, or its range and the present one."""
        net = self.grid.net
        if self._has_table[row]:
            return np.unique(table_rows(net, self.table, row)["step"].to_numpy(float))
        present = self.position[row]
        known = [numbers(net, self.table, "tap_min")[row], numbers(net, self.table, "tap_max")[row], present]
        whole_range = np.arange(np.nanmin(known), np.nanmax(known) + 1)
        return np.unique(np.append(whole_range, present))

    def tabulate(self, rows: Int) -> list[TapTable]:
        """Ask pandapower for the admittances of these transformers at each of their positions."""
        positions_of = [self.positions(row) for row in rows]
        longest = max(map(len, positions_of), default=0)

        # One conversion moves all of them. Those with fewer positions wait at their last.
        admittances = []
        for step in range(longest):
            tap_pos = numbers(self.grid.net, self.table, "tap_pos")
            tap_pos[rows] = [positions[min(step, len(positions) - 1)] for positions in positions_of]
            admittances.append(self.grid.source.admittances_at(self.table, tap_pos))

        tables = []
        for positions, branches in zip(positions_of, self._branches_of_row[rows], strict=True):
            live = branches[branches >= 0]
            admittance = np.array([admittances[step][live] for step in range(len(positions))])
            tables.append(TapTable(positions, live, admittance))
        return tables


def table_rows(net: Net, table: str, row: int) -> pd.DataFrame:
    """Return the characteristic of a transformer or shunt, by rising step."""
    steps = net["shunt_characteristic_table" if table == "shunt" else "trafo_characteristic_table"]
    own_id = net[table]["id_characteristic_table"].iat[row]
    return steps[steps["id_characteristic"] == own_id].sort_values("step")


def shunt_scale(grid: Grid) -> Float:
    """Return the admittance in p.u. of one MW of each shunt's rating, which holds at its own rated voltage."""
    bus_kv = grid.base_kv[grid.nodes_of("shunt")]
    rated_kv = numbers(grid.net, "shunt", "vn_kv")
    voltage_ratio = np.where(np.isnan(rated_kv), 1.0, bus_kv / rated_kv)
    return voltage_ratio**2 / grid.base_mva
