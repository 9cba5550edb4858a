"""Lets the batched power flow supply a dispatch model's voltages, in place of a search over them."""

import dataclasses
from typing import Any

import numpy as np

from .._core.arrays import Complex, Float
from .._core.result import Result
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.operation.verify import grid_figures
from .._grid.powerflow.engine import Engine
from .._grid.powerflow.slots import LinearForms
from .._pyomo.compile.state import State
from .opf import OptimalPowerFlow
from .power_flow import set_points
from .report import VerifiedNet, verified_copy

# Finite differences of the user's expressions need power flows that are exact to rounding.
_MISMATCH_PU = 1e-12


class PowerFlowState:
    """The hook of `_pyomo.compile.state` for a dispatch model.

    Attributes
    ----------
    no_load_va : ndarray of shape (nodes,)
        The angles that the slacks and the phase shifts alone give, in radians and not wrapped round.
    """

    def __init__(self, opf: OptimalPowerFlow) -> None:
        self.opf = opf
        self._engine = Engine(opf.input_map, LinearForms.zeros(0), _MISMATCH_PU)
        self.no_load_va = self._engine.cold.angles(opf.input_map.present_features[None], loaded=False)[0]

    def bind(self, block: Any) -> State | None:
        """Return what follows from the controls; None if the user has deactivated one of the AC equations."""
        equations = [*block.p_balance.values(), *block.q_balance.values(), *block.held_voltage.values()]
        if not all(equation.active for equation in equations):
            return None
        voltages = [*block.node_vm_pu.values(), *block.node_va_rad.values()]
        return State(list(block.control.values()), voltages, equations, self.solve, self.finish)

    def solve(self, x: Float) -> Float:
        """Return, for each row of controls, all nodes' magnitudes and then the angles of all but the slacks."""
        voltage = self._voltages(x)
        va = self.no_load_va + np.angle(voltage * np.exp(-1j * self.no_load_va))
        return np.hstack([np.abs(voltage), va[:, : self.opf.grid.free]])

    def _voltages(self, x: Float) -> Complex:
        return self._engine.voltages(set_points(self.opf, self._engine, x))

    def verified_net(self, x: Float) -> VerifiedNet:
        """Return a copy of the net with these controls, solved by runpp."""
        return verified_copy(self.opf, x, self._voltages(x[None])[0])

    def finish(self, result: Result, x: Float) -> Result:
        """Have runpp confirm the voltages. The constraints that rest on them are the user's to change."""
        net, verdict, notes = self.verified_net(x)
        notes = [*result.notes, *notes]
        if not verdict.difference_pu <= TOLERANCE_PU:  # NaN if either power flow diverged
            notes.append("runpp does not confirm the voltages at these set points.")
            return dataclasses.replace(result, net=net, feasible=False, notes=notes)
        figures = grid_figures(net) | {"runpp_difference_pu": verdict.difference_pu}
        return dataclasses.replace(result, net=net, figures=figures, notes=notes)
