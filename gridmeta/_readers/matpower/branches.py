"""MATPOWER branches as pandapower lines, transformers and impedances with the same four admittances.

A MATPOWER branch is an ideal transformer of ratio N = TAP exp(j SHIFT) at the from end, then a pi section
of series impedance z and total shunt admittance y, both in p.u.::

    Yff = (1/z + y/2) / |N|^2      Yft = -1 / (z conj(N))
    Ytf = -1 / (z N)               Ytt = 1/z + y/2
"""

import numpy as np
import pandas as pd

from ..._core.arrays import Complex
from .case import Case
from .tables import Columns

# To MATPOWER, an angle limit of a full turn or more is none.
_FULL_TURN_DEGREE = 360


def branch_tables(case: Case, f_hz: float) -> dict[str, Columns]:
    """Return the columns of the tables line, trafo and impedance."""
    branch = _with_circuit(case)
    fits_line = (branch.ratio == 1) & (branch.SHIFT == 0) & (branch.from_kv == branch.to_kv)
    # A pandapower transformer cannot be capacitive.
    _, magnetising_y = _t_section(branch)
    fits_trafo = (branch.z != 0) & ((branch.y == 0) | (magnetising_y.imag < 0))

    # A TAP of 1, unlike 0, marks a transformer.
    is_trafo = fits_trafo & (~fits_line | (branch.TAP != 0))
    # A branch without impedance is out of service, and only a line can hold it.
    is_line = ~is_trafo & (fits_line | (branch.z == 0))
    is_impedance = ~is_line & ~is_trafo
    return {
        "line": _lines(branch[is_line], case.base_mva, f_hz),
        "trafo": _trafos(branch[is_trafo], case.base_mva),
        "impedance": _impedances(branch[is_impedance], case.base_mva),
    }


def _with_circuit(case: Case) -> pd.DataFrame:
    """Return the branch table with z, y, the ratio, the voltage levels and the limits; NaN is no limit."""
    branch = case.branch
    # Two zeros, too, mean that the angle is free.
    has_angle_limits = (branch.ANGMIN != 0) | (branch.ANGMAX != 0)
    return branch.assign(
        z=branch.BR_R + 1j * branch.BR_X,
        y=branch.BR_G + 1j * branch.BR_B,
        ratio=branch.TAP.replace(0.0, 1.0),
        from_kv=case.at_bus("BASE_KV", branch.F_BUS),
        to_kv=case.at_bus("BASE_KV", branch.T_BUS),
        rating_mva=branch.RATE_A.replace([0.0, np.inf], np.nan),
        emergency_mva=branch.RATE_C.where(branch.RATE_C.between(0, np.inf, inclusive="neither")),
        min_angle_degree=branch.ANGMIN.where(has_angle_limits & (branch.ANGMIN > -_FULL_TURN_DEGREE)),
        max_angle_degree=branch.ANGMAX.where(has_angle_limits & (branch.ANGMAX < _FULL_TURN_DEGREE)),
    )


def _shared_columns(branch: pd.DataFrame) -> Columns:
    """Return the columns that all three tables have."""
    rows = zip(branch.index, branch.F_BUS, branch.T_BUS, strict=True)
    columns = {
        "name": [f"branch {row} ({from_bus}-{to_bus})" for row, from_bus, to_bus in rows],
        "in_service": branch.in_service,
        "max_s_mva": branch.rating_mva,
        "min_angle_degree": branch.min_angle_degree,
        "max_angle_degree": branch.max_angle_degree,
    }
    if branch.emergency_mva.notna().any():
        columns["max_s_mva_nminus1"] = branch.emergency_mva
    return columns


def _lines(branch: pd.DataFrame, base_mva: float, f_hz: float) -> Columns:
    """Return lines of 1 km, so that the values per km are the branch's own."""
    base_ohm = branch.from_kv**2 / base_mva
    capacitance_f = branch.BR_B / base_ohm / (2 * np.pi * f_hz)
    conductance_s = branch.BR_G / base_ohm
    return _shared_columns(branch) | {
        "from_bus": branch.F_BUS,
        "to_bus": branch.T_BUS,
        "length_km": 1.0,
        "r_ohm_per_km": branch.BR_R * base_ohm,
        "x_ohm_per_km": branch.BR_X * base_ohm,
        "c_nf_per_km": capacitance_f * 1e9,
        "g_us_per_km": conductance_s * 1e6,
        "max_i_ka": branch.rating_mva / (np.sqrt(3) * branch.from_kv),
        "df": 1.0,
        "parallel": 1,
    }


def _t_section(branch: pd.DataFrame) -> tuple[Complex, Complex]:
    """Return the series impedance and shunt admittance of the T section that equals the pi section.

    pandapower models a transformer as a T. With k = 1 + z y / 4, the two are z / k and y k.
    """
    z = branch.z.to_numpy()
    y = branch.y.to_numpy()
    factor = 1 + z * y / 4
    return z / factor, y * factor


def _trafos(branch: pd.DataFrame, base_mva: float) -> Columns:
    """Return transformers without tap changers. One that steps up is turned round, with its angles."""
    z, y = _t_section(branch)
    sn_mva = branch.rating_mva.fillna(base_mva)
    # The ratio goes into the from winding's rated voltage, whichever side that is.
    from_winding_kv = branch.from_kv * branch.ratio
    steps_down = branch.from_kv >= branch.to_kv
    # Here and in pfe_kw, a sum with 0.0 keeps -0.0 out of the table.
    reversed_shift = 0.0 - branch.SHIFT
    return _shared_columns(branch) | {
        "hv_bus": branch.F_BUS.where(steps_down, branch.T_BUS),
        "lv_bus": branch.T_BUS.where(steps_down, branch.F_BUS),
        "vn_hv_kv": from_winding_kv.where(steps_down, branch.to_kv),
        "vn_lv_kv": branch.to_kv.where(steps_down, from_winding_kv),
        "shift_degree": branch.SHIFT.where(steps_down, reversed_shift),
        "min_angle_degree": branch.min_angle_degree.where(steps_down, -branch.max_angle_degree),
        "max_angle_degree": branch.max_angle_degree.where(steps_down, -branch.min_angle_degree),
        "sn_mva": sn_mva,
        # pandapower takes the sign of the reactance from vk_percent.
        "vk_percent": 100 * np.copysign(np.abs(z), z.imag) * sn_mva / base_mva,
        "vkr_percent": 100 * z.real * sn_mva / base_mva,
        "pfe_kw": 1000 * y.real * base_mva + 0.0,
        "i0_percent": 100 * np.abs(y) * base_mva / sn_mva,
        "df": 1.0,
        "parallel": 1,
    }


def _impedances(branch: pd.DataFrame, base_mva: float) -> Columns:
    """Return impedances, which can be any two-port.

    An impedance has a series value in each direction and a shunt at each end::

        z_ft = -1 / Yft      y_f = Yff + Yft
        z_tf = -1 / Ytf      y_t = Ytt + Ytf
    """
    z = branch.z.to_numpy()
    turns = (branch.ratio * np.exp(1j * np.radians(branch.SHIFT))).to_numpy()
    y_tt = 1 / z + branch.y.to_numpy() / 2
    y_ff = y_tt / np.abs(turns) ** 2
    z_ft = z * turns.conj()
    z_tf = z * turns
    from_shunt = y_ff - 1 / z_ft
    to_shunt = y_tt - 1 / z_tf
    return _shared_columns(branch) | {
        "from_bus": branch.F_BUS,
        "to_bus": branch.T_BUS,
        "sn_mva": base_mva,
        "rft_pu": z_ft.real,
        "xft_pu": z_ft.imag,
        "rtf_pu": z_tf.real,
        "xtf_pu": z_tf.imag,
        "gf_pu": from_shunt.real,
        "bf_pu": from_shunt.imag,
        "gt_pu": to_shunt.real,
        "bt_pu": to_shunt.imag,
    }
