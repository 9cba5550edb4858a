"""Gathers the matrices of the MATPOWER case that stands for a net."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from ..._core.errors import listing
from ..._grid.network.elements import Net, flags, label, numbers
from ..._grid.network.model import Grid
from ..._grid.network.validate import blame
from ..._grid.operation.cost_tables import read_cost_curves
from ..._grid.operation.emergency import has_emergency_limit
from ..._grid.operation.emission import read_emission_curves
from ..._readers.matpower.columns import LAYOUTS
from .branches import branch_table
from .buses import BusNumbers, bus_table
from .costs import dcline_costs, generator_costs
from .dclines import dcline_table
from .files import one_line
from .generators import generator_table

# With fewer, MATPOWER's functions find no ramp rates. The columns after the capability curve stay 0.
_GEN_COLUMNS = 21


class WrittenCase(NamedTuple):
    """A case, and how it stands to its net."""

    fields: dict[str, Any]  # of the struct mpc
    bus_numbers: list[int]  # for each row of net.bus; fused buses share one
    generator_owners: list[tuple[str, int]]  # for each row of mpc.gen, the element's table and position
    unseen: list[str]  # sentences on what the matrices cannot hold


def matpower_case(net: Net) -> WrittenCase:
    """Return the case whose power flow is runpp's, and whose limits and costs are the net's where they fit."""
    grid = Grid(net)
    buses = BusNumbers(grid)
    curves = read_cost_curves(grid.net)
    unseen = list(_unseen_controls(grid))

    branch = branch_table(grid, buses, unseen)
    gen = generator_table(grid, buses, curves, unseen)
    dcline = dcline_table(grid, buses, unseen)
    bus = bus_table(grid, buses, gen, branch, unseen)

    fields: dict[str, Any] = {
        "version": "2",
        "baseMVA": grid.base_mva,
        "bus": _matrix(bus, "bus"),
        "gen": _matrix(gen, "gen", width=_GEN_COLUMNS),
        "branch": _matrix(branch, "branch"),
    }
    if curves:
        fields["gencost"] = generator_costs(grid.net, gen, curves, unseen)
    if len(dcline):
        fields["dcline"] = _matrix(dcline, "dcline")
    if any(power.table == "dcline" for power in curves):
        fields["dclinecost"] = dcline_costs(grid.net, dcline, curves, unseen)
    fields["bus_name"] = [one_line(name) for name in bus["name"]]

    owners = list(zip(gen.table.tolist(), gen.row.tolist(), strict=True))
    return WrittenCase(fields, buses.of_bus.tolist(), owners, unseen)


def _matrix(table: pd.DataFrame, name: str, width: int = 0) -> Float:
    """Return a table in MATPOWER's order of columns. Those that it lacks are 0."""
    columns = LAYOUTS[name].required + LAYOUTS[name].optional
    matrix = table.reindex(columns=columns).fillna(0.0).to_numpy(float)
    return np.pad(matrix, [(0, 0), (0, max(width - len(columns), 0))])


def _unseen_controls(grid: Grid) -> Iterator[str]:
    """Name the controls and models for which MATPOWER has no column at all."""
    net = grid.net
    for table in ("trafo", "trafo3w"):
        yield from blame(net, table, flags(net, table, "controllable"), "the tap is fixed at its position")
    yield from blame(net, "shunt", flags(net, "shunt", "controllable"), "the step is fixed")

    for table in ("gen", "sgen"):
        zones = net[table].get("prohibited_zones_mw", [])
        has_zones = np.array([isinstance(own, list | tuple | np.ndarray) and len(own) > 0 for own in zones])
        yield from blame(net, table, has_zones, "the prohibited zones are left out")

    emitters = [label(net, power.table, power.row) for power in read_emission_curves(net)]
    if emitters:
        yield f"{listing(emitters)}: the emissions are left out."

    shares = [numbers(net, "load", f"const_{kind}_{power}_percent", 0.0) for kind in "iz" for power in "pq"]
    yield from blame(net, "load", np.any(shares, axis=0), "the power does not depend on the voltage")
    yield from blame(net, "storage", flags(net, "storage", "controllable"), "its energy has no limit")
    yield from blame(net, "controller", flags(net, "controller", "in_service"), "left out")
    for table in ("bus", "gen"):
        is_stated = has_emergency_limit(net, table, "min_vm_pu") | has_emergency_limit(
            net, table, "max_vm_pu"
        )
        yield from blame(net, table, is_stated, "the voltage limits after an outage are left out")
    for option in ("distributed_slack", "enforce_q_lims", "enforce_p_lims"):
        if net.user_pf_options.get(option):
            yield f"The stored option {option} is left out."
