"""BatchPowerFlow against lightsim2grid's batch solvers and runpp: 2,048 load scenarios, mismatch 1e-8 p.u.

    pip install '.[bench]' && python benchmarks/power_flow.py

Each load varies by up to 10%. lightsim2grid starts from the base solution, and gets the fastest of its two
batch classes and two KLU Newton solvers.
"""

import timing  # isort: skip

import copy
import itertools
import re
import tracemalloc
from functools import partial

import numba
import numpy as np
import pandapower as pp
import pandapower.networks as pn
from lightsim2grid.lightsim2grid_cpp import AlgorithmType, InjectionSweepCPP, TimeSeriesCPP
from lightsim2grid.network import init_from_pandapower

import gridmeta as gm
from gridmeta._grid.powerflow import jit, kernel

NETWORKS = ("case_ieee30", "case118", "case1354pegase")
SCENARIOS = 2048
TOLERANCE_PU = 1e-8
CHECKED = 16  # the scenarios that runpp solves too
REPEATS = 7


def scenarios(net, count):
    factor = np.random.default_rng(0).uniform(0.9, 1.1, (count, len(net.load)))
    return {f"load.{column}": net.load[column].to_numpy() * factor for column in ("p_mw", "q_mvar")}


def solved_voltages(net):
    return net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy()))


def lightsim_calls(net, inputs):
    """Yield a function that solves all scenarios, for each of lightsim2grid's ways to do that."""
    grid = init_from_pandapower(net)
    start = grid.ac_pf(solved_voltages(net), 10, 1e-8)
    units = [
        [unit.target_p_mw for unit in group]
        for group in (grid.get_generators(), grid.get_static_generators())
    ]
    powers = [np.tile(p_mw, (SCENARIOS, 1)) for p_mw in units]

    def run(solver):
        # Its tolerance is in MVA.
        solver.compute_Vs(
            *powers, inputs["load.p_mw"], inputs["load.q_mvar"], start, 10, TOLERANCE_PU * net.sn_mva
        )
        assert solver.nb_converged() == SCENARIOS
        return solver.get_voltages()

    algorithms = AlgorithmType.NR_KLU, AlgorithmType.NRSing_KLU
    for kind, algorithm in itertools.product((TimeSeriesCPP, InjectionSweepCPP), algorithms):
        solver = kind(grid)
        solver.change_algorithm(algorithm)
        solver.nb_thread = 1
        yield partial(run, solver)


def by_runpp(net, inputs):
    voltages = []
    for row in range(CHECKED):
        net.load["p_mw"] = inputs["load.p_mw"][row]
        net.load["q_mvar"] = inputs["load.q_mvar"][row]
        pp.runpp(net, lightsim2grid=False)
        voltages.append(solved_voltages(net))
    return np.array(voltages)


def against_peers(name):
    net = getattr(pn, name)()
    pp.runpp(net, lightsim2grid=False)
    inputs = scenarios(net, SCENARIOS)
    batch = gm.BatchPowerFlow(net, threads=1, tolerance_pu=TOLERANCE_PU)
    run_lightsim = min(lightsim_calls(net, inputs), key=timing.seconds)
    run_runpp = partial(by_runpp, copy.deepcopy(net), inputs)
    our_s, lightsim_s, runpp_s = timing.medians(
        [partial(batch.run, inputs), run_lightsim, run_runpp], REPEATS
    )
    our_us = 1e6 * our_s / SCENARIOS
    lightsim_us = 1e6 * lightsim_s / SCENARIOS
    runpp_us = 1e6 * runpp_s / CHECKED

    flows = batch.run(inputs)
    expected = run_runpp()
    voltages = flows.vm_pu * np.exp(1j * np.radians(flows.va_degree))
    error = np.abs(voltages[:CHECKED] - expected).max()
    lightsim_vm_pu = np.abs(run_lightsim()[:CHECKED, : len(net.bus)])
    lightsim_error = np.abs(lightsim_vm_pu - np.abs(expected)).max()
    print(
        f"| {name} | {our_us:.2f} | {lightsim_us:.1f} | {lightsim_us / our_us:.1f} |"
        f" {runpp_us:,.0f} | {runpp_us / our_us:,.0f} | {error:.0e} | {lightsim_error:.0e} |"
    )
    return {
        f"{name}: 6 times lightsim2grid": lightsim_us / our_us >= 6,
        f"{name}: all converge, within 1e-7 of runpp": flows.converged.all() and error <= 1e-7,
    }


def working_mb(batch, inputs):
    """Return the peak memory of a run beyond what its results keep."""
    tracemalloc.start()
    flows = batch.run(inputs)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert flows.converged.all()
    return (peak - kept) / 1e6


def scaling(name):
    net = getattr(pn, name)()
    count = 600_000 // len(net.bus)
    small = scenarios(net, count)
    large = scenarios(net, 10 * count)
    one = gm.BatchPowerFlow(net, threads=1)
    two = gm.BatchPowerFlow(net, threads=2)
    short, long, threaded = timing.medians(
        [partial(one.run, small), partial(one.run, large), partial(two.run, large)], REPEATS
    )
    memory = [working_mb(one, inputs) for inputs in (small, large)]
    print(
        f"| {name} | {10 * count:,} | {long / threaded:.2f} | {long / short:.1f} | {memory[0]:.1f}, {memory[1]:.1f} |"
    )
    return {
        f"{name}: two threads 1.6 times one": long / threaded >= 1.6,
        f"{name}: ten times the batch in 11 times the time": long / short <= 11,
        f"{name}: no more working memory": memory[1] <= 1.05 * memory[0],
    }


def vector_share():
    """Count the kernel's floating-point instructions in its x86 or ARM assembly."""
    fresh = numba.njit(**jit.OPTIONS)(kernel.solve.compiled.py_func)
    fresh.compile(kernel.solve.compiled.signatures[0])
    assembly = fresh.inspect_asm(fresh.signatures[0])
    arithmetic = r"\bv?f?n?(?:add|sub|mul|div|madd|msub|mla|mls)\d*"
    packed = len(re.findall(rf"{arithmetic}(?:pd\b|\.2d\b|\s+v\d+\.2d)", assembly))
    scalar = len(re.findall(rf"{arithmetic}(?:sd\b|\s+d\d+)", assembly))
    print(f"\nArithmetic instructions in the kernel: {packed} vector, {scalar} scalar\n")
    return {"the kernel is vectorised": packed > 20 * scalar}


def main():
    checks = {}
    print(
        "| Network | gridmeta, µs | lightsim2grid, µs | Ratio | runpp, µs | Ratio | Error, p.u. | lightsim2grid's |"
    )
    for name in NETWORKS:
        checks |= against_peers(name)
    print("\n| Network | Scenarios | Two threads over one | Time over a tenth's | Working MB: a tenth, all |")
    for name in NETWORKS:
        checks |= scaling(name)
    return timing.verdict(checks | vector_share())


if __name__ == "__main__":
    raise SystemExit(main())
