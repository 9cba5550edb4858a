"""The matrix `dcline`."""

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from ..._grid.network.elements import flags, numbers
from ..._grid.network.model import Grid
from ..._grid.network.validate import blame
from ..._grid.operation.control_groups import is_controllable
from .buses import BusNumbers

# The columns that change places when a line is turned round.
_OPPOSITES = [("F_BUS", "T_BUS"), ("VF", "VT"), ("QMINF", "QMINT"), ("QMAXF", "QMAXT")]


def dcline_table(grid: Grid, buses: BusNumbers, unseen: list[str]) -> pd.DataFrame:
    """Return MATPOWER's columns, and `is_turned`.

    MATPOWER's losses hold from F_BUS to T_BUS only, so a lossy line that runs backwards is turned round.
    """
    net = grid.net
    is_live = (grid.machines_of("dcline_from") >= 0) & (grid.machines_of("dcline_to") >= 0)
    dcline = pd.DataFrame(
        {
            "F_BUS": buses.of_elements("dcline", "from_bus"),
            "T_BUS": buses.of_elements("dcline", "to_bus"),
            "BR_STATUS": is_live.astype(int),
            "VF": numbers(net, "dcline", "vm_from_pu", 1.0),
            "VT": numbers(net, "dcline", "vm_to_pu", 1.0),
            "QMINF": numbers(net, "dcline", "min_q_from_mvar", -np.inf),
            "QMAXF": numbers(net, "dcline", "max_q_from_mvar", np.inf),
            "QMINT": numbers(net, "dcline", "min_q_to_mvar", -np.inf),
            "QMAXT": numbers(net, "dcline", "max_q_to_mvar", np.inf),
            "LOSS0": numbers(net, "dcline", "loss_mw", 0.0),
            "LOSS1": numbers(net, "dcline", "loss_percent", 0.0) / 100,
        }
    )
    p_mw = numbers(net, "dcline", "p_mw", 0.0)
    low_mw, high_mw = _range_mw(grid, p_mw)
    is_lossy = ((dcline.LOSS0 != 0) | (dcline.LOSS1 != 0)).to_numpy()
    is_turned = is_lossy & (p_mw < 0)
    for first, second in _OPPOSITES:
        dcline.loc[is_turned, [first, second]] = dcline.loc[is_turned, [second, first]].to_numpy()

    least_mw = np.where(is_turned, -high_mw, low_mw)
    loses_direction = is_lossy & (least_mw < 0)
    dcline["is_turned"] = is_turned
    dcline["PF"] = np.where(is_turned, -p_mw, p_mw)
    dcline["PT"] = dcline.PF * (1 - dcline.LOSS1) - dcline.LOSS0
    dcline["PMIN"] = np.where(loses_direction, 0.0, least_mw)
    dcline["PMAX"] = np.where(is_turned, -low_mw, high_mw)
    dcline["PMAX"] = np.maximum(dcline.PMAX, dcline.PMIN)

    unseen += blame(net, "dcline", is_live, "it counts only after toggle_dcline(mpc, 'on')")
    unseen += blame(net, "dcline", loses_direction, "being lossy, it runs in its present direction only")
    is_cut_off = flags(net, "dcline", "in_service") & ~is_live
    unseen += blame(net, "dcline", is_cut_off, "an end has no supply, so it is out of service")
    return dcline


def _range_mw(grid: Grid, p_mw: Float) -> tuple[Float, Float]:
    """Return the range of each line's p_mw. Without min_p_mw, it keeps its present direction."""
    max_p_mw = numbers(grid.net, "dcline", "max_p_mw", np.inf)
    min_p_mw = numbers(grid.net, "dcline", "min_p_mw")
    only_backward = np.isnan(min_p_mw) & (p_mw < 0)
    low_mw = np.where(only_backward, -max_p_mw, numbers(grid.net, "dcline", "min_p_mw", 0.0))
    high_mw = np.where(only_backward, 0.0, max_p_mw)
    is_free = is_controllable(grid.net, "dcline")
    return np.where(is_free, low_mw, p_mw), np.where(is_free, high_mw, p_mw)
