"""The batched power flow of a dispatch, whose controls are powers as they are delivered."""

import numpy as np

from .._core.arrays import Complex, Float
from .._grid.powerflow.engine import Engine
from .opf import OptimalPowerFlow

# Each round gains about the share by which a load lowers its own voltage. With fewer, a heavily loaded point
# would count as diverged; more are only spent on points near collapse.
_MAX_ROUNDS = 60


def set_points(opf: OptimalPowerFlow, engine: Engine, x: Float, start: Complex | None = None) -> Float:
    """Return the engine's inputs for rows of controls; NaN where none are found.

    They are x itself, but for a voltage-dependent load. Its set point is ``x / factor(vm)``, where vm depends on
    that set point, so the two are repeated in turn until they agree.
    """
    positions = opf.controls.zip_positions
    if not len(positions):
        return x
    dependence = opf.controls.zip_dependence
    tolerance_mw = engine.tolerance_pu * opf.grid.base_mva

    inputs = x.copy()
    if start is not None:
        inputs[:, positions] /= dependence.factors(np.abs(start[..., dependence.nodes]))
    unsettled = np.arange(len(x))
    for _ in range(_MAX_ROUNDS):
        own_start = start[unsettled] if start is not None and start.ndim == 2 else start
        vm_pu = np.abs(engine.voltages(inputs[unsettled], own_start)[:, dependence.nodes])
        cells = np.ix_(unsettled, positions)
        wanted = x[cells] / dependence.factors(vm_pu)
        change_mw = np.abs(wanted - inputs[cells]).max(axis=1)
        inputs[cells] = wanted
        unsettled = unsettled[change_mw > tolerance_mw]  # false for NaN
        if not len(unsettled):
            return inputs
    inputs[np.ix_(unsettled, positions)] = np.nan
    return inputs
