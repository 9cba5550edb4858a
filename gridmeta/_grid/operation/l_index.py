"""The L-index of Kessel and Glavitsch (1986): how near a network is to voltage collapse, from 0 to about 1.

With the nodes G whose voltage a machine holds, and the others L, the voltages without any demand are

    W_L = -inv(Y_LL) Y_LG V_G.

A bus's index is |1 - W / V|, and the network's is the largest among the buses in L. Shunts are part of Y.
"""

import numpy as np
from scipy.sparse.linalg import splu

from ..._core.arrays import Bool, Complex, Float
from ..network.elements import Net
from ..network.model import Grid
from ..network.pandapower_internals import solved_voltages
from ..powerflow import kernel_l_index
from ..powerflow.input_map import InputMap
from ..powerflow.kernel_setup import make_layout, make_scratch
from ..powerflow.slots import LinearForms


def indexed_nodes(grid: Grid) -> Bool:
    """Return which nodes have an index: the buses whose voltage no machine holds."""
    return ~grid.held & (grid.bus_of_node >= 0)


def unloaded_voltages(grid: Grid, voltage: Complex) -> Complex:
    """Return W for all nodes, with the net's own taps and shunts; NaN in L if Y_LL is singular."""
    loads = np.flatnonzero(~grid.held)
    unloaded = np.where(grid.held, voltage, 0.0)
    if len(loads):
        rows = grid.ybus[loads]
        try:
            unloaded[loads] = splu(rows[:, loads].tocsc()).solve(-(rows @ unloaded))
        except RuntimeError:  # an exact resonance
            unloaded[loads] = np.nan
    return unloaded


def l_index_of(solved: Net) -> float:
    """Return the index of a net that runpp has just solved, from pandapower's admittances and voltages."""
    grid = Grid(solved, distributed_slack=False)  # unless the net stores the option
    voltage = solved_voltages(solved)[grid.order]
    by_node = np.abs(1 - unloaded_voltages(grid, voltage) / voltage)
    return float(by_node[indexed_nodes(grid)].max(initial=0.0))


class PopulationLIndex:
    """The index of many solved candidates, each with its own taps and shunts."""

    def __init__(self, input_map: InputMap) -> None:
        self._input_map = input_map
        self._layout = make_layout(input_map, LinearForms.zeros(0), tolerance_pu=1.0)  # nothing is iterated
        self._is_counted = indexed_nodes(input_map.grid)

    def __call__(self, inputs: Float, voltages: Float) -> Float:
        """Return shape (n,), for rows of inputs and rows of E, F and VM."""
        index = np.empty(len(inputs))
        kernel_l_index.solve(
            self._layout,
            make_scratch(self._input_map),
            self._input_map.features(inputs),
            np.arange(len(inputs)),
            np.ascontiguousarray(voltages),
            self._is_counted,
            index,
        )
        return index
