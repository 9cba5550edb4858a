"""The elements of the dispatch cases, from tables that number the buses from 1."""

from importlib.resources import files

import numpy as np
import pandapower as pp
import pandas as pd

from ._per_unit import BASE_MVA, NOMINAL_RATING_MVA, add_lines, branch_names

# Eight steps each way give ratios from 0.9 to 1.1.
_RATIO_STEP = 0.0125
_TAP_STEPS = 8

_GENERATOR_LIMITS = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")


def read_table(case: str, name: str) -> pd.DataFrame:
    """Return one of a case's CSV files."""
    path = files(__package__) / f"{case}_data" / f"{name}.csv"
    with path.open() as file:
        return pd.read_csv(file)


def add_branches(net: pp.pandapowerNet, branches: pd.DataFrame, discrete: bool) -> None:
    """Add lines, and for the rows with a base_ratio lossless transformers whose taps are controls."""
    is_transformer = branches["base_ratio"].notna()
    add_lines(net, branches[~is_transformer])

    transformers = branches[is_transformer]
    is_rated = "max_s_mva" in transformers
    rating_mva = transformers["max_s_mva"].to_numpy() if is_rated else NOMINAL_RATING_MVA
    hv_buses = transformers["from_bus"].to_numpy() - 1
    lv_buses = transformers["to_bus"].to_numpy() - 1
    tap_position = (transformers["base_ratio"].to_numpy() - 1) / _RATIO_STEP
    if discrete:
        tap_position = tap_position.round()
    pp.create_transformers_from_parameters(
        net,
        hv_buses=hv_buses,
        lv_buses=lv_buses,
        sn_mva=rating_mva,
        vn_hv_kv=net.bus["vn_kv"].to_numpy()[hv_buses],
        vn_lv_kv=net.bus["vn_kv"].to_numpy()[lv_buses],
        vkr_percent=0.0,
        vk_percent=100 * transformers["x_pu"].to_numpy() * rating_mva / BASE_MVA,
        pfe_kw=0.0,
        i0_percent=0.0,
        tap_side="hv",
        tap_changer_type="Ratio",
        tap_neutral=0,
        tap_min=-_TAP_STEPS,
        tap_max=_TAP_STEPS,
        tap_step_percent=100 * _RATIO_STEP,
        tap_pos=tap_position,
        name=branch_names(transformers),
    )
    if is_rated:
        net.trafo["max_s_mva"] = rating_mva
    net.trafo["controllable"] = True
    net.trafo["continuous"] = not discrete


def add_loads(net: pp.pandapowerNet, loads: pd.DataFrame) -> None:
    loads = loads[loads["p_mw"] > 0]  # a table may list every bus
    pp.create_loads(
        net,
        buses=loads["bus"].to_numpy() - 1,
        p_mw=loads["p_mw"].to_numpy(),
        q_mvar=loads["q_mvar"].to_numpy(),
    )


def add_shunts(net: pp.pandapowerNet, shunts: pd.DataFrame, most_mvar: int, discrete: bool) -> None:
    """Add capacitors as controls, in steps of 1 Mvar. A row that supplies less than nothing is a fixed reactor."""
    buses = shunts["bus"].to_numpy() - 1
    supplied_mvar = shunts["supplied_mvar"].to_numpy()
    is_capacitor = supplied_mvar >= 0
    pp.create_shunts(
        net,
        buses,
        q_mvar=np.where(is_capacitor, -1.0, -supplied_mvar),
        vn_kv=net.bus["vn_kv"].to_numpy()[buses],
        max_step=np.where(is_capacitor, most_mvar, 1),
        name=[
            f"{'C' if capacitor else 'L'}{bus + 1}"
            for bus, capacitor in zip(buses, is_capacitor, strict=True)
        ],
    )
    net.shunt["step"] = np.where(is_capacitor, supplied_mvar.round() if discrete else supplied_mvar, 1)
    net.shunt["controllable"] = is_capacitor
    net.shunt["continuous"] = not discrete


def add_generators(net: pp.pandapowerNet, generators: pd.DataFrame) -> None:
    """Add the first as the slack, and the others as gens. The cost table gets its rows in the same order."""
    first = generators.iloc[0]
    bus = int(first["bus"])
    limits = {column: first[column] for column in _GENERATOR_LIMITS}
    slack = pp.create_ext_grid(
        net, bus - 1, vm_pu=first["vm_pu"], name=f"G{bus}", controllable=True, **limits
    )
    pp.create_poly_cost(
        net, slack, "ext_grid", cp1_eur_per_mw=first["cost_per_mw"], cp2_eur_per_mw2=first["cost_per_mw2"]
    )

    others = generators.iloc[1:]
    indices = pp.create_gens(
        net,
        buses=others["bus"].to_numpy() - 1,
        p_mw=others["p_mw"].to_numpy(),
        vm_pu=others["vm_pu"].to_numpy(),
        name=[f"G{bus}" for bus in others["bus"]],
        controllable=True,
        **{column: others[column].to_numpy(float) for column in _GENERATOR_LIMITS},
    )
    pp.create_poly_costs(
        net,
        indices,
        "gen",
        cp1_eur_per_mw=others["cost_per_mw"].to_numpy(),
        cp2_eur_per_mw2=others["cost_per_mw2"].to_numpy(),
    )
