"""BatchPowerFlow against lightsim2grid, power-grid-model and runpp, on one thread and to a mismatch of 1e-8 p.u.

    pip install '.[bench]' && python benchmarks/power_flow.py

- 2,048 scenarios in which each load varies by up to 10%.
- The wide swing: the same, and all loads and generation also swing together from 50 to 130%, in random order.
- The outage of each line and transformer.
- The wide swing on a radial feeder, which is what power-grid-model is made for.

lightsim2grid starts from the base solution, and gets the fastest of its batch classes and KLU solvers, Newton or
fast decoupled. It may skip the outages that split the network, which gridmeta solves. power-grid-model gets the
faster of its two exact methods, and returns only the nodes' voltages. Each tool is timed after a first call.
"""

import timing  # isort: skip

import contextlib
import copy
import itertools
import re
import tracemalloc
from functools import partial

import numba
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import power_grid_model as pgm
from lightsim2grid.lightsim2grid_cpp import (
    AlgorithmType,
    ContingencyAnalysisCPP,
    InjectionSweepCPP,
    TimeSeriesCPP,
)
from lightsim2grid.network import init_from_pandapower

import gridmeta as gm
from gridmeta._grid.powerflow import jit, kernel

NETWORKS = ("case_ieee30", "case118", "case1354pegase")
SCENARIOS = 2048
TOLERANCE_PU = 1e-8
CHECKED = 16  # the scenarios that runpp solves too
REPEATS = 7
LIGHTSIM_ALGORITHMS = (
    AlgorithmType.NR_KLU,
    AlgorithmType.NRSing_KLU,
    AlgorithmType.FDPF_XB_KLU,
    AlgorithmType.FDPF_BX_KLU,
)
LIGHTSIM_ITERATIONS = 30
# runpp then keeps its model of the network and its last voltages, and reads only the powers again.
RECYCLE = {"bus_pq": True, "gen": True, "trafo": False}


def scenarios(net, count):
    factor = np.random.default_rng(0).uniform(0.9, 1.1, (count, len(net.load)))
    return {f"load.{column}": net.load[column].to_numpy() * factor for column in ("p_mw", "q_mvar")}


def swung(net, inputs):
    """Return the scenarios with all loads and generation at a level of their own, and those levels (n, 1)."""
    level = np.random.default_rng(1).uniform(0.5, 1.3, (SCENARIOS, 1))
    generation = {f"{table}.p_mw": net[table].p_mw.to_numpy() for table in ("gen", "sgen")}
    return {key: values * level for key, values in (inputs | generation).items()}, level


def solved(name):
    net = getattr(pn, name)()
    pp.runpp(net, lightsim2grid=False)
    return net


def voltages_of(results):
    """Return the complex voltages in Flows or in a `res_bus`."""
    return np.asarray(results.vm_pu) * np.exp(1j * np.radians(np.asarray(results.va_degree)))


def lightsim_grid(net):
    """Return lightsim2grid's model and its base solution."""
    grid = init_from_pandapower(net)
    start = grid.ac_pf(voltages_of(net.res_bus), LIGHTSIM_ITERATIONS, TOLERANCE_PU)
    for algorithm in LIGHTSIM_ALGORITHMS:  # the fast decoupled ones need this before a batch
        grid.change_algorithm(algorithm)
        grid.ac_pf(start, LIGHTSIM_ITERATIONS, TOLERANCE_PU)
    return grid, start


def fastest(calls):
    calls = list(calls)
    seconds = timing.medians(calls, 3)
    return calls[np.argmin(seconds)]


def lightsim_calls(net, inputs, level):
    """Yield a function that solves all scenarios, for each of lightsim2grid's ways to do that."""
    grid, start = lightsim_grid(net)
    groups = (grid.get_generators(), grid.get_static_generators())
    powers = [level * [unit.target_p_mw for unit in group] for group in groups]
    powers += [inputs["load.p_mw"], inputs["load.q_mvar"]]

    def run(solver):
        solver.compute_Vs(*powers, start, LIGHTSIM_ITERATIONS, TOLERANCE_PU * net.sn_mva)  # in MVA
        return solver.get_voltages()

    for kind, algorithm in itertools.product((TimeSeriesCPP, InjectionSweepCPP), LIGHTSIM_ALGORITHMS):
        solver = kind(grid)
        solver.change_algorithm(algorithm)
        solver.nb_thread = 1
        run(solver)
        if solver.nb_converged() == SCENARIOS:
            yield partial(run, solver)


def by_runpp(net, inputs, rows, **options):
    """Return the voltages of these scenarios; NaN where runpp finds none. This changes the net."""
    voltages = np.full((len(rows), len(net.bus)), np.nan, complex)
    for position, row in enumerate(rows):
        for key, values in inputs.items():
            table, column = key.split(".")
            net[table][column] = values[row]
        with contextlib.suppress(pp.LoadflowNotConverged):
            pp.runpp(net, lightsim2grid=False, **options)
            voltages[position] = voltages_of(net.res_bus)
    return voltages


def largest_error(voltages, expected):
    """Return the largest difference in p.u.; infinity unless both have NaN at the same buses."""
    if (np.isnan(voltages) != np.isnan(expected)).any():
        return np.inf
    return np.nanmax(np.abs(voltages - expected))


def against_peers(name, is_wide):
    net = solved(name)
    inputs = scenarios(net, SCENARIOS)
    inputs, level = swung(net, inputs) if is_wide else (inputs, np.ones((SCENARIOS, 1)))
    batch = gm.BatchPowerFlow(net, threads=1, tolerance_pu=TOLERANCE_PU)
    run_lightsim = fastest(lightsim_calls(net, inputs, level))
    run_runpp = partial(by_runpp, copy.deepcopy(net), inputs, range(CHECKED))
    run_recycled = partial(by_runpp, solved(name), inputs, range(CHECKED), recycle=RECYCLE)
    our_s, lightsim_s, runpp_s, recycled_s = timing.medians(
        [partial(batch.run, inputs), run_lightsim, run_runpp, run_recycled], REPEATS
    )
    our_us = 1e6 * our_s / SCENARIOS
    lightsim_us = 1e6 * lightsim_s / SCENARIOS
    runpp_us = 1e6 * runpp_s / CHECKED
    recycled_us = 1e6 * recycled_s / CHECKED

    flows = batch.run(inputs)
    expected = run_runpp()
    error = largest_error(voltages_of(flows)[:CHECKED], expected)
    lightsim_error = largest_error(np.abs(run_lightsim()[:CHECKED, : len(net.bus)]), np.abs(expected))
    print(
        f"| {name} | {our_us:.2f} | {lightsim_us:.1f} | {lightsim_us / our_us:.1f} |"
        f" {runpp_us:,.0f} | {runpp_us / our_us:,.0f} | {recycled_us / our_us:,.0f} |"
        f" {error:.0e} | {lightsim_error:.0e} |"
    )
    title, target = (f"{name}, wide swing", 10) if is_wide else (name, 6)
    return {
        f"{title}: {target} times lightsim2grid": lightsim_us / our_us >= target,
        f"{title}: runpp with recycle agrees": largest_error(run_recycled(), expected) <= 1e-7,
        f"{title}: all converge, within 1e-7 of runpp": flows.converged.all() and error <= 1e-7,
    }


def lightsim_outage_calls(net):
    """Yield a function for each of lightsim2grid's ways that solves as many outages as Newton's method does."""
    grid, start = lightsim_grid(net)
    by_newton = None
    for algorithm in LIGHTSIM_ALGORITHMS:
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(algorithm)
        analysis.nb_thread = 1
        analysis.add_all_n1()
        # More than 10 of Newton's steps would only be spent on the outages that have no solution.
        iterations = 10 if algorithm.name.startswith("NR") else LIGHTSIM_ITERATIONS
        call = partial(analysis.compute, start, iterations, TOLERANCE_PU * net.sn_mva)
        call()
        converged = sum(analysis.converged_mask())
        by_newton = by_newton or converged
        if converged >= by_newton:
            yield call


def outages(name):
    net = solved(name)
    count = len(net.line) + len(net.trafo)
    lines, trafos = np.hsplit(~np.eye(count, dtype=bool), [len(net.line)])
    inputs = {"line.in_service": lines, "trafo.in_service": trafos}
    batch = gm.BatchPowerFlow(net, threads=1, tolerance_pu=TOLERANCE_PU)
    our_s, lightsim_s = timing.medians(
        [partial(batch.run, inputs), fastest(lightsim_outage_calls(net))], REPEATS
    )

    flows = batch.run(inputs)
    error = largest_error(voltages_of(flows), by_runpp(net, inputs, range(count)))
    print(
        f"| {name} | {count:,} | {flows.converged.sum():,} | {1e3 * our_s:.1f} | {1e3 * lightsim_s:.1f} |"
        f" {lightsim_s / our_s:.1f} | {error:.0e} |"
    )
    return {
        f"{name}, outages: 5 times lightsim2grid": lightsim_s / our_s >= 5,
        f"{name}, outages: all within 1e-7 of runpp": error <= 1e-7,
    }


def pgm_table(component, columns):
    table = pgm.initialize_array("input", component, len(columns["id"]))
    for column, values in columns.items():
        table[column] = values
    return table


def pgm_calls(net, inputs):
    """Yield a function that solves all scenarios of a net of lines and loads, for each of two methods."""
    lines = net.line[net.line.in_service]
    counts = [len(net.bus), len(lines), len(net.load)]
    node_ids, line_ids, load_ids, source_ids = np.split(np.arange(sum(counts) + 1), np.cumsum(counts))
    components = {
        "node": {"id": node_ids, "u_rated": 1e3 * net.bus.vn_kv},
        "line": {
            "id": line_ids,
            "from_node": lines.from_bus,
            "to_node": lines.to_bus,
            "from_status": 1,
            "to_status": 1,
            "r1": lines.r_ohm_per_km * lines.length_km,
            "x1": lines.x_ohm_per_km * lines.length_km,
            "c1": 1e-9 * lines.c_nf_per_km * lines.length_km,
            "tan1": 0.0,
        },
        "sym_load": {"id": load_ids, "node": net.load.bus, "status": 1, "type": pgm.LoadGenType.const_power},
        # Its source has an impedance, which this short-circuit power makes negligible.
        "source": {
            "id": source_ids,
            "node": net.ext_grid.bus,
            "status": 1,
            "u_ref": net.ext_grid.vm_pu,
            "sk": 1e20,
        },
    }
    tables = {name: pgm_table(name, columns) for name, columns in components.items()}
    model = pgm.PowerGridModel(tables, system_frequency=net.f_hz)
    loads = {"p_specified": 1e6 * inputs["load.p_mw"], "q_specified": 1e6 * inputs["load.q_mvar"]}
    for method in ("newton_raphson", "iterative_current"):
        yield partial(
            model.calculate_power_flow,
            update_data={"sym_load": loads},
            calculation_method=method,
            error_tolerance=TOLERANCE_PU,
            threading=-1,
            output_component_types={"node": ["u_pu", "u_angle"]},
        )


def radial_feeder(name):
    net = solved(name)
    inputs, _ = swung(net, scenarios(net, SCENARIOS))
    batch = gm.BatchPowerFlow(net, threads=1, tolerance_pu=TOLERANCE_PU)
    run_pgm = fastest(pgm_calls(net, inputs))
    our_us, pgm_us = (
        1e6 / SCENARIOS * np.array(timing.medians([partial(batch.run, inputs), run_pgm], REPEATS))
    )

    expected = by_runpp(net, inputs, range(CHECKED))
    error = largest_error(voltages_of(batch.run(inputs))[:CHECKED], expected)
    nodes = run_pgm()["node"]
    pgm_error = largest_error((nodes["u_pu"] * np.exp(1j * nodes["u_angle"]))[:CHECKED], expected)
    print(f"| {name} | {our_us:.2f} | {pgm_us:.1f} | {pgm_us / our_us:.1f} | {error:.0e} | {pgm_error:.0e} |")
    return {
        f"{name}: faster than power-grid-model": our_us < pgm_us,
        f"{name}: both within 1e-7 of runpp": max(error, pgm_error) <= 1e-7,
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
    for title, is_wide in (("Loads varied by 10%", False), ("Wide swing", True)):
        print(f"\n{title}")
        print(
            "| Network | gridmeta, µs | lightsim2grid, µs | Ratio | runpp, µs | Ratio | With recycle |"
            " Error, p.u. | lightsim2grid's |"
        )
        for name in NETWORKS:
            checks |= against_peers(name, is_wide)
    print("\n| Network | Outages | Solved | gridmeta, ms | lightsim2grid, ms | Ratio | Error, p.u. |")
    for name in ("case118", "case1354pegase"):
        checks |= outages(name)
    print(
        "\n| Radial feeder | gridmeta, µs | power-grid-model, µs | Ratio | Error, p.u. | power-grid-model's |"
    )
    checks |= radial_feeder("case33bw")
    print("\n| Network | Scenarios | Two threads over one | Time over a tenth's | Working MB: a tenth, all |")
    for name in NETWORKS:
        checks |= scaling(name)
    return timing.verdict(checks | vector_share())


if __name__ == "__main__":
    raise SystemExit(main())
