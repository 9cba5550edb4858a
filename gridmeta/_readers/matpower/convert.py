"""Turns a MATPOWER case into a pandapower network with the same meaning."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._core.errors import InputError, listing
from ..common.empty import empty_network
from .branches import Columns, branch_tables
from .case import ISOLATED, PQ, PV, REFERENCE, Case, checked_case
from .costs import cost_tables


def matpower_network(fields: dict[str, Any], source: str) -> Any:
    """Return the network that the fields of a case file describe."""
    case = checked_case(fields, source)
    net = empty_network()
    net.name, net.sn_mva = Path(source).stem, case.base_mva
    with np.errstate(all="ignore"):
        _refuse_capability_curves(case)
        vm_pu = _voltage_set_points(case)
        gen = _with_elements(case, vm_pu)
        tables = _bus_tables(case) | _generator_tables(case, gen) | {"dcline": _dclines(case, vm_pu)}
        tables |= branch_tables(case, net.f_hz) | cost_tables(case, gen)
    for name, columns in tables.items():
        net[name] = _filled(net[name], columns)
    net.bus.index = pd.Index(case.bus.BUS_I.to_numpy())
    return net


def _filled(empty: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    """Build a whole table at once, with pandapower's columns and types. The others are blank or false."""
    given = {name: np.asarray(v) if isinstance(v, pd.Series) else v for name, v in columns.items()}
    blanks = {name: {"b": False, "f": np.nan}.get(kind.kind) for name, kind in empty.dtypes.items()}
    table = pd.DataFrame(blanks | given).astype(empty.dtypes.to_dict())
    table.index = pd.Index(np.arange(len(table)))
    return table


def _limit(values: pd.Series) -> np.ndarray:
    return np.where(np.isfinite(values.to_numpy()), values, np.nan)


def _bus_tables(case: Case) -> dict[str, Columns]:
    bus = case.bus.assign(on=case.bus.BUS_TYPE != ISOLATED)
    load, shunt = bus[(bus.PD != 0) | (bus.QD != 0)], bus[(bus.GS != 0) | (bus.BS != 0)]
    return {
        "bus": {
            "name": case.bus_names or bus.BUS_I.astype(str),
            "vn_kv": bus.BASE_KV,
            "type": "b",
            "zone": bus.ZONE,
            "in_service": bus.on,
            "min_vm_pu": _limit(bus.VMIN),
            "max_vm_pu": _limit(bus.VMAX),
            "init_vm_pu": bus.VM,
            "init_va_degree": bus.VA,
        },
        "load": {
            "name": [f"load at bus {number}" for number in load.BUS_I],
            "bus": load.BUS_I,
            "p_mw": load.PD,
            "q_mvar": load.QD,
            **{f"const_{part}_{power}_percent": 0.0 for part in "zi" for power in "pq"},
            "scaling": 1.0,
            "in_service": load.on,
            "type": "wye",
            "controllable": False,
        },
        "shunt": {
            "name": [f"shunt at bus {number}" for number in shunt.BUS_I],
            "bus": shunt.BUS_I,
            "p_mw": shunt.GS,
            "q_mvar": 0.0 - shunt.BS,
            "vn_kv": shunt.BASE_KV,
            "step": 1,
            "max_step": 1,
            "in_service": shunt.on,
        },
    }


def _voltage_set_points(case: Case) -> pd.Series:
    """Return the voltage held at each bus that holds one. As in MATPOWER, the last one given counts."""
    gen, dcline = case.gen[case.gen.on], case.dcline[case.dcline.on]
    gen = gen[case.at_bus("BUS_TYPE", gen.GEN_BUS) != PQ]
    case.refuse("gen", gen.VG <= 0, "VG must be positive. Give the voltage in per unit.")
    case.refuse("dcline", (dcline.VF <= 0) | (dcline.VT <= 0), "VF and VT must be positive, in per unit.")
    vm_pu = pd.Series(np.r_[gen.VG, dcline.VF, dcline.VT], np.r_[gen.GEN_BUS, dcline.F_BUS, dcline.T_BUS])
    return vm_pu[~vm_pu.index.duplicated(keep="last")]


def _with_elements(case: Case, vm_pu: pd.Series) -> pd.DataFrame:
    """Return the generator rows with the table (`et`) and index (`element`) that each one goes to."""
    gen = case.gen.assign(vm_pu=case.gen.GEN_BUS.map(vm_pu).fillna(case.gen.VG))
    holds_voltage = case.at_bus("BUS_TYPE", gen.GEN_BUS).isin([PV, REFERENCE]) | gen.GEN_BUS.isin(vm_pu.index)
    gen["et"] = np.where(holds_voltage, "gen", "sgen")
    running = gen[gen.on & holds_voltage]
    slacks = running[running.GEN_BUS.isin(_slack_buses(case, running.GEN_BUS))].drop_duplicates("GEN_BUS")
    gen.loc[slacks.index, "et"] = "ext_grid"
    return gen.assign(element=gen.groupby("et").cumcount())


def _slack_buses(case: Case, generator_buses: pd.Series) -> list[int]:
    """Return the reference buses that have a generator, and the first PV bus of each island without one."""
    able = case.bus.assign(island=_islands(case))[case.bus.BUS_I.isin(generator_buses)]
    if able.empty:
        raise InputError(
            f"{case.source} has no slack: no generator at a reference or PV bus is in service. "
            "Set GEN_STATUS to 1 for one at the bus of type 3."
        )
    references = able[able.BUS_TYPE == REFERENCE]
    stand_ins = able[~able.island.isin(references.island)].drop_duplicates("island")
    if len(stand_ins):
        warnings.warn(
            f"{case.source}: bus {listing(stand_ins.BUS_I)} is taken as the slack, because its part of the "
            "network has no reference bus with a generator in service.",
            stacklevel=2,
        )
    return [*references.BUS_I, *stand_ins.BUS_I]


def _islands(case: Case) -> np.ndarray:
    branch, buses = case.branch[case.branch.on], pd.Index(case.bus.BUS_I)
    ends = buses.get_indexer(branch.F_BUS), buses.get_indexer(branch.T_BUS)
    links = coo_array((np.ones(len(branch)), ends), shape=(len(buses), len(buses)))
    return connected_components(links, directed=False)[1]


def _generator_tables(case: Case, gen: pd.DataFrame) -> dict[str, Columns]:
    slack, held, free = (gen[gen.et == table] for table in ("ext_grid", "gen", "sgen"))
    angle = case.at_bus("VA", slack.GEN_BUS)
    return {
        "ext_grid": _machines(slack) | {"vm_pu": slack.vm_pu, "va_degree": angle, "slack_weight": 1.0},
        "gen": _machines(held) | {"p_mw": held.PG, "vm_pu": held.vm_pu, "scaling": 1.0, "slack_weight": 0.0},
        "sgen": _machines(free)
        | {"p_mw": free.PG, "q_mvar": free.QG, "scaling": 1.0, "current_source": True},
    }


def _machines(gen: pd.DataFrame) -> Columns:
    columns = {
        "name": [f"gen {row}" for row in gen.index],
        "bus": gen.GEN_BUS,
        "in_service": gen.on,
        "controllable": True,
        "min_p_mw": _limit(gen.PMIN),
        "max_p_mw": _limit(gen.PMAX),
        "min_q_mvar": _limit(gen.QMIN),
        "max_q_mvar": _limit(gen.QMAX),
    }
    # A generator that can only consume is a dispatchable load; its one Q limit sets its power factor.
    is_load = (gen.PMIN < 0) & (gen.PMAX == 0) & ((gen.QMIN == 0) != (gen.QMAX == 0))
    q_per_p = _limit(((gen.QMIN + gen.QMAX) / gen.PMIN).where(is_load))
    return columns | ({"q_mvar_per_mw": q_per_p} if np.isfinite(q_per_p).any() else {})


def _refuse_capability_curves(case: Case) -> None:
    gen = case.gen[case.gen.on & (case.gen.PC1 != case.gen.PC2)]
    for p_mw in (gen.PMIN, gen.PMAX):
        share = (p_mw - gen.PC1) / (gen.PC2 - gen.PC1)
        top, bottom = (a + share * (b - a) for a, b in ((gen.QC1MAX, gen.QC2MAX), (gen.QC1MIN, gen.QC2MIN)))
        cuts_top = (gen.QC1MAX != gen.QC2MAX) & (top < gen.QMAX - 1e-9)
        cuts_bottom = (gen.QC1MIN != gen.QC2MIN) & (bottom > gen.QMIN + 1e-9)
        case.refuse(
            "gen",
            cuts_top | cuts_bottom,
            "a sloping P-Q capability curve cannot be carried over. Set PC1 and PC2 to 0, and narrow "
            "QMIN and QMAX instead.",
        )


def _dclines(case: Case, vm_pu: pd.Series) -> Columns:
    dcline = case.dcline
    # Run backwards, MATPOWER's loss formula makes power, where pandapower's loses it.
    is_lossy = dcline.on & ((dcline.LOSS0 != 0) | (dcline.LOSS1 != 0))
    case.refuse(
        "dcline",
        is_lossy & ((dcline.PF < 0) | (dcline.PMIN < 0)),
        "MATPOWER's losses hold from F_BUS to T_BUS only. Give a lossy line a PF and PMIN of 0 or more.",
    )
    return {
        "name": [f"dcline {row}" for row in dcline.index],
        "from_bus": dcline.F_BUS,
        "to_bus": dcline.T_BUS,
        "p_mw": dcline.PF,
        "loss_percent": 100 * dcline.LOSS1,
        "loss_mw": dcline.LOSS0,
        "vm_from_pu": dcline.F_BUS.map(vm_pu).fillna(dcline.VF),
        "vm_to_pu": dcline.T_BUS.map(vm_pu).fillna(dcline.VT),
        "min_p_mw": _limit(dcline.PMIN),
        "max_p_mw": _limit(dcline.PMAX),
        "min_q_from_mvar": _limit(dcline.QMINF),
        "max_q_from_mvar": _limit(dcline.QMAXF),
        "min_q_to_mvar": _limit(dcline.QMINT),
        "max_q_to_mvar": _limit(dcline.QMAXT),
        "in_service": dcline.on,
    }
