"""Schedule SimBench's rural MV grid: python benchmarks/feeder.py [day] [batteries] [week] [volt_var]

day        19 June 2016 with the grid's 90 batteries, against 600 calls of runpp
batteries  that day with 9, 90 and 900 batteries
week       a week against a day, with the plants curtailable, since some days have no plan otherwise
volt_var   the windy 22 June without batteries: what is curtailed with and without the option

Each time is that of a whole call of schedule. It needs simbench, which the extra `bench` installs. Exits with 1
if a target is missed.
"""

import timing  # isort: skip

import copy
import functools
import sys
import time

import numpy as np
import pandapower as pp
import pandas as pd
import simbench
from pandapower.timeseries import OutputWriter, run_timeseries

import gridmeta as gm

GRID = "1-MV-rural--2-sw"
DAY = ("2016-06-19 01:00", "2016-06-20 01:00")  # from midnight, in winter time
WEEK = ("2016-06-19 01:00", "2016-06-26 01:00")
WINDY_DAY = ("2016-06-22", "2016-06-23")
RUNPP_CALLS = 600
TIMED_CALLS = 50
MOVES_PER_DAY = 6


@functools.cache
def simbench_net() -> pp.pandapowerNet:
    return simbench.get_simbench_net(GRID)


def feeder(batteries: int = 90) -> pp.pandapowerNet:
    """More batteries than the grid has share its buses and its total size, and no two are alike."""
    net = copy.deepcopy(simbench_net())
    copies = batteries // len(net.storage)
    if copies > 1:
        rng = np.random.default_rng(0)
        net.storage = pd.concat([net.storage] * copies, ignore_index=True)
        for column in ("sn_mva", "max_e_mwh"):
            net.storage[column] *= rng.uniform(0.5, 1.5, batteries) / copies
    net.storage = net.storage.iloc[:batteries]
    net.storage = net.storage.assign(
        controllable=True, max_p_mw=net.storage.sn_mva, min_p_mw=-net.storage.sn_mva
    )
    return net


def timed(
    name: str, net: pp.pandapowerNet, span: tuple[str, str], **options: bool
) -> tuple[gm.Result, float]:
    """Schedule at made-up prices that swing twice a day; print and return the result and its seconds."""
    steps = (pd.Timestamp(span[1]) - pd.Timestamp(span[0])) // pd.Timedelta("15min")
    buy = 170 + 90 * np.sin(np.arange(steps) / 7)
    prices = pd.DataFrame({"buy_eur_per_mwh": buy, "sell_eur_per_mwh": buy - 70})
    before = time.perf_counter()
    result = gm.schedule(net, prices, span=span, **options)
    seconds = time.perf_counter() - before
    assert result.feasible, result
    print(
        f"{name}: {seconds:.1f} s, {result.objective:.2f} EUR, estimated gap {result.gap:.3%}, {result.stop}"
    )
    return result, seconds


def replayed_vm_pu(result: gm.Result) -> np.ndarray:
    net = gm.net_with_controllers(result)
    steps = range(len(result.table))
    writer = OutputWriter(net, steps, log_variables=[("res_bus", "vm_pu")])
    run_timeseries(net, steps, verbose=False)
    return writer.output["res_bus.vm_pu"].to_numpy()


def day() -> dict[str, bool]:
    result, seconds = timed("a day", feeder(), DAY)
    flow_net = copy.deepcopy(result.net)

    def power_flows() -> None:
        for _ in range(TIMED_CALLS):
            pp.runpp(flow_net)

    (runpp_seconds,) = timing.medians([power_flows], 3)
    calls = TIMED_CALLS * seconds / runpp_seconds
    print(f"that is as long as {calls:.0f} calls of runpp")
    return {
        "the day ends by itself within 0.5% of its bound": result.stop == "converged" and result.gap <= 0.005,
        f"it takes less time than {RUNPP_CALLS} calls of runpp": calls < RUNPP_CALLS,
    }


def batteries() -> dict[str, bool]:
    few, some, many = (timed(f"{count} batteries", feeder(count), DAY)[1] for count in (9, 90, 900))
    print(f"90 over 9: {some / few:.1f}; 900 over 90: {many / some:.1f}")
    return {"ten times the batteries take at most 10 times as long": max(some / few, many / some) <= 10}


def week() -> dict[str, bool]:
    net = feeder()
    net.sgen["controllable"] = True
    _, day_seconds = timed("a day, curtailable", net, DAY)
    _, week_seconds = timed("a week, curtailable", net, WEEK)
    print(f"week over day: {week_seconds / day_seconds:.1f}")
    return {"a week takes at most 10 times a day": week_seconds <= 10 * day_seconds}


def volt_var() -> dict[str, bool]:
    net = feeder()
    net.storage["in_service"] = False
    net.sgen["controllable"] = True
    # A power factor of 0.95 at the rated power.
    net.sgen["max_q_mvar"] = 0.31 * net.sgen.sn_mva
    net.sgen["min_q_mvar"] = -0.31 * net.sgen.sn_mva
    net.trafo = net.trafo.assign(controllable=True, tap_changer_type="Ratio", max_moves_per_day=MOVES_PER_DAY)
    result, _ = timed("volt/var", net, WINDY_DAY, volt_var=True)
    print({name: round(value, 3) for name, value in result.figures.items()})

    taps = result.table.filter(like="tap_pos").to_numpy()
    most_moves = np.abs(np.diff(taps, axis=0, prepend=0)).sum(axis=0).max()
    vm_pu = replayed_vm_pu(result)
    extremes_pu = np.column_stack([vm_pu.min(axis=1), vm_pu.max(axis=1)])
    error_pu = np.abs(extremes_pu - result.table[["min_vm_pu", "max_vm_pu"]].to_numpy()).max()
    print(f"most moves of a tap: {most_moves}; run_timeseries differs by {error_pu:.1e} p.u.")
    figures = result.figures
    return {
        "volt/var curtails less": figures["curtailed_mwh"] < figures["curtailed_without_volt_var_mwh"],
        "the limit on moves holds": most_moves <= MOVES_PER_DAY,
        "run_timeseries gives the plan's voltages to 1e-6": error_pu <= 1e-6,
    }


if __name__ == "__main__":
    gm.schedule(gm.cases.microgrid(), gm.cases.microgrid_profiles().iloc[:2])  # loads the compiled code
    parts = {part.__name__: part for part in (day, batteries, week, volt_var)}
    checks = {}
    for name in sys.argv[1:] or parts:
        checks |= parts[name]()
    sys.exit(timing.verdict(checks))
