"""How much load a network can carry, and whether a solution is the operating one."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .._core.arrays import Complex, Int
from .._grid.network.model import Grid
from .._grid.powerflow.engine import Engine
from .._grid.powerflow.fallback import Snapshot
from .._grid.powerflow.input_map import Input, InputMap
from .._grid.powerflow.slots import LinearForms
from .._grid.powerflow.starts import ColdStarts

_LOADS = ("load.p_mw", "load.q_mvar")
_EVERYTHING = (*_LOADS, "sgen.p_mw", "sgen.q_mvar", "storage.p_mw", "storage.q_mvar", "gen.p_mw")
_COLLAPSED_PU = 0.35


class Loadability:
    """The largest factor up to 1 on the loads at which the power flow solves; failing that, on all powers."""

    def __init__(self, grid: Grid) -> None:
        self.factor, self.voltage, self.scaled = 0.0, None, ""
        for self.scaled, keys in (("all loads", _LOADS), ("all loads and generation", _EVERYTHING)):
            self.factor, self.voltage = _climb(grid, keys)
            if self.voltage is not None and self.factor > 0:
                break

    def verdict(self) -> str:
        if self.voltage is None:
            return "It does not solve even without load. Check impedances, ratios, phase shifts and set voltages."
        return f"The largest load factor that solves is {self.factor:.4g}, applied to {self.scaled}."


def _climb(grid: Grid, keys: tuple[str, ...]) -> tuple[float, Complex | None]:
    input_map = InputMap(grid, [Input(key, np.arange(len(grid.net[key.partition(".")[0]]))) for key in keys])
    engine = Engine(input_map, LinearForms.of([]))
    factors = np.append(0.0, np.geomspace(1e-6, 1.0, 255))
    factor, voltage = 0.0, None
    for _ in range(3):
        found = engine.voltages(factors[:, None] * input_map.present, voltage)
        solved = np.flatnonzero(np.isfinite(found).all(axis=1))
        if not len(solved):
            break
        factor, voltage = float(factors[solved[-1]]), found[solved[-1]]
        factors = np.linspace(
            factor, min(1.0, factor + 1.5 * (factors[min(solved[-1] + 1, len(factors) - 1)] - factor)), 32
        )
    # Rounded down, so that the printed factor solves too.
    scale = 10.0 ** (3 - np.floor(np.log10(factor))) if factor > 0 else 1.0
    return float(np.floor(factor * scale) / scale), voltage


def is_low_voltage(input_map: InputMap, voltage: Complex) -> bool:
    """Past the nose of the load curve the Jacobian's determinant has changed its sign.

    Two changes cancel, so a collapsed magnitude counts as well.
    """
    if not input_map.grid.free or np.abs(voltage).min() < _COLLAPSED_PU:
        return bool(input_map.grid.free)
    features = input_map.present_features
    equations = Snapshot(input_map, features)
    unloaded = ColdStarts(input_map).voltages(features[None], loaded=False)[0]
    # With equal magnitudes no current flows, whatever the set points are.
    signs = [_determinant_sign(equations.jacobian(v)) for v in (voltage, unloaded / np.abs(unloaded))]
    return signs[0] * signs[1] < 0


def _determinant_sign(matrix: sparse.csc_array) -> float:
    try:
        factors = splu(matrix)
    except RuntimeError:
        return 0.0
    return float(np.sign(factors.U.diagonal()).prod()) * _parity(factors.perm_r) * _parity(factors.perm_c)


def _parity(permutation: Int) -> int:
    size = len(permutation)
    cycles = connected_components(sparse.csr_array((np.ones(size), permutation, np.arange(size + 1))))[0]
    return -1 if (size - cycles) % 2 else 1
