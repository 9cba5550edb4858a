"""The independent check, pandapower's own power flow, and the figures read from it."""

import numpy as np
import pandapower
import pandas as pd

from ..network.elements import Net
from ..network.pandapower_internals import translated_errors
from ..powerflow.flows import SolvedNet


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


def grid_figures(solved: Net) -> dict[str, float]:
    state = SolvedNet(solved)
    low, high = np.nanmin(state.vm_pu), np.nanmax(state.vm_pu)
    return {"losses_mw": float(state.losses_mw[0]), "min_vm_pu": float(low), "max_vm_pu": float(high)}


def bus_table(solved: Net) -> pd.DataFrame:
    names = ["" if pd.isna(name) else str(name) for name in solved.bus["name"]]
    state = SolvedNet(solved)
    columns = {column: state[f"bus.{column}"][0] for column in ("vm_pu", "va_degree", "p_mw", "q_mvar")}
    return pd.DataFrame({"bus": solved.bus.index, "name": names, **columns})
