"""Gives back the net that `write_network` stored in a case, with what has been changed in the matrices since.

The matrices always count. A new operating point, demand or bus name is carried into the stored net.
After any other change the stored net is given up, with a warning, and the matrices are read like any case's.
"""

import warnings
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from ..._core.arrays import Bool, Float
from ..._core.errors import listing
from ..._grid.network.elements import Net
from ..common.damage import reading
from ..pandapower.json_file import json_network
from .case import Case, checked_case
from .columns import FED_IN_SIGN, LAYOUTS
from .stored_net import FIELD, StoredNet, unpacked

# A script spells only 15 digits, so numbers this close have not been changed.
_RELATIVE_TOLERANCE = 1e-12
# The columns whose changes have a plain meaning in the stored net, or none in any.
_CARRIED_COLUMNS = {
    "bus": {"PD", "QD", "VM", "VA", "BUS_AREA"},
    "gen": {"PG", "QG", "VG", "MBASE"},
    "branch": {"RATE_B"},
    "dcline": {"PT", "QF", "QT"},
}


def restored_network(case: Case, field: Any) -> Net | None:
    """Return the stored net, or None if the case has been changed in a way that it cannot follow."""
    stored = unpacked(field, case.source)
    with reading(f"{case.source}: mpc.{FIELD}", "a stored net", "Remove it to read the matrices alone."):
        written = checked_case(stored.fields, case.source)
        obstacles = _changes_not_carried(case, written, stored)
        if obstacles:
            heading = (
                f"{case.source}: {listing(obstacles)} changed after the file was written. So the net is built "
                f"from MATPOWER's matrices alone, without the elements and names in mpc.{FIELD}."
            )
            warnings.warn("\n- ".join([heading, *stored.unseen]), stacklevel=2)
            return None

        net = json_network(stored.net_json, case.source, drop_foreign_controllers=True)
        _carry_names(net, case, written, stored)
        if any(_changed(case, written, name).any(axis=None) for name in ("bus", "gen")):
            _carry_voltages(net, case, written, stored)
            _carry_demand(net, case, written, stored)
            _carry_generators(net, case, written, stored)
    return net


def _differs(now: Float, then: Float) -> Bool:
    return ~np.isclose(now, then, rtol=_RELATIVE_TOLERANCE, atol=0)


def _changed(case: Case, written: Case, name: str) -> pd.DataFrame:
    """Return, for each number of a matrix that has kept its rows, whether it has been changed."""
    now = getattr(case, name).drop(columns="in_service", errors="ignore")
    then = getattr(written, name)[now.columns]
    return pd.DataFrame(_differs(now.to_numpy(float), then.to_numpy(float)), now.index, now.columns)


def _changes_not_carried(case: Case, written: Case, stored: StoredNet) -> list[str]:
    """Name the fields and columns whose changes the stored net cannot follow."""
    resized = [name for name in LAYOUTS if len(getattr(case, name)) != len(getattr(written, name))]
    if resized:
        return [f"the rows of mpc.{name}" for name in resized]

    names = []
    for name in LAYOUTS:
        changed = _changed(case, written, name).any()
        names += [
            f"{name} {column}" for column in changed.index[changed] if column not in _CARRIED_COLUMNS[name]
        ]
    for name in ("base_mva", "gencost", "dclinecost"):
        now = getattr(case, name)
        then = getattr(written, name)
        if np.shape(now) != np.shape(then) or _differs(now, then).any():
            names.append(name.replace("base_mva", "baseMVA"))

    is_inner = ~case.bus.BUS_I.isin(stored.bus_numbers)
    if _changed(case, written, "bus")[["PD", "QD"]][is_inner].any(axis=None):
        names.append("the demand at an inner point")
    return names


def _bus_of_number(net: Net, stored: StoredNet) -> pd.Series:
    """Return the index in the net for each of the case's bus numbers; of fused buses, the first."""
    return pd.Series(net.bus.index, index=stored.bus_numbers).groupby(level=0).first()


def _carry_names(net: Net, case: Case, written: Case, stored: StoredNet) -> None:
    if not case.bus_names or not written.bus_names:
        return
    bus_of_number = _bus_of_number(net, stored)
    for number, now, then in zip(case.bus.BUS_I, case.bus_names, written.bus_names, strict=True):
        if now != then and number in bus_of_number.index:
            net.bus.at[bus_of_number[number], "name"] = now


def _carry_voltages(net: Net, case: Case, written: Case, stored: StoredNet) -> None:
    """Put the file's voltages in place of the stored results, which no longer hold."""
    bus_numbers = pd.Series(stored.bus_numbers, index=net.bus.index)
    pandapower.reset_results(net)
    net.converged = False
    net.OPF_converged = False
    net.bus["init_vm_pu"] = case.at_bus("VM", bus_numbers)
    net.bus["init_va_degree"] = case.at_bus("VA", bus_numbers)
    turn_degree = net.bus.init_va_degree - written.at_bus("VA", bus_numbers)
    net.ext_grid["va_degree"] += net.ext_grid.bus.map(turn_degree).round(9)


def _carry_demand(net: Net, case: Case, written: Case, stored: StoredNet) -> None:
    """Add a load for each change of demand. A bus's PD and QD are sums, so no one element can take it."""
    is_changed = _changed(case, written, "bus")[["PD", "QD"]].any(axis=1)
    if not is_changed.any():
        return
    bus_numbers = case.bus.BUS_I[is_changed]
    pandapower.create_loads(
        net,
        buses=bus_numbers.map(_bus_of_number(net, stored)).to_numpy(),
        p_mw=(case.bus.PD - written.bus.PD)[is_changed].to_numpy(),
        q_mvar=(case.bus.QD - written.bus.QD)[is_changed].to_numpy(),
        name=[f"change of demand at bus {number}" for number in bus_numbers],
    )


def _carry_generators(net: Net, case: Case, written: Case, stored: StoredNet) -> None:
    """Write changed set points into the elements that the generator rows stand for."""
    changed = _changed(case, written, "gen")
    for unit, (table, row) in zip(case.gen.itertuples(), stored.generator_owners, strict=True):
        index = net[table].index[row]
        for name, column in (("PG", "p_mw"), ("QG", "q_mvar")):
            # A slack's P and a machine's Q are results, and have no column.
            if changed.at[unit.Index, name] and column in net[table]:
                if not net[table].at[index, "scaling"]:
                    net[table].at[index, "scaling"] = 1.0
                factor = FED_IN_SIGN[table] * net[table].at[index, "scaling"]
                net[table].at[index, column] = getattr(unit, name) / factor

    # All that holds one bus's voltage must agree on it. As in MATPOWER, the last one given counts.
    moved = case.gen[changed.VG & case.gen.in_service]
    vm_pu = pd.Series(stored.bus_numbers, index=net.bus.index).map(moved.groupby("GEN_BUS").VG.last())
    for table in ("ext_grid", "gen"):
        net[table]["vm_pu"] = net[table].bus.map(vm_pu).fillna(net[table].vm_pu)
    for side in ("from", "to"):
        column = f"vm_{side}_pu"
        net.dcline[column] = net.dcline[f"{side}_bus"].map(vm_pu).fillna(net.dcline[column])
    for unit in moved.itertuples():
        table, row = stored.generator_owners[unit.Index - 1]
        if table == "xward":
            net.xward.at[net.xward.index[row], "vm_pu"] = unit.VG
