"""MATPOWER generators as pandapower's ext_grid, gen and sgen, and the voltages that they hold."""

import warnings

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._core.arrays import Float, Int
from ..._core.errors import InputError, listing
from .capability import Capability, curve_columns, with_capabilities
from .case import Case
from .columns import PQ, PV, REFERENCE
from .tables import Columns, as_limit


def voltage_set_points(case: Case) -> pd.Series:
    """Return the voltage in p.u. of each bus that holds one, by bus number.

    As in MATPOWER the last one given counts, and the ends of DC lines come after the generators.
    """
    gen = case.gen[case.gen.in_service]
    gen = gen[case.at_bus("BUS_TYPE", gen.GEN_BUS) != PQ]
    dcline = case.dcline[case.dcline.in_service]
    case.refuse("gen", gen.VG <= 0, "VG must be positive. Give the voltage in per unit.")
    case.refuse("dcline", (dcline.VF <= 0) | (dcline.VT <= 0), "VF and VT must be positive, in per unit.")

    buses = np.concatenate([gen.GEN_BUS, dcline.F_BUS, dcline.T_BUS])
    vm_pu = pd.Series(np.concatenate([gen.VG, dcline.VF, dcline.VT]), index=buses)
    return vm_pu[~vm_pu.index.duplicated(keep="last")]


def assign_elements(case: Case, set_points_pu: pd.Series, regions: dict[int, Capability]) -> pd.DataFrame:
    """Return the generator rows with what becomes of each.

    The new columns are those of `with_capabilities`, `vm_pu`, `q_mvar_per_mw`, `is_slack`, and the element's
    table (`et`) and index (`element`).
    """
    buses = case.gen.GEN_BUS
    gen = with_capabilities(case.gen, regions)
    gen["vm_pu"] = buses.map(set_points_pu).fillna(case.gen.VG)
    gen["q_mvar_per_mw"] = _fixed_ratios(case.gen)
    # A DC line holds the voltage even at a PQ bus.
    holds_voltage = case.at_bus("BUS_TYPE", buses).isin([PV, REFERENCE]) | buses.isin(set_points_pu.index)
    gen["et"] = np.where(holds_voltage, "gen", "sgen")

    candidates = gen[gen.in_service & holds_voltage]
    at_slack_buses = candidates[candidates.GEN_BUS.isin(_slack_buses(case, candidates.GEN_BUS))]
    first_at_each = at_slack_buses.drop_duplicates("GEN_BUS")
    gen["is_slack"] = gen.index.isin(first_at_each.index)
    gen.loc[_external_grids(case, first_at_each), "et"] = "ext_grid"
    return gen.assign(element=gen.groupby("et").cumcount())


def _fixed_ratios(gen: pd.DataFrame) -> Float:
    """Return Q / P of each dispatchable load, and NaN for the other generators."""
    # A generator that can only consume is a dispatchable load; its one Q limit sets its power factor.
    only_consumes = (gen.PMIN < 0) & (gen.PMAX == 0)
    has_one_q_limit = (gen.QMIN == 0) != (gen.QMAX == 0)
    q_limit_mvar = (gen.QMIN + gen.QMAX).where(only_consumes & has_one_q_limit)
    return as_limit(q_limit_mvar / gen.PMIN)


def _external_grids(case: Case, slacks: pd.DataFrame) -> pd.Index:
    """Return the rows of the slacks that become ext_grids. The others stay gens.

    An ext_grid has no capability curve, and a slack gen has no angle but 0.
    """
    if not slacks.has_sloped_curve.any():
        return slacks.index
    islands = slacks.GEN_BUS.map(pd.Series(_island_of_each_bus(case), index=case.bus.BUS_I))
    has_angle = case.at_bus("VA", slacks.GEN_BUS) != 0
    needs_angle = has_angle & islands.duplicated(keep=False)
    stays_gen = slacks.has_sloped_curve & ~needs_angle

    _warn(
        case,
        stays_gen & has_angle,
        "this slack becomes a gen to keep its capability curve, so angles count from 0 and not from its VA.",
    )
    _warn(
        case,
        slacks.has_sloped_curve & needs_angle,
        "the slope of the capability curve is left out, because this slack must hold its angle against "
        "another. Turn the angles so that its VA is 0.",
    )
    return slacks.index[~stays_gen]


def _warn(case: Case, applies: pd.Series, remark: str) -> None:
    if applies.any():
        warnings.warn(
            f"{case.source}: mpc.gen, row {listing(applies.index[applies])}: {remark}", stacklevel=3
        )


def start_angles_degree(case: Case, generators: pd.DataFrame) -> Float:
    """Return the buses' VA. In the island of a slack gen they are turned, so that its own is 0."""
    va_degree = case.bus.VA.to_numpy().copy()
    slack_gens = generators[generators.is_slack & (generators.et == "gen")]
    if len(slack_gens):
        islands = _island_of_each_bus(case)
        for row in np.flatnonzero(case.bus.BUS_I.isin(slack_gens.GEN_BUS)):
            va_degree[islands == islands[row]] -= va_degree[row]
    return va_degree


def _slack_buses(case: Case, generator_buses: pd.Series) -> list[int]:
    """Return the reference buses that have a generator, and the first PV bus of each island without one."""
    bus = case.bus.assign(island=_island_of_each_bus(case))
    candidates = bus[bus.BUS_I.isin(generator_buses)]
    if candidates.empty:
        raise InputError(
            f"{case.source} has no slack: no generator at a reference or PV bus is in service. "
            "Set GEN_STATUS to 1 for one at the bus of type 3."
        )
    references = candidates[candidates.BUS_TYPE == REFERENCE]
    without_reference = candidates[~candidates.island.isin(references.island)]
    substitutes = without_reference.drop_duplicates("island")
    if len(substitutes):
        warnings.warn(
            f"{case.source}: bus {listing(substitutes.BUS_I)} is taken as the slack, because its part of "
            "the network has no reference bus with a generator in service.",
            stacklevel=2,
        )
    return [*references.BUS_I, *substitutes.BUS_I]


def _island_of_each_bus(case: Case) -> Int:
    """Number the parts of the network that the branches in service connect."""
    branch = case.branch[case.branch.in_service]
    buses = pd.Index(case.bus.BUS_I)
    ends = (buses.get_indexer(branch.F_BUS), buses.get_indexer(branch.T_BUS))
    links = coo_array((np.ones(len(branch)), ends), shape=(len(buses), len(buses)))
    _, islands = connected_components(links, directed=False)
    return islands


def generator_tables(case: Case, generators: pd.DataFrame) -> dict[str, Columns]:
    """Return the columns of the tables ext_grid, gen and sgen, from the rows of `assign_elements`."""
    ext_grid = generators[generators.et == "ext_grid"]
    gen = generators[generators.et == "gen"]
    sgen = generators[generators.et == "sgen"]
    return {
        "ext_grid": {
            **_shared_columns(ext_grid),
            "vm_pu": ext_grid.vm_pu,
            "va_degree": case.at_bus("VA", ext_grid.GEN_BUS),
            "slack_weight": 1.0,
        },
        "gen": {
            **_shared_columns(gen),
            "p_mw": gen.PG,
            "vm_pu": gen.vm_pu,
            "scaling": 1.0,
            "slack": gen.is_slack,
            "slack_weight": gen.is_slack.astype(float),
            **curve_columns(gen),
        },
        "sgen": {
            **_shared_columns(sgen),
            "p_mw": sgen.PG,
            "q_mvar": sgen.QG,
            "scaling": 1.0,
            "current_source": True,
            **curve_columns(sgen),
        },
    }


def _shared_columns(gen: pd.DataFrame) -> Columns:
    """Return the columns that all three tables have."""
    columns = {
        "name": [f"gen {row}" for row in gen.index],
        "bus": gen.GEN_BUS,
        "in_service": gen.in_service,
        "controllable": True,
        "min_p_mw": as_limit(gen.PMIN),
        "max_p_mw": as_limit(gen.PMAX),
        "min_q_mvar": as_limit(gen.QMIN),
        "max_q_mvar": as_limit(gen.QMAX),
    }
    if gen.q_mvar_per_mw.notna().any():
        columns["q_mvar_per_mw"] = gen.q_mvar_per_mw
    return columns
