"""The independent check: pandapower's own power flow."""

import pandapower

from .elements import Net
from .pandapower_internals import translated_errors


def run_pandapower(net: Net, enforce_q_lims: bool = False) -> bool:
    """Solve the net in place from runpp's own start; return whether that converged."""
    with translated_errors():
        try:
            # pandapower compiles its numba kernels anew in every process, which takes longer than they save here.
            pandapower.runpp(
                net, enforce_q_lims=enforce_q_lims, max_iteration=30, numba=False, lightsim2grid=False
            )
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            return False
    return True
