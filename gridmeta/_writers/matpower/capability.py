"""pandapower's capability curves as MATPOWER's: a box, and one straight line above and one below."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..._grid.network.elements import Net, flags, label, numbers
from ..._grid.network.validate import blame

# A line that misses the curve by less than this misses it by rounding alone.
_TOLERANCE_MVAR = 1e-8
# How far beyond its points a curve is followed if P has no limit. It is level there, so any distance does.
_BEYOND_MW = 1.0
_COLUMNS = ("PC1", "PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX")


class _UpperBound(NamedTuple):
    """Q <= min(box_mvar, the line from first_mvar at the least P to last_mvar at the greatest)."""

    box_mvar: float
    first_mvar: float
    last_mvar: float
    is_exact: bool


def add_capability_curves(net: Net, table: str, gen: pd.DataFrame, unseen: list[str]) -> None:
    """Give a table's generator rows their curves, which as in pandapower replace the limits on Q."""
    gen[list(_COLUMNS)] = 0.0
    if "q_capability_characteristic" not in net:
        return
    has_curve = flags(net, table, "reactive_capability_curve")
    if table == "sgen":
        has_curve &= flags(net, table, "controllable")
    is_inexact = np.zeros(len(gen), bool)
    for row in np.flatnonzero(has_curve).tolist():
        p_mw, q_min_mvar, q_max_mvar = _corners(net, table, row, gen.PMIN[row], gen.PMAX[row])
        top = _upper_bound(p_mw, q_max_mvar)
        mirrored_bottom = _upper_bound(p_mw, -q_min_mvar)
        is_inexact[row] = not (top.is_exact and mirrored_bottom.is_exact)
        gen.loc[row, "QMAX"] = top.box_mvar
        gen.loc[row, "QMIN"] = -mirrored_bottom.box_mvar
        if np.ptp(q_min_mvar) or np.ptp(q_max_mvar):
            gen.loc[row, ["PC1", "PC2"]] = [p_mw[0], p_mw[-1]]
            gen.loc[row, ["QC1MAX", "QC2MAX"]] = [top.first_mvar, top.last_mvar]
            gen.loc[row, ["QC1MIN", "QC2MIN"]] = [-mirrored_bottom.first_mvar, -mirrored_bottom.last_mvar]
    unseen += blame(net, table, is_inexact, "the capability curve is narrowed to two straight lines")


def _corners(net: Net, table: str, row: int, low_mw: float, high_mw: float) -> tuple[Float, Float, Float]:
    """Return P and the least and greatest Q, at the ends of the range of P and at the points between."""
    curves = net.q_capability_characteristic
    number = numbers(net, table, "id_q_capability_characteristic")[row]
    if number not in curves.index:
        raise InputError(
            f"{label(net, table, row)}: net.q_capability_characteristic has no curve {number:g}. Mend "
            "id_q_capability_characteristic."
        )
    bottom = curves.at[int(number), "q_min_characteristic"]
    top = curves.at[int(number), "q_max_characteristic"]
    # runpp reads a curve at p_mw before scaling.
    scaling = numbers(net, table, "scaling", 1.0)[row] or 1.0
    points_mw = np.union1d(bottom.x_vals, top.x_vals) * scaling

    if not np.isfinite(low_mw):
        low_mw = min(points_mw.min(), high_mw) - _BEYOND_MW
    if not np.isfinite(high_mw):
        high_mw = max(points_mw.max(), low_mw) + _BEYOND_MW
    p_mw = np.union1d([low_mw, high_mw], points_mw[(points_mw > low_mw) & (points_mw < high_mw)])
    return p_mw, bottom(p_mw / scaling), top(p_mw / scaling)


def _upper_bound(p_mw: Float, q_mvar: Float) -> _UpperBound:
    """Return the box and the line that give these corners, or else a line that stays below them."""
    box_mvar = float(q_mvar.max())
    if not np.ptp(q_mvar):
        return _UpperBound(box_mvar, box_mvar, box_mvar, is_exact=True)

    slopes = np.diff(q_mvar) / np.diff(p_mw)
    steepest = np.abs(slopes).argmax()
    line_mvar = q_mvar[steepest] + slopes[steepest] * (p_mw - p_mw[steepest])
    # The line may meet the box between two corners, which shows midway between them.
    checked_mw = np.append(p_mw, (p_mw[:-1] + p_mw[1:]) / 2)
    bound_mvar = np.minimum(np.interp(checked_mw, p_mw, line_mvar), box_mvar)
    is_exact = np.allclose(bound_mvar, np.interp(checked_mw, p_mw, q_mvar), rtol=0, atol=_TOLERANCE_MVAR)
    if not is_exact:
        chord_mvar = np.interp(p_mw, p_mw[[0, -1]], q_mvar[[0, -1]])
        line_mvar = chord_mvar - (chord_mvar - q_mvar).max()
    return _UpperBound(box_mvar, line_mvar[0], line_mvar[-1], is_exact)
