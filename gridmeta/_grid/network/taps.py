"""What a net's tap changers and shunt steps do."""

from typing import Any

import numpy as np

from ..._core.arrays import Bool, Complex, Float, Int
from .elements import flags, numbers, words
from .model import Grid


class TapChangers:
    """The first tap changer of each row of `trafo` or `trafo3w`, classified as runpp treats it."""

    def __init__(self, grid: Grid, table: str) -> None:
        self.grid, self.table, net = grid, table, grid.net
        kind, side = words(net, table, "tap_changer_type"), words(net, table, "tap_side")
        self.neutral = numbers(net, table, "tap_neutral")
        self.percent = numbers(net, table, "tap_step_percent", 0.0)
        self.degree = numbers(net, table, "tap_step_degree", 0.0)
        self.at_star = flags(net, table, "tap_at_star_point")
        branches, ends = grid.terminals(table)
        self.own_branches: Int = branches if table == "trafo3w" else branches[:1]
        winding = np.select([side == "hv", side == "mv"], [0, 1], len(branches) - 1)
        self.branch: Int = branches[winding, np.arange(len(side))]
        self.end: Int = ends[winding, np.arange(len(side))] ^ self.at_star
        has_table = flags(net, table, "tap_dependency_table")
        is_old = "tap_changer_type" not in net[table].columns
        # A second reason to tabulate: no closed form here, so pandapower is asked for each position.
        irregular = is_old | flags(net, table, "tap_dependent_impedance") | (self.at_star & (kind == "Ideal"))
        is_ratio = np.isin(kind, ["Ratio", "Symmetrical"])
        no_star_angle = self.at_star & np.isnan(numbers(net, table, "tap_step_degree"))
        faults = {
            "it is out of service or has no supply": self.branch < 0,
            "tap_side is not set": ~np.isin(side, ["hv", "mv", "lv"]),
            "tap_changer_type is not Ratio, Symmetrical or Ideal": ~(
                has_table | is_old | is_ratio | (kind == "Ideal")
            ),
            "tap_neutral is not set": ~has_table & np.isnan(self.neutral),
            "its step is zero or not set": ~has_table & (self.percent == 0) & (is_ratio | (self.degree == 0)),
            "a tap at the star point needs tap_step_degree, if only 0": ~has_table & no_star_angle,
        }
        self.why_idle: Any = np.select(list(faults.values()), list(faults), "")
        self.acts: Bool = self.why_idle == ""
        self.is_tabulated: Bool = self.acts & (has_table | irregular)
        self.is_ratio: Bool = self.acts & ~self.is_tabulated & is_ratio
        self.is_shifter: Bool = self.acts & ~self.is_tabulated & ~is_ratio
        position = numbers(net, table, "tap_pos")
        self.position: Float = np.where(np.isnan(position), np.nan_to_num(self.neutral), position)
        self._has_table = has_table

    def positions(self, row: int) -> Float:
        """Return the positions of a tabulated changer."""
        net = self.grid.net
        if self._has_table[row]:
            return np.unique(table_rows(net, self.table, row)["step"].to_numpy(float))
        ends = [numbers(net, self.table, column)[row] for column in ("tap_min", "tap_max")] + [
            self.position[row]
        ]
        return np.unique(np.append(np.arange(np.nanmin(ends), np.nanmax(ends) + 1), self.position[row]))

    def tabulate(self, rows: Int) -> list[tuple[Float, Int, Complex]]:
        """Return for each row its positions, its branches and their admittances (positions, branches, 4)."""
        positions = [self.positions(row) for row in rows]
        layers = []
        for step in range(max(map(len, positions), default=0)):
            tap_pos = numbers(self.grid.net, self.table, "tap_pos")
            tap_pos[rows] = [own[min(step, len(own) - 1)] for own in positions]
            layers.append(self.grid.source.admittances_at(self.table, tap_pos))
        branches = [own[own >= 0] for own in self.own_branches.T[rows]]
        return [
            (p, b, np.array([layer[b] for layer in layers[: len(p)]]))
            for p, b in zip(positions, branches, strict=True)
        ]


def table_rows(net: Any, table: str, row: int) -> Any:
    """Return the characteristic of a transformer or shunt, by rising step."""
    steps = net["shunt_characteristic_table" if table == "shunt" else "trafo_characteristic_table"]
    return steps[steps["id_characteristic"] == net[table]["id_characteristic_table"].iat[row]].sort_values(
        "step"
    )


def shunt_scale(grid: Grid) -> Float:
    """Return the admittance in p.u. of one MW of each shunt's rating."""
    bus_kv = grid.base_kv[grid.nodes_of("shunt")]
    rated_kv = numbers(grid.net, "shunt", "vn_kv")
    return np.where(np.isnan(rated_kv), 1.0, bus_kv / rated_kv) ** 2 / grid.base_mva
