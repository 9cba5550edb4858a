"""The operating solution: the one that the voltages follow as all powers rise from zero.

The sign of the Jacobian's determinant cannot tell it from the others. Two collapsed feeders cancel, and series
capacitors or ZIP loads change the sign with no collapse.
"""

from enum import Enum

import numpy as np

from .._core.arrays import Complex, Float
from .._core.clock import halt_if_late
from .._grid.network.model import Grid
from .._grid.powerflow.engine import Engine
from .._grid.powerflow.fallback import PowerFlowEquations
from .._grid.powerflow.input_map import InputMap
from .._grid.powerflow.slots import LinearForms
from .diagnosis import determinant_sign
from .pinning import Pins

# Newton's tolerance: far below that of the check, and still above rounding on ordinary networks.
EXACT_PU = 1e-11

# The longest step of the load factor. One step from idle to full load can land below a nose that lies above 1 p.u.
_LONGEST_STEP = 0.25
# The path ends when a step of this share of the factor fails, or of this factor while it is smaller. Less would
# mostly spend more failing steps on a net that has no solution.
_SHORTEST_STEP = 1e-3
# A step that changes a magnitude or a branch's angle by more may have jumped to another solution, and is halved.
# Less needs more steps.
_MOST_CHANGE_PU = 0.15
_MOST_CHANGE_RAD = 0.5
# Solutions that are nowhere further apart are the same. This must exceed the error that the check allows.
_SAME_PU = 1e-4
# With heavy compensation the path can end far above any usable voltage, while another solution is close to the
# idle voltages. That one then counts as operating too. These are the factors for "far" and "close".
_FAR_ABOVE = 1.3
_CLOSE = 1.1
# Without a path, a magnitude below this marks a low-voltage solution. The nose of a load curve can lie near
# 0.5 p.u., so a much higher threshold would condemn the operating solutions of heavily loaded networks.
_COLLAPSED_PU = 0.35


class Kind(Enum):
    """What a solution is, beside the operating one."""

    OPERATING = "operating"
    LOW_VOLTAGE = "low-voltage"
    OTHER = "other"  # no lower, neither at a node nor along a branch


class Continuation:
    """Newton's method on a net, and along the path to it from the idle network. Voltages have shape (nodes,).

    Parameters
    ----------
    grid : Grid
    idle : complex ndarray
        The voltages at which the path begins, which follow the net's set points, ratios and phase shifts.
    """

    def __init__(self, grid: Grid, idle: Complex) -> None:
        self._grid = grid
        self._idle = idle
        self._input_map = InputMap(grid, [], idle_voltage=idle)
        self.engine = Engine(self._input_map, LinearForms.zeros(0), EXACT_PU)
        pinnable = len(self._input_map.pinnable)
        self.no_pins = Pins(np.zeros(pinnable, bool), np.zeros(pinnable))
        self._ends: dict[bytes, Complex] = {}  # by pins

    def newton(self, start: Complex) -> Complex:
        """Return the solution without reactive limits that this start leads to; NaN if there is none."""
        return self.engine.newton_from(self._features(1.0, self.no_pins), start[None])[0]

    def within_limits(self, start: Complex, pins: Pins) -> tuple[Complex, Pins]:
        """Pin machines, beyond these, until none passes a limit. Return the voltages, or NaN, and the last pins."""
        features = self._features(1.0, pins)
        voltage = self.engine.voltages_from(features, start)[0]
        is_pinned, q_pu = self._input_map.pinning(features[0])
        return voltage, Pins(is_pinned > 0, q_pu)

    def end_of_path(self, pins: Pins) -> Complex:
        """Return the operating solution with these machines pinned; NaN if the path ends before full load."""
        key = pins.is_pinned.tobytes() + pins.q_pu.tobytes()
        if key not in self._ends:
            self._ends[key] = self._follow_path(pins)
        return self._ends[key]

    def kind(self, voltage: Complex, pins: Pins) -> Kind:
        """Compare a solution, in which these machines are pinned, with the operating one."""
        operating = self.end_of_path(pins)
        if np.isnan(operating).any():
            return Kind.LOW_VOLTAGE if self._seems_collapsed(voltage, pins) else Kind.OPERATING
        if np.abs(voltage - operating).max() < _SAME_PU:
            return Kind.OPERATING
        if np.abs(operating / self._idle).max() > _FAR_ABOVE and self._is_close_to_idle(voltage):
            return Kind.OPERATING
        is_lower = np.abs(voltage) < np.abs(operating) - _SAME_PU
        collapses_in_branch = self._largest_turn_rad(voltage, operating) > np.pi / 2
        return Kind.LOW_VOLTAGE if is_lower.any() or collapses_in_branch else Kind.OTHER

    def _features(self, load_factor: float, pins: Pins) -> Float:
        features = self._input_map.features(np.array([[load_factor]]))
        self._input_map.pin(features, pins.is_pinned[None], load_factor * pins.q_pu[None])
        return features

    def _follow_path(self, pins: Pins) -> Complex:
        """Raise the load factor from 0 to 1. A step is halved if it fails, and doubled after it succeeds."""
        voltage = self._idle
        factor = 0.0
        step = _LONGEST_STEP
        while factor < 1:
            halt_if_late()
            if step < _SHORTEST_STEP * max(factor, _SHORTEST_STEP):
                return np.full(len(voltage), np.nan, complex)
            step = min(step, 1 - factor)  # steps are powers of two, so the sum is exact
            trial = self.engine.newton_from(self._features(factor + step, pins), voltage[None])[0]
            is_near = np.abs(np.abs(trial) - np.abs(voltage)).max() < _MOST_CHANGE_PU  # false for NaN
            if is_near and self._largest_turn_rad(trial, voltage) < _MOST_CHANGE_RAD:
                voltage = trial
                factor += step
                step = min(2 * step, _LONGEST_STEP)
            else:
                step /= 2
        return voltage

    def _largest_turn_rad(self, voltage: Complex, before: Complex) -> float:
        """Return the largest change of the angle across a branch."""
        change = (voltage / before)[self._grid.ends]
        return float(np.abs(np.angle(change[:, 0] / change[:, 1])).max(initial=0.0))

    def _is_close_to_idle(self, voltage: Complex) -> bool:
        log_factors = np.log(np.abs(voltage / self._idle))
        has_close_magnitudes = np.abs(log_factors).max() < np.log(_CLOSE)
        return bool(has_close_magnitudes and self._largest_turn_rad(voltage, self._idle) < np.pi / 2)

    def _seems_collapsed(self, voltage: Complex, pins: Pins) -> bool:
        """Judge a solution that no path leads to: by its lowest magnitude, and by each island's determinant.

        Past the nose of a load curve, the Jacobian's determinant has the opposite sign to the idle network's.
        """
        if np.abs(voltage).min() < _COLLAPSED_PU:
            return True
        if self._is_close_to_idle(voltage):
            return False
        loaded = PowerFlowEquations(self._input_map, self._features(1.0, pins)[0])
        jacobian = loaded.jacobian(voltage)
        idle_jacobian = PowerFlowEquations(self._input_map, self._features(0.0, pins)[0]).jacobian(self._idle)
        island_of_unknown = np.tile(self._grid.islands, 2)[loaded.unknown]
        for island in np.unique(island_of_unknown):
            own = np.flatnonzero(island_of_unknown == island)
            sign = determinant_sign(jacobian[own][:, own])
            if sign * determinant_sign(idle_jacobian[own][:, own]) < 0:
                return True
        return False
