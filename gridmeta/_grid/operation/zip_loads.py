"""Voltage-dependent loads: what res_load reports for a set point."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..network.elements import numbers
from ..network.model import Grid
from .costs import Power


class VoltageDependence(NamedTuple):
    """How some powers follow their buses' voltages. With the shares i and z of constant current and impedance::

        delivered = set point * (1 + i (vm - 1) + z (vm^2 - 1))

    Both shares are zero for all but voltage-dependent loads.
    """

    nodes: Int
    current: Float
    impedance: Float

    @property
    def is_dependent(self) -> Bool:
        """Whether each power changes with the voltage."""
        return (self.current != 0) | (self.impedance != 0)

    def at(self, positions: Int) -> "VoltageDependence":
        """Return the dependence of some of the powers."""
        return VoltageDependence(self.nodes[positions], self.current[positions], self.impedance[positions])

    def factors(self, vm_pu: Any) -> Any:
        """Return delivered power over set point, given the voltages at `nodes` as arrays or as symbols."""
        return (vm_pu - 1) * self.current + (vm_pu * vm_pu - 1) * self.impedance + 1


def load_dependence(grid: Grid, column: str) -> VoltageDependence:
    """Return how the "p_mw" or the "q_mvar" of each load follows the voltage. A dead load's does not."""
    nodes = grid.nodes_of("load")
    applies = (nodes >= 0) & bool(grid.source.options["voltage_depend_loads"])
    current_percent = numbers(grid.net, "load", f"const_i_{column[0]}_percent", 0.0)
    impedance_percent = numbers(grid.net, "load", f"const_z_{column[0]}_percent", 0.0)
    return VoltageDependence(
        nodes=np.maximum(nodes, 0),
        current=np.where(applies, current_percent / 100, 0.0),
        impedance=np.where(applies, impedance_percent / 100, 0.0),
    )


def voltage_dependence(grid: Grid, powers: list[Power]) -> VoltageDependence:
    """Return how each of these powers follows the voltage."""
    dependence = VoltageDependence(np.zeros(len(powers), int), np.zeros(len(powers)), np.zeros(len(powers)))
    for column in ("p_mw", "q_mvar"):
        positions = [i for i, power in enumerate(powers) if power.key == f"load.{column}"]
        if not positions:
            continue
        own = load_dependence(grid, column).at(np.array([powers[i].row for i in positions]))
        dependence.nodes[positions] = own.nodes
        dependence.current[positions] = own.current
        dependence.impedance[positions] = own.impedance
    return dependence
