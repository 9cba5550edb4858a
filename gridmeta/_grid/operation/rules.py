"""Limits and powers as linear forms over the kernel's slots."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..network.elements import SIDES, label, numbers
from ..powerflow import kernel
from ..powerflow.flows import LOSSY_TABLES
from ..powerflow.input_map import InputMap, present_values
from ..powerflow.slots import LinearForms
from .costs import Power
from .limit_groups import LimitGroup
from .limits import Limits

_UNLIMITED_PU = 1e7  # stands in for a missing Q limit when machines share a node


class Rule(NamedTuple):
    """low <= form <= high, in p.u."""

    forms: LinearForms
    low: Float
    high: Float
    is_size: Bool  # the form is the size of a current or an apparent power, which solvers had better square
    is_power: Bool  # p.u. of the base power, not of a voltage, a rating or a radian
    names: Callable[[], list[str]]  # slow on a large net, and seldom needed


class Readings:
    """Builds the forms for a input_map that echoes its inputs."""

    def __init__(self, input_map: InputMap, limits: Limits) -> None:
        self.grid, self.slots, self.limits = input_map.grid, input_map.slots, limits
        places = [(key, row) for key, rows in input_map.inputs for row in rows.tolist()]
        self._echo = dict(zip(places, input_map.slots.echo.tolist(), strict=True))
        self.q_range_pu = np.clip(
            np.array(limits.machine_q_mvar) / self.grid.base_mva,
            -_UNLIMITED_PU,
            _UNLIMITED_PU,
        )

    def is_live(self, powers: list[Power]) -> Bool:
        columns = {table: "from_bus" if table == "dcline" else "bus" for table, _, _ in powers}
        nodes = {table: self.grid.nodes_of(table, column) for table, column in columns.items()}
        return np.array([nodes[table][row] >= 0 for table, row, _ in powers], dtype=bool)

    def powers(self, powers: list[Power]) -> LinearForms:
        """Return live elements' powers in MW or Mvar, each in its own sign."""
        total = LinearForms.zeros(len(powers))
        for table, column in dict.fromkeys((table, column) for table, _, column in powers):
            mine = np.array(
                [i for i, power in enumerate(powers) if (power.table, power.column) == (table, column)]
            )
            part = self._power(table, np.array([powers[i].row for i in mine]), column)
            offset = np.bincount(mine, part.offset, len(powers)).astype(float)
            total = total.plus(LinearForms(mine[part.row], part.slot, part.weight, offset))
        return total

    def _power(self, table: str, rows: Int, column: str) -> LinearForms:
        if table in ("gen", "ext_grid", "dcline"):
            machines = self.grid.machines_of("dcline_from" if table == "dcline" else table)[rows]
            form = (
                self.slots.machine_p(machines)
                if column == "p_mw"
                else self.slots.machine_q(machines, *self.q_range_pu)
            )
            return form.scaled(self.grid.base_mva * (-1 if table == "dcline" else 1))
        key = f"{table}.{column}"
        echo = np.array([self._echo.get((key, row), 0) for row in rows.tolist()])
        return LinearForms.of(
            echo, (echo > 0).astype(float), np.where(echo > 0, 0.0, present_values(self.grid, key, rows))
        )

    def losses_mw(self) -> LinearForms:
        grid = self.grid
        branches = np.concatenate(
            [np.empty(0, int), *(grid.source.branches_of.get(t, np.empty(0, int)) for t in LOSSY_TABLES)]
        )
        flows = LinearForms.of(
            self.slots.branch([[kernel.FLOW_P], [kernel.FLOW_P + 1]], branches[branches >= 0])
        )
        links = self.slots.machine_p(
            np.flatnonzero(np.isin(grid.machines.table, ["dcline_from", "dcline_to"]))
        )
        return LinearForms.stack([flows, links.scaled(-1.0)]).summed().scaled(grid.base_mva)

    def deviations_pu(self) -> LinearForms:
        """vm - 1 at each bus whose voltage no machine holds."""
        return LinearForms.of(
            self.slots.node(kernel.VM, self.grid.node_of_bus[load_buses(self.limits)]), 1.0, -1.0
        )

    def ties(self) -> tuple[list[str], list[Power], Float]:
        """Return the elements whose Q is a fixed multiple of their P: names, both powers of each, multiples."""
        net, names, powers, ratios = self.grid.net, [], [], []
        for table in ("gen", "sgen", "ext_grid", "load", "storage"):
            if "q_mvar_per_mw" in net[table].columns:
                ratio = numbers(net, table, "q_mvar_per_mw")
                for row in np.flatnonzero(np.isfinite(ratio) & (self.grid.nodes_of(table) >= 0)).tolist():
                    names.append(f"{label(net, table, row)} q_mvar_per_mw")
                    powers += [Power(table, row, "p_mw"), Power(table, row, "q_mvar")]
                    ratios.append(ratio[row])
        return names, powers, np.array(ratios)

    def rules(self, set_nodes: Int) -> Rule:
        """Return all limits but those of voltages that are controls, which their bounds keep."""
        low, high = self.limits.node_vm_pu()
        nodes = np.setdiff1d(np.flatnonzero(np.isfinite(low) | np.isfinite(high)), set_nodes)
        parts = [(LinearForms.of(self.slots.node(kernel.VM, nodes)), low[nodes], high[nodes], False, False)]
        for group in self.limits.groups:
            for forms, rows, is_size in self._forms(group):
                is_power = group.quantity in ("p_mw", "q_mvar", "s_mva")
                parts.append(
                    (forms, group.low[rows] / group.unit, group.high[rows] / group.unit, is_size, is_power)
                )
        _, powers, ratios = self.ties()
        if powers:
            tie = self.powers(powers[1::2]).plus(self.powers(powers[::2]).scaled(-ratios))
            parts.append((tie.scaled(1 / self.grid.base_mva), 0 * ratios, 0 * ratios, False, True))
        counts = [len(part[1]) for part in parts]
        blocks, lows, highs, sizes, are_powers = zip(*parts, strict=True)
        return Rule(
            LinearForms.stack(blocks),
            np.concatenate(lows),
            np.concatenate(highs),
            np.repeat(sizes, counts),
            np.repeat(are_powers, counts),
            partial(self._names, nodes),
        )

    def _names(self, nodes: Int) -> list[str]:
        names = [f"{self.grid.node_label(node)} vm_pu" for node in nodes]
        for group in self.limits.groups:
            for terminal, (_, rows, is_size) in enumerate(self._forms(group)):
                side = SIDES[group.table][terminal] if is_size else ""
                names += [self.limits.name(group, row, side).replace("  ", " ") for row in group.rows[rows]]
        return names + self.ties()[0]

    def _forms(self, group: LimitGroup) -> Iterator[tuple[LinearForms, Bool, bool]]:
        """Yield forms in p.u. for the chosen rows of a group; a branch has one for each terminal."""
        grid, slots, every = self.grid, self.slots, np.ones(len(group.rows), bool)
        if group.quantity == "q_mvar":
            yield slots.node_q(group.rows), every, False
        elif group.quantity == "p_mw":
            yield slots.machine_p(grid.machines_of(group.table)[group.rows]), every, False
        elif group.quantity == "angle_degree":
            yield (
                LinearForms.of(slots.branch(kernel.ANGLE, grid.terminals(group.table)[0][0, group.rows])),
                every,
                False,
            )
        elif group.quantity != "vm_pu":
            branches, ends = (part[:, group.rows] for part in grid.terminals(group.table))
            weights, kind = np.ones(branches.shape), kernel.FLOW_S
            if group.quantity == "loading_percent":
                percent, by_current = grid.loading_percent_per_pu(group.table)
                weights, kind = percent[:, group.rows] / 100, kernel.FLOW_I if by_current else kernel.FLOW_S
            for branch, end, weight in zip(branches, ends, weights, strict=True):
                live = branch >= 0
                yield LinearForms.of(slots.branch(kind + end[live], branch[live]), weight[live]), live, True


def load_buses(limits: Limits) -> Bool:
    nodes = limits.grid.node_of_bus
    return (nodes >= 0) & ~limits.grid.held[nodes]
