"""Turns a MATPOWER case into a pandapower network with the same meaning."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._grid.network.elements import Net
from ..._grid.network.empty import empty_network
from .branches import branch_tables
from .capability import capabilities, curve_tables
from .case import Case, checked_case
from .columns import ISOLATED
from .costs import cost_tables
from .generators import assign_elements, generator_tables, start_angles_degree, voltage_set_points
from .restore import restored_network
from .stored_net import FIELD
from .tables import Columns, as_limit, filled_table


def matpower_network(fields: dict[str, Any], source: str) -> Net:
    """Return the network that the fields of a case file describe."""
    case = checked_case(fields, source)
    if FIELD in fields:
        restored = restored_network(case, fields[FIELD])
        if restored is not None:
            return restored
    return _converted(case)


def _converted(case: Case) -> Net:
    net = empty_network()
    net.name = Path(case.source).stem
    net.sn_mva = case.base_mva

    # Whole columns are worked out at once, also for rows with an infinite limit or no impedance.
    with np.errstate(all="ignore"):
        regions = capabilities(case)
        set_points_pu = voltage_set_points(case)
        generators = assign_elements(case, set_points_pu, regions)
        bus = case.bus.assign(
            in_service=case.bus.BUS_TYPE != ISOLATED, VA=start_angles_degree(case, generators)
        )
        tables = {
            "bus": _buses(bus, case.bus_names),
            "load": _loads(bus),
            "shunt": _shunts(bus),
            **generator_tables(case, generators),
            "dcline": _dclines(case, set_points_pu),
            **branch_tables(case, net.f_hz),
            **cost_tables(case, generators),
        }
    for name, columns in tables.items():
        net[name] = filled_table(net[name], columns)
    net.update(curve_tables(generators, regions))
    net.bus.index = pd.Index(case.bus.BUS_I.to_numpy())
    return net


def _buses(bus: pd.DataFrame, names: list[str] | None) -> Columns:
    return {
        "name": names or bus.BUS_I.astype(str),
        "vn_kv": bus.BASE_KV,
        "type": "b",
        "zone": bus.ZONE,
        "in_service": bus.in_service,
        "min_vm_pu": as_limit(bus.VMIN),
        "max_vm_pu": as_limit(bus.VMAX),
        "init_vm_pu": bus.VM,
        "init_va_degree": bus.VA,
    }


def _loads(bus: pd.DataFrame) -> Columns:
    """Return a load of constant power for each bus that has a demand."""
    load = bus[(bus.PD != 0) | (bus.QD != 0)]
    return {
        "name": [f"load at bus {number}" for number in load.BUS_I],
        "bus": load.BUS_I,
        "p_mw": load.PD,
        "q_mvar": load.QD,
        "const_z_p_percent": 0.0,
        "const_z_q_percent": 0.0,
        "const_i_p_percent": 0.0,
        "const_i_q_percent": 0.0,
        "scaling": 1.0,
        "in_service": load.in_service,
        "type": "wye",
        "controllable": False,
    }


def _shunts(bus: pd.DataFrame) -> Columns:
    """Return a fixed shunt for each bus that has one."""
    shunt = bus[(bus.GS != 0) | (bus.BS != 0)]
    return {
        "name": [f"shunt at bus {number}" for number in shunt.BUS_I],
        "bus": shunt.BUS_I,
        "p_mw": shunt.GS,
        # BS is fed in and q_mvar is drawn. Subtracting from 0.0 keeps -0.0 out of the table.
        "q_mvar": 0.0 - shunt.BS,
        "vn_kv": shunt.BASE_KV,
        "step": 1,
        "max_step": 1,
        "in_service": shunt.in_service,
    }


def _dclines(case: Case, set_points_pu: pd.Series) -> Columns:
    dcline = case.dcline
    # Run backwards, MATPOWER's loss formula makes power, where pandapower's loses it.
    is_lossy = (dcline.LOSS0 != 0) | (dcline.LOSS1 != 0)
    may_run_backwards = (dcline.PF < 0) | (dcline.PMIN < 0)
    case.refuse(
        "dcline",
        dcline.in_service & is_lossy & may_run_backwards,
        "MATPOWER's losses hold from F_BUS to T_BUS only. Give a lossy line a PF and PMIN of 0 or more.",
    )
    return {
        "name": [f"dcline {row}" for row in dcline.index],
        "from_bus": dcline.F_BUS,
        "to_bus": dcline.T_BUS,
        "p_mw": dcline.PF,
        "loss_percent": 100 * dcline.LOSS1,
        "loss_mw": dcline.LOSS0,
        "vm_from_pu": dcline.F_BUS.map(set_points_pu).fillna(dcline.VF),
        "vm_to_pu": dcline.T_BUS.map(set_points_pu).fillna(dcline.VT),
        "min_p_mw": as_limit(dcline.PMIN),
        "max_p_mw": as_limit(dcline.PMAX),
        "min_q_from_mvar": as_limit(dcline.QMINF),
        "max_q_from_mvar": as_limit(dcline.QMAXF),
        "min_q_to_mvar": as_limit(dcline.QMINT),
        "max_q_to_mvar": as_limit(dcline.QMAXT),
        "in_service": dcline.in_service,
    }
