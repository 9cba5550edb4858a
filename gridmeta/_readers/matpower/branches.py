"""MATPOWER branches as pandapower lines, transformers and impedances with the same four admittances.

A MATPOWER branch is an ideal transformer of ratio N = TAP exp(j SHIFT) at the from end, then a pi section
of series impedance z and total shunt admittance y.
"""

from typing import Any

import numpy as np
import pandas as pd

from .case import Case

Columns = dict[str, Any]


def branch_tables(case: Case, f_hz: float) -> dict[str, Columns]:
    """Return the columns of the tables line, trafo and impedance."""
    branch = _with_circuit(case)
    is_plain = (branch.ratio == 1) & (branch.SHIFT == 0) & (branch.from_kv == branch.to_kv)
    # A pandapower transformer cannot be capacitive.
    fits_trafo = (branch.z != 0) & ((branch.y == 0) | (np.imag(_t_section(branch)[1]) < 0))
    is_trafo = fits_trafo & (~is_plain | (branch.TAP != 0))
    is_line = ~is_trafo & (is_plain | (branch.z == 0))
    return {
        "line": _lines(branch[is_line], case.base_mva, f_hz),
        "trafo": _trafos(branch[is_trafo], case.base_mva),
        "impedance": _impedances(branch[~is_line & ~is_trafo], case.base_mva),
    }


def _with_circuit(case: Case) -> pd.DataFrame:
    branch = case.branch
    is_limited = (branch.ANGMIN != 0) | (branch.ANGMAX != 0)
    return branch.assign(
        z=branch.BR_R + 1j * branch.BR_X,
        y=branch.BR_G + 1j * branch.BR_B,
        ratio=branch.TAP.replace(0.0, 1.0),
        from_kv=case.at_bus("BASE_KV", branch.F_BUS),
        to_kv=case.at_bus("BASE_KV", branch.T_BUS),
        rating=branch.RATE_A.replace([0.0, np.inf], np.nan),
        min_angle=branch.ANGMIN.where(is_limited & (branch.ANGMIN > -360)),
        max_angle=branch.ANGMAX.where(is_limited & (branch.ANGMAX < 360)),
    )


def _shared(branch: pd.DataFrame) -> Columns:
    ends = zip(branch.index, branch.F_BUS, branch.T_BUS, strict=True)
    return {
        "name": [f"branch {row} ({start}-{end})" for row, start, end in ends],
        "in_service": branch.on,
        "max_s_mva": branch.rating,
        "min_angle_degree": branch.min_angle,
        "max_angle_degree": branch.max_angle,
    }


def _lines(branch: pd.DataFrame, base_mva: float, f_hz: float) -> Columns:
    base_ohm = branch.from_kv**2 / base_mva
    return _shared(branch) | {
        "from_bus": branch.F_BUS,
        "to_bus": branch.T_BUS,
        "length_km": 1.0,
        "r_ohm_per_km": branch.BR_R * base_ohm,
        "x_ohm_per_km": branch.BR_X * base_ohm,
        "c_nf_per_km": branch.BR_B / base_ohm / (2 * np.pi * f_hz) * 1e9,
        "g_us_per_km": branch.BR_G / base_ohm * 1e6,
        "max_i_ka": branch.rating / (np.sqrt(3) * branch.from_kv),
        "df": 1.0,
        "parallel": 1,
    }


def _t_section(branch: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the series impedance and shunt admittance of the T section that equals the pi section."""
    z, y = branch.z.to_numpy(), branch.y.to_numpy()
    factor = 1 + z * y / 4
    return z / factor, y * factor


def _trafos(branch: pd.DataFrame, base_mva: float) -> Columns:
    z, y = _t_section(branch)
    sn_mva = branch.rating.fillna(base_mva)
    # The ratio goes into the from winding's rated voltage, whichever side that is.
    from_kv = branch.from_kv * branch.ratio
    down = branch.from_kv >= branch.to_kv
    return _shared(branch) | {
        "hv_bus": branch.F_BUS.where(down, branch.T_BUS),
        "lv_bus": branch.T_BUS.where(down, branch.F_BUS),
        "vn_hv_kv": from_kv.where(down, branch.to_kv),
        "vn_lv_kv": branch.to_kv.where(down, from_kv),
        "shift_degree": branch.SHIFT.where(down, 0.0 - branch.SHIFT),
        "min_angle_degree": branch.min_angle.where(down, -branch.max_angle),
        "max_angle_degree": branch.max_angle.where(down, -branch.min_angle),
        "sn_mva": sn_mva,
        "vk_percent": 100 * np.copysign(np.abs(z), z.imag) * sn_mva / base_mva,
        "vkr_percent": 100 * z.real * sn_mva / base_mva,
        "pfe_kw": 1000 * y.real * base_mva + 0.0,
        "i0_percent": 100 * np.abs(y) * base_mva / sn_mva,
        "df": 1.0,
        "parallel": 1,
    }


def _impedances(branch: pd.DataFrame, base_mva: float) -> Columns:
    """An impedance has its own series value in each direction and shunt at each end: any two-port."""
    z = branch.z.to_numpy()
    turns = (branch.ratio * np.exp(1j * np.radians(branch.SHIFT))).to_numpy()
    own = 1 / z + branch.y.to_numpy() / 2
    forward, backward = z * turns.conj(), z * turns
    at_from, at_to = own / np.abs(turns) ** 2 - 1 / forward, own - 1 / backward
    return _shared(branch) | {
        "from_bus": branch.F_BUS,
        "to_bus": branch.T_BUS,
        "sn_mva": base_mva,
        "rft_pu": forward.real,
        "xft_pu": forward.imag,
        "rtf_pu": backward.real,
        "xtf_pu": backward.imag,
        "gf_pu": at_from.real,
        "bf_pu": at_from.imag,
        "gt_pu": at_to.real,
        "bt_pu": at_to.imag,
    }
