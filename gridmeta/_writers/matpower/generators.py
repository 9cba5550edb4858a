"""The matrix `gen`: the machines, and the sgens, loads and storage that are controllable or have a cost.

A generator's power is what it feeds in, after `scaling`. What is not controllable gets equal limits.
"""

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Float
from ..._grid.network.elements import Net, flags, numbers
from ..._grid.network.model import Grid
from ..._grid.network.validate import blame
from ..._grid.operation.control_groups import is_controllable
from ..._grid.operation.costs import CostCurve, Power
from ..._readers.matpower.columns import FED_IN_SIGN
from .buses import BusNumbers, solved_values
from .capability import add_capability_curves

# MATPOWER ties Q to P wherever PMIN < 0 = PMAX. A PMAX this far above 0 leaves Q free.
_UNTIED_PMAX_MW = 1e-9


def generator_table(
    grid: Grid, buses: BusNumbers, curves: dict[Power, CostCurve], unseen: list[str]
) -> pd.DataFrame:
    """Return MATPOWER's columns, `holds_voltage`, and the `table` and `row` of each generator's element."""
    net = grid.net
    parts = [_machines(grid, buses, "ext_grid", unseen), _machines(grid, buses, "gen", unseen)]
    for table in ("sgen", "load", "storage"):
        is_priced = np.isin(np.arange(len(net[table])), [p.row for p in curves if p.table == table])
        is_wanted = is_controllable(net, table) | is_priced
        if is_wanted.any():
            parts.append(_injections(grid, buses, table, is_wanted, unseen))
    parts.append(_xwards(grid, buses))
    gen = pd.concat([part for part in parts if len(part)], ignore_index=True)

    # MATPOWER lets the first generator at a reference bus balance the power.
    gen = gen.sort_values("is_slack", ascending=False, kind="stable", ignore_index=True)
    # And it takes a bus's voltage from any generator there, so all must agree.
    set_vm_pu = pd.Series(np.abs(grid.set_voltage), index=buses.of_node)[grid.held]
    gen["VG"] = gen.GEN_BUS.map(set_vm_pu).where(gen.GEN_STATUS > 0).fillna(gen.VG)
    return gen.assign(MBASE=grid.base_mva)


def _shared_columns(grid: Grid, buses: BusNumbers, table: str) -> pd.DataFrame:
    """Return the bus, the status and the stated limits of each row of a table."""
    net = grid.net
    gen = pd.DataFrame(
        {
            "table": table,
            "row": np.arange(len(net[table])),
            "GEN_BUS": buses.of_elements(table),
            "GEN_STATUS": (grid.nodes_of(table) >= 0).astype(int),
        }
    )
    for power, column in (("P", "p_mw"), ("Q", "q_mvar")):
        low = numbers(net, table, f"min_{column}", -np.inf)
        high = numbers(net, table, f"max_{column}", np.inf)
        feeds_in = FED_IN_SIGN[table] > 0
        gen[f"{power}MIN"] = low if feeds_in else -high
        gen[f"{power}MAX"] = high if feeds_in else -low
    return gen


def _machines(grid: Grid, buses: BusNumbers, table: str, unseen: list[str]) -> pd.DataFrame:
    """Return the ext_grids or the gens."""
    net = grid.net
    is_slack = flags(net, table, "slack", table == "ext_grid")
    machine_of_row = grid.machines_of(table)
    stated_mw = numbers(net, table, "p_mw", 0.0) * numbers(net, table, "scaling", 1.0)
    set_mw = np.where(machine_of_row < 0, stated_mw, grid.machines.p[machine_of_row] * grid.base_mva)
    solved_mw = solved_values(net, table, "p_mw")

    gen = _shared_columns(grid, buses, table).assign(
        PG=np.where(is_slack & np.isfinite(solved_mw), solved_mw, set_mw),
        QG=np.nan_to_num(solved_values(net, table, "q_mvar")),
        VG=numbers(net, table, "vm_pu", 1.0),
        holds_voltage=True,
        is_slack=is_slack,
    )
    is_fixed = ~is_slack & (~is_controllable(net, table) | _lacks_limits(net, table, "p_mw"))
    _fix(gen, "P", is_fixed)
    add_capability_curves(net, table, gen, unseen)
    _tie_q_to_p(net, table, gen, unseen)
    return gen


def _injections(
    grid: Grid, buses: BusNumbers, table: str, is_wanted: Bool, unseen: list[str]
) -> pd.DataFrame:
    """Return some of the sgens, loads or storage."""
    net = grid.net
    factor = FED_IN_SIGN[table] * numbers(net, table, "scaling", 1.0)
    gen = _shared_columns(grid, buses, table).assign(
        PG=factor * numbers(net, table, "p_mw", 0.0),
        QG=factor * numbers(net, table, "q_mvar", 0.0),
        VG=1.0,
        holds_voltage=False,
        is_slack=False,
    )
    is_free = is_controllable(net, table)
    _fix(gen, "P", ~is_free | _lacks_limits(net, table, "p_mw"))
    _fix(gen, "Q", ~is_free | _lacks_limits(net, table, "q_mvar"))
    add_capability_curves(net, table, gen, unseen)
    _tie_q_to_p(net, table, gen, unseen)
    return gen[is_wanted]


def _xwards(grid: Grid, buses: BusNumbers) -> pd.DataFrame:
    """Return the source behind each live xward, which gives any reactive power and no active."""
    machine_of_row = grid.machines_of("xward")
    rows = np.flatnonzero(machine_of_row >= 0)
    return pd.DataFrame(
        {
            "table": "xward",
            "row": rows,
            "GEN_BUS": buses.of_node[grid.machines.node[machine_of_row[rows]]],
            "GEN_STATUS": 1,
            "PG": 0.0,
            "QMIN": -np.inf,
            "QMAX": np.inf,
            "holds_voltage": True,
            "is_slack": False,
        }
    )


def _lacks_limits(net: Net, table: str, column: str) -> bool:
    """Say whether a table has neither limit of a power, which dispatch then leaves as it is."""
    return f"min_{column}" not in net[table] and f"max_{column}" not in net[table]


def _fix(gen: pd.DataFrame, power: str, is_fixed: Bool) -> None:
    """Close both limits of "P" or "Q" on the present value."""
    for limit in (f"{power}MIN", f"{power}MAX"):
        gen[limit] = gen[limit].mask(is_fixed, gen[f"{power}G"])


def _tie_q_to_p(net: Net, table: str, gen: pd.DataFrame, unseen: list[str]) -> None:
    """Make a MATPOWER dispatchable load of exactly those rows that consume at a fixed `q_mvar_per_mw`."""
    ratio: Float = numbers(net, table, "q_mvar_per_mw")
    only_consumes = (gen.PMIN < 0) & (gen.PMAX == 0)
    # MATPOWER reads the ratio from the one Q limit that is not 0, so the stated limits must not be tighter.
    full_load_mvar = ratio * gen.PMIN
    low = np.minimum(full_load_mvar, 0.0)
    high = np.maximum(full_load_mvar, 0.0)
    is_within = (low.round(9) >= gen.QMIN.round(9)) & (high.round(9) <= gen.QMAX.round(9))
    is_tied = only_consumes & np.isfinite(full_load_mvar) & is_within
    gen["QMIN"] = gen.QMIN.mask(is_tied, low)
    gen["QMAX"] = gen.QMAX.mask(is_tied, high)

    has_q = (gen.QMIN != 0) | (gen.QMAX != 0)
    gen["PMAX"] = gen.PMAX.mask(only_consumes & has_q & ~is_tied, _UNTIED_PMAX_MW)
    is_lost = np.isfinite(ratio) & ~is_tied.to_numpy()
    unseen += blame(net, table, is_lost, "Q is not tied to P by q_mvar_per_mw")
