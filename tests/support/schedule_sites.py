"""Small and random sites to schedule."""

import numpy as np
import pandapower as pp
import pandas as pd

from gridmeta._grid.network.empty import empty_network


def one_bus(**grid):
    net = empty_network()
    pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, 0, **grid)
    pp.create_load(net, 0, 0.0)
    return net


def add_unit(net, low_mw, high_mw, eur_per_mwh, bus=0, cp0=0.0, cp2=0.0, **columns):
    unit = pp.create_sgen(net, bus, 0.0, controllable=True, min_p_mw=low_mw, max_p_mw=high_mw, **columns)
    pp.create_poly_cost(net, unit, "sgen", eur_per_mwh, cp0_eur=cp0, cp2_eur_per_mw2=cp2)
    return unit


def add_battery(net, power_mw, energy_mwh, bus=0, soc_percent=50.0, **columns):
    limits = {"min_p_mw": -power_mw, "max_p_mw": power_mw, "soc_percent": soc_percent}
    return pp.create_storage(net, bus, 0.0, energy_mwh, controllable=True, **limits, **columns)


def frame(minutes=60, **columns):
    table = pd.DataFrame(columns)
    return table.set_index(pd.date_range("2025-06-01", periods=len(table), freq=f"{minutes}min"))


def random_site(seed, steps=24):
    """Every second site has negative prices, every fifth is islanded, and every seventh sells above buying."""
    rng = np.random.default_rng(seed)
    size_mw = 10.0 ** rng.integers(-2, 2)
    grid_mw = 0.0 if seed % 5 == 4 else size_mw
    net = one_bus(min_p_mw=-grid_mw * rng.uniform(0.1, 0.8), max_p_mw=grid_mw * rng.uniform(0.4, 1.0))
    pp.create_sgen(net, 0, 0.0, name="pv", controllable=True, min_p_mw=0.0, max_p_mw=2 * size_mw)
    for _ in range(rng.integers(1, 3)):
        _add_random_unit(net, rng, size_mw)
    for _ in range(rng.integers(1, 3)):
        _add_random_battery(net, rng, size_mw)

    phase = np.linspace(0, 2 * np.pi, steps)
    buy = rng.uniform(60, 300, steps)
    if seed % 2:
        buy -= 260 * np.sin(phase / 2) ** 2
    least_spread = -30 if seed % 7 == 3 else 0
    sun = np.maximum(-np.cos(phase), 0)
    columns = {
        "load.0.p_mw": size_mw * (0.6 - 0.2 * np.sin(phase) + rng.uniform(-0.15, 0.15, steps)),
        "sgen.pv.max_p_mw": size_mw * rng.uniform(0.5, 2) * sun * rng.uniform(0.6, 1, steps),
        "ext_grid.0.buy_eur_per_mwh": buy,
        "ext_grid.0.sell_eur_per_mwh": buy - rng.uniform(least_spread, 60, steps),
    }
    minutes = int(rng.choice([60, 60, 30, 15]))
    return net, frame(minutes, **columns)


def _add_random_unit(net, rng, size_mw):
    add_unit(
        net,
        committable=True,
        min_up_h=rng.integers(0, 4),
        min_down_h=rng.integers(0, 4),
        initially_on=rng.uniform() < 0.3,
        ramp_mw_per_h=rng.choice([np.nan, size_mw * rng.uniform(0.5, 1.0)]),
        eur_per_mwh=rng.uniform(80, 250),
        cp0=size_mw * rng.uniform(0, 20),
        start_eur=size_mw * rng.uniform(0, 40),
        low_mw=size_mw * rng.uniform(0, 0.25),
        high_mw=size_mw * rng.uniform(0.9, 1.2),
    )


def _add_random_battery(net, rng, size_mw):
    energy_mwh = size_mw * rng.uniform(1, 3)
    add_battery(
        net,
        energy_mwh=energy_mwh,
        min_e_mwh=energy_mwh / 10,
        charge_efficiency=rng.uniform(0.8, 1),
        discharge_efficiency=rng.uniform(0.8, 1),
        wear_eur_per_mwh=rng.choice([0.0, 15.0]),
        final_soc_percent=rng.choice([np.nan, 40.0]),
        power_mw=size_mw * rng.uniform(0.3, 0.6),
        soc_percent=rng.uniform(30, 70),
    )


def random_feeder(seed, steps=24):
    """Spread a random site over a weak radial network, with limits that often bind, and curve its fuel costs."""
    net, profiles = random_site(seed, steps)
    rng = np.random.default_rng(seed)
    size_mw = profiles["load.0.p_mw"].max()
    base_ohm = 0.4**2 / size_mw
    for bus in range(1, 5):
        pp.create_bus(net, 0.4, min_vm_pu=0.95, max_vm_pu=1.04)
        pp.create_line_from_parameters(
            net,
            length_km=1,
            r_ohm_per_km=base_ohm * rng.uniform(0.01, 0.04),
            x_ohm_per_km=base_ohm * 0.01,
            c_nf_per_km=0,
            max_i_ka=size_mw * rng.uniform(0.8, 1.5) / (0.4 * 3**0.5),
            max_loading_percent=100,
            from_bus=rng.integers(bus),
            to_bus=bus,
        )
    for table in ("load", "sgen", "storage"):
        net[table]["bus"] = rng.integers(1, 5, len(net[table]))
    net.load["q_mvar"] = size_mw / 10
    net.poly_cost["cp2_eur_per_mw2"] = 40 / size_mw
    return net, profiles
