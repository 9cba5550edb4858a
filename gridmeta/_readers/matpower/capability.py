"""MATPOWER's capability curves in pandapower's form.

In MATPOWER, two straight lines bound a generator's Q over its whole range of P, together with the box::

    Q <= min(QMAX, QC1MAX + (QC2MAX - QC1MAX) (P - PC1) / (PC2 - PC1))
    Q >= max(QMIN, QC1MIN + (QC2MIN - QC1MIN) (P - PC1) / (PC2 - PC1))

In pandapower a curve is a list of points, and replaces the box. So the points follow whichever is tighter.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower.control import Characteristic

from ..._core.arrays import Float
from ..._core.errors import listing
from .case import Case
from .tables import Columns

# Where a curve ends if P has no limit. It is more than any machine's power.
_FAR_MW = 1e6
# A line that only touches the box must not count as cutting it for a rounding error.
_TOLERANCE_MVAR = 1e-9
_CURVE_COLUMNS = ["QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX"]


class _Side(NamedTuple):
    """The upper or lower line of a curve: ``Q = q_at_zero_mvar + mvar_per_mw P``."""

    q_at_zero_mvar: float
    mvar_per_mw: float

    def __call__(self, p_mw: Float) -> Float:
        return self.q_at_zero_mvar + self.mvar_per_mw * p_mw

    def meets(self, other: "_Side") -> float:
        """Return the P at which two lines cross; NaN for parallel ones."""
        if self.mvar_per_mw == other.mvar_per_mw:
            return np.nan
        return (other.q_at_zero_mvar - self.q_at_zero_mvar) / (self.mvar_per_mw - other.mvar_per_mw)


class Capability(NamedTuple):
    """The corners of the region in which a generator may run, by rising P."""

    p_mw: Float
    q_min_mvar: Float
    q_max_mvar: Float

    @property
    def is_sloped(self) -> bool:
        """Whether the range of Q depends on P."""
        return bool(max(np.ptp(self.q_min_mvar), np.ptp(self.q_max_mvar)) > _TOLERANCE_MVAR)


def capabilities(case: Case) -> dict[int, Capability]:
    """Return the region of each generator whose curve cuts into its box, by its row in the file."""
    gen = case.gen[case.gen.PC1 != case.gen.PC2]
    is_blank = (gen[_CURVE_COLUMNS] == 0).all(axis=1)
    if is_blank.any():
        warnings.warn(
            f"{case.source}: mpc.gen, row {listing(gen.index[is_blank])}: PC1 and PC2 are given, but QC1MIN "
            "to QC2MAX are all 0. That is taken for no capability curve.",
            stacklevel=2,
        )
    is_infinite = ~np.isfinite(gen[_CURVE_COLUMNS]).all(axis=1)
    case.refuse("gen", is_infinite, "the capability curve has an infinite point. Give a number.")

    regions = {unit.Index: _region(unit) for unit in gen[~is_blank].itertuples()}
    empty_rows = [row for row, region in regions.items() if not len(region.p_mw)]
    case.refuse(
        "gen",
        case.gen.in_service & case.gen.index.isin(empty_rows),
        "the capability curve leaves no point within the limits on P and Q. Mend PC1 to QC2MAX.",
    )
    return {row: region for row, region in regions.items() if _cuts_box(region, gen.loc[row])}


def _region(unit: Any) -> Capability:
    """Return the corners of one generator's region; none if it is empty."""
    top = _side(unit, unit.QC1MAX, unit.QC2MAX)
    bottom = _side(unit, unit.QC1MIN, unit.QC2MIN)
    box_sides = [_Side(unit.QMIN, 0.0), _Side(unit.QMAX, 0.0)]
    crossings_mw = [top.meets(bottom)] + [line.meets(side) for line in (top, bottom) for side in box_sides]

    lowest_mw = max(unit.PMIN, -_FAR_MW)
    highest_mw = min(unit.PMAX, _FAR_MW)
    inner_mw = [p_mw for p_mw in crossings_mw if lowest_mw < p_mw < highest_mw]
    p_mw = np.unique([lowest_mw, *inner_mw, highest_mw])
    # Crossings that differ by rounding alone would make a segment of no width.
    is_repeat = np.append(np.isclose(p_mw[:-1], p_mw[1:], rtol=1e-12, atol=1e-12), False)
    p_mw = p_mw[~is_repeat]

    q_min_mvar = np.maximum(bottom(p_mw), unit.QMIN)
    q_max_mvar = np.minimum(top(p_mw), unit.QMAX)
    # Beyond the P at which the two bounds meet, no Q is left.
    is_open = q_min_mvar <= q_max_mvar + _TOLERANCE_MVAR
    q_min_mvar = np.minimum(q_min_mvar, q_max_mvar)
    return Capability(p_mw[is_open], q_min_mvar[is_open], q_max_mvar[is_open])


def _side(unit: Any, first_mvar: float, second_mvar: float) -> _Side:
    mvar_per_mw = (second_mvar - first_mvar) / (unit.PC2 - unit.PC1)
    return _Side(first_mvar - mvar_per_mw * unit.PC1, mvar_per_mw)


def _cuts_box(region: Capability, unit: pd.Series) -> bool:
    cuts_top = (region.q_max_mvar < unit.QMAX - _TOLERANCE_MVAR).any()
    cuts_bottom = (region.q_min_mvar > unit.QMIN + _TOLERANCE_MVAR).any()
    return bool(cuts_top or cuts_bottom)


def with_capabilities(gen: pd.DataFrame, regions: dict[int, Capability]) -> pd.DataFrame:
    """Return the generator rows with each box shrunk to fit round its region.

    The new column `curve` has the number of a generator's curve, or NaN, and `has_sloped_curve` says
    whether the box alone would allow too much.
    """
    gen = gen.assign(curve=np.nan, has_sloped_curve=False)
    for number, (row, region) in enumerate(regions.items()):
        gen.loc[row, "QMIN"] = region.q_min_mvar.min()
        gen.loc[row, "QMAX"] = region.q_max_mvar.max()
        if region.p_mw[0] > -_FAR_MW:
            gen.loc[row, "PMIN"] = region.p_mw[0]
        if region.p_mw[-1] < _FAR_MW:
            gen.loc[row, "PMAX"] = region.p_mw[-1]
        gen.loc[row, "has_sloped_curve"] = region.is_sloped
        if len(region.p_mw) > 1:  # at a single P, the box says all
            gen.loc[row, "curve"] = number
    return gen


def curve_columns(gen: pd.DataFrame) -> Columns:
    """Return the columns by which a gen or an sgen refers to its curve."""
    has_curve = gen.curve.notna()
    return {
        "reactive_capability_curve": has_curve,
        "id_q_capability_characteristic": gen.curve,
        "curve_style": ["straightLineYValues" if has_one else None for has_one in has_curve],
    }


def curve_tables(generators: pd.DataFrame, regions: dict[int, Capability]) -> dict[str, pd.DataFrame]:
    """Return the table of the curves' points, and that of the objects which runpp reads."""
    numbers = generators.curve[generators.et != "ext_grid"].dropna()
    curves = {int(number): regions[row] for row, number in numbers.items()}
    if not curves:
        return {}
    points = [
        pd.DataFrame({"id_q_capability_curve": number, **curve._asdict()}) for number, curve in curves.items()
    ]
    characteristics = {
        "id_q_capability_curve": pd.array(list(curves), dtype="Int64"),
        "q_min_characteristic": [_characteristic(c.p_mw, c.q_min_mvar) for c in curves.values()],
        "q_max_characteristic": [_characteristic(c.p_mw, c.q_max_mvar) for c in curves.values()],
    }
    return {
        "q_capability_curve_table": pd.concat(points, ignore_index=True),
        "q_capability_characteristic": pd.DataFrame(characteristics, index=list(curves)),
    }


def _characteristic(p_mw: Float, q_mvar: Float) -> Characteristic:
    # A Characteristic adds itself to a net, and pandapower 3.2 insists on one. An empty dict takes its place.
    return Characteristic({}, p_mw, q_mvar)
