"""How much load a network can carry, and the sign that a Jacobian changes at that limit."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .._core.arrays import Complex, Int
from .._core.clock import halt_if_late
from .._grid.network.model import Grid
from .._grid.powerflow.engine import Engine
from .._grid.powerflow.input_map import InputMap
from .._grid.powerflow.inputs import whole_column
from .._grid.powerflow.slots import LinearForms

_LOADS = ("load.p_mw", "load.q_mvar")
_GENERATION = ("sgen.p_mw", "sgen.q_mvar", "storage.p_mw", "storage.q_mvar", "gen.p_mw")
# What the load factor multiplies, in the order in which that is tried.
_SCALED_KEYS = {"all loads": _LOADS, "all loads and generation": _LOADS + _GENERATION}

# The first scan is geometric and goes this low, because a load in the wrong unit is off by powers of ten.
_LEAST_FACTOR = 1e-6
# Its factors lie under 6% apart, and each later scan is some twenty times finer. So three scans find the
# factor to about the digits that are shown; fewer factors or scans would show a lower one than solves.
_FIRST_SCAN_FACTORS = 255
_LATER_SCAN_FACTORS = 32
_SCANS = 3
_SHOWN_DIGITS = 4
# A later scan covers this many of the last one's steps: a factor that failed may solve from a nearer start.
_STEPS_RESCANNED = 1.5


class Loadability:
    """The largest factor up to 1 on the loads at which the power flow solves; failing that, on all powers.

    Attributes
    ----------
    factor : float
    voltage : complex ndarray of shape (nodes,), or None
        The solution near that factor; None if the network does not even solve without load.
    scaled : str
        What the factor multiplies, in words.
    """

    def __init__(self, grid: Grid) -> None:
        for scaled, keys in _SCALED_KEYS.items():
            self.scaled = scaled
            self.factor, self.voltage = _largest_factor(grid, keys)
            if self.voltage is not None and self.factor > 0:
                break

    def verdict(self) -> str:
        """Return a note for the user."""
        if self.voltage is None:
            return "It does not solve even without load. Check impedances, ratios, phase shifts and set voltages."
        return f"The largest load factor that solves is {self.factor:.{_SHOWN_DIGITS}g}, applied to {self.scaled}."


def _largest_factor(grid: Grid, keys: tuple[str, ...]) -> tuple[float, Complex | None]:
    """Scan factors on these columns ever more finely, each time starting from the last solution."""
    input_map = InputMap(grid, [whole_column(grid, key) for key in keys])
    engine = Engine(input_map, LinearForms.zeros(0))
    factors = np.append(0.0, np.geomspace(_LEAST_FACTOR, 1.0, _FIRST_SCAN_FACTORS))
    factor = 0.0
    voltage = None
    for _ in range(_SCANS):
        voltages = engine.voltages(factors[:, None] * input_map.present, voltage)
        halt_if_late()  # a late scan gives up on its hardest factors
        solved = np.flatnonzero(np.isfinite(voltages).all(axis=1))
        if not len(solved):
            break
        last = solved[-1]
        factor = float(factors[last])
        voltage = voltages[last]

        next_factor = factors[min(last + 1, len(factors) - 1)]
        end = min(1.0, factor + _STEPS_RESCANNED * (next_factor - factor))
        factors = np.linspace(factor, end, _LATER_SCAN_FACTORS)
    return _rounded_down(factor), voltage


def _rounded_down(factor: float) -> float:
    """Cut a factor to the digits that are shown, so that the printed factor solves too."""
    if factor == 0:
        return 0.0
    scale = 10.0 ** (_SHOWN_DIGITS - 1 - np.floor(np.log10(factor)))
    return float(np.floor(factor * scale) / scale)


def determinant_sign(matrix: sparse.csc_array) -> float:
    """Return 1, -1 or 0: the signs of the LU factors' pivots, times those of their two permutations."""
    try:
        factors = splu(matrix)
    except RuntimeError:  # exactly singular
        return 0.0
    pivot_sign = float(np.sign(factors.U.diagonal()).prod())
    # The two permutations differ only where a pivot is off the diagonal, so this one moves few positions.
    rows_against_columns = factors.perm_r[np.argsort(factors.perm_c)]
    return pivot_sign * _permutation_sign(rows_against_columns)


def _permutation_sign(permutation: Int) -> int:
    """Return 1 or -1 for an even or odd number of swaps. A cycle of k positions takes k - 1."""
    moved = np.flatnonzero(permutation != np.arange(len(permutation)))
    moves = nx.Graph()
    moves.add_edges_from(zip(moved.tolist(), permutation[moved].tolist(), strict=True))
    swaps = len(moved) - nx.number_connected_components(moves)
    return -1 if swaps % 2 else 1
