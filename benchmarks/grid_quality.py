"""How good the answers on the papers' networks are, over many seeds.

python benchmarks/grid_quality.py
"""

import timing  # isort: skip

import numpy as np
import pandapower as pp

import gridmeta as gm

# Variant, objective, solver, seeds, which statistic must not exceed which value.
DISPATCHES = [
    ({}, "cost", "auto", 30, np.max, 800.4112),
    ({}, "losses", "auto", 30, np.max, 3.0840),
    ({"discrete": True}, "cost", "auto", 10, np.max, 800.4140),
    ({"valve_point": True}, "cost", "auto", 10, np.max, 832.070),
    ({}, "cost", "qsca", 30, np.median, 800.43),
]


def dispatches():
    print("| Case | Objective | Solver | Feasible | Best | Median | Worst | Largest violation, p.u. |")
    for variant, objective, solver, seeds, statistic, target in DISPATCHES:
        net, name = gm.cases.ieee30(**variant), "_".join(["ieee30", *variant])
        results = [gm.dispatch(net, objective, solver, bound=False, seed=seed) for seed in range(seeds)]
        values, feasible = [r.objective for r in results], sum(r.feasible for r in results)
        worst = max(result.max_violation for result in results)
        spread = " | ".join(f"{value:.5f}" for value in np.percentile(values, [0, 50, 100]))
        print(f"| {name} | {objective} | {solver} | {feasible} of {seeds} | {spread} | {worst:.0e} |")
        yield (
            f"{name}, {objective}, {solver}: {statistic.__name__} at most {target}",
            feasible == seeds and statistic(values) <= target,
        )


def voltages(net):
    return net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy()))


def load_flows():
    for net in (gm.cases.three_bus(), gm.cases.five_bus()):
        results = [gm.load_flow(net, "qsca", seed=seed) for seed in range(30)]
        counts = {len(gm.load_flow_solutions(net, seed=seed)) for seed in range(10)}
        newton = gm.load_flow(net)
        pp.runpp(net, tolerance_mva=1e-12, numba=False, lightsim2grid=False)
        *errors, exact = (np.abs(voltages(result.net) - voltages(net)).max() for result in [*results, newton])
        hits = sum(error <= 1e-6 for error in errors)
        print(
            f"{net.name}: qsca with {results[0].evaluations:,} evaluations within 1e-6 in {hits} of 30, ",
            end="",
        )
        print(f"median error {np.median(errors):.0e}; auto {exact:.0e}; solutions over 10 seeds: {counts}")
        yield (
            f"{net.name}: qsca in 27 of 30, auto to 1e-9, four solutions",
            hits >= 27 and exact <= 1e-9 and counts == {4},
        )


if __name__ == "__main__":
    raise SystemExit(timing.verdict(dict([*dispatches(), *load_flows()])))
