"""Check `auto` and `find_roots` on the bundled systems and design problems. Exit 1 if a target is missed.

Usage: python benchmarks/auto_quality.py systems|roots|designs|targets [--seeds N] [--only NAME ...]
"""

import argparse
import sys
import time

import numpy as np

import gridmeta as gm
from gridmeta.benchmarks._catalogue import best_known_of

# Counted by damped Newton from 10,000 or more random starts; combustion's count is exact.
ROOTS = {
    "brown": 2, "krzyworzcka": 2, "cosine": 15, "interval": 1, "six_revolute": 32, "combustion": 4,
    "robot_kinematics": 16, "girder": 2, "power_exponential": 1, "cubic": 3, "floudas": 2,
}  # fmt: skip
DESIGNS = [
    "spring", "pressure_vessel", "three_bar_truss", "welded_beam", "truss10", "truss25", "truss72",
    "bearing", "tubular_column", "heat_exchanger", "gear_train", "robot_gripper", "gearbox", "wind_farm",
]  # fmt: skip
# Zhao et al. 2023. On these two the target is to beat that paper.
QIO_VALUES = {"gearbox": 42.8956429, "wind_farm": 5952.2286732}


def system(problem: gm.Problem, seeds: range) -> tuple[bool, str, list[int]]:
    runs = [gm.solve(problem, seed=seed) for seed in seeds]
    norms = np.array([run.objective for run in runs])
    solved = norms <= 1e-10
    return solved.all(), f"solved {solved.sum()}, worst norm {norms.max():.1e}", [r.evaluations for r in runs]


def roots(problem: gm.Problem, seeds: range) -> tuple[bool, str, list[int]]:
    runs = [gm.find_roots(problem, seed=seed) for seed in seeds]
    complete = sum(len(found) == ROOTS[problem.name] for found in runs)
    worst = max(root.objective for found in runs for root in found)
    text = f"{ROOTS[problem.name]} roots in {complete} runs, worst norm {worst:.1e}"
    return complete == len(runs) and worst <= 1e-10, text, [found[0].evaluations for found in runs]


def design(problem: gm.Problem, seeds: range) -> tuple[bool, str, list[int]]:
    runs, sign = [gm.solve(problem, seed=seed) for seed in seeds], -1 if problem.maximize else 1
    costs = np.array([sign * run.objective if run.feasible else np.inf for run in runs])
    best = sign * best_known_of(problem)
    close = (costs - best) / abs(best) <= 1e-4
    if problem.name in QIO_VALUES:
        met = costs.max() < sign * QIO_VALUES[problem.name]
    else:
        met = (np.median(costs) - best) / abs(best) <= 1e-4
    text = (
        f"best known {sign * best:.8g}, median {sign * np.median(costs):.8g}, "
        f"worst {sign * costs.max():.8g}, within 1e-4: {close.sum()}"
    )
    return met, text, [run.evaluations for run in runs]


def target(problem: gm.Problem, seeds: range) -> tuple[bool, str, list[int]]:
    """Like `design`, but each run ends as soon as it meets the target. That is quicker."""
    sign, best = -1 if problem.maximize else 1, best_known_of(problem)
    goal = sign * QIO_VALUES.get(problem.name, best + sign * 1e-4 * abs(best))

    def meets(state) -> bool:
        return bool(state.feasible and sign * state.objective < goal)

    runs = [gm.solve(problem, seed=seed, callback=meets) for seed in seeds]
    count = sum(map(meets, runs))
    needed = len(runs) if problem.name in QIO_VALUES else len(runs) // 2 + 1
    return count >= needed, f"{count} beat {sign * goal:.8g}", [run.evaluations for run in runs]


PARTS = {
    "systems": (system, [*ROOTS, "neurophysiology"], 30),
    "roots": (roots, list(ROOTS), 5),
    "designs": (design, DESIGNS, 10),
    "targets": (target, DESIGNS, 10),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--only", nargs="+")
    args = parser.parse_args()
    check, names, count = PARTS[args.part]
    seeds, missed = range(args.seeds or count), False
    for name in args.only or names:
        began = time.process_time()
        met, text, evaluations = check(gm.benchmarks.get(name), seeds)
        seconds = (time.process_time() - began) / len(seeds)
        missed |= not met
        print(
            f"{'ok  ' if met else 'MISS'} {name:18} {len(seeds)} seeds: {text}; "
            f"median {np.median(evaluations):,.0f} evaluations; {seconds:.2f} CPU s a run",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
