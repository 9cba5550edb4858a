"""The papers' solvers at their default settings on five problems, as medians over seeds.

    python benchmarks/solver_quality.py [--seeds 10] [SOLVER ...]

Exits with 1 if a paper solver is over 100 times worse than its usual median, and above 1e-12.
"""

import argparse
import statistics

import gridmeta as gm

PROBLEMS = ["brown", "interval", "sphere", "sphere_shift1"]
# The medians of 10 seeds that a sound implementation of these readings of the papers reaches.
USUAL_MEDIANS = {
    "qsca": [3e-8, 6e-17, 3e-15, 5e-10],
    "cssa": [4e-3, 5e-7, 3e-8, 3e-8],
    "lqpso": [2e-15, 6e-17, 2e-109, 1e-27],
    "qana": [1e-3, 5e-11, 7e-110, 0.0],
    "qio": [1e-15, 1e-8, 5e-63, 0.24],
}


def runs(name, solver, seeds):
    return [gm.solve(gm.benchmarks.get(name), solver, seed=seed) for seed in range(seeds)]


def vessel(solver, seeds):
    results = runs("pressure_vessel", gm.solvers.QANA(population=50) if solver == "qana" else solver, seeds)
    costs = [result.objective if result.feasible else float("inf") for result in results]
    return f"{min(costs):.2f} / {statistics.median(costs):.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=[*USUAL_MEDIANS, "sca", "ssa"])
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    print("| Solver |", " | ".join(PROBLEMS), "| pressure_vessel, best / median |")
    misses = []
    for solver in arguments.solvers:
        medians = [statistics.median(r.objective for r in runs(p, solver, arguments.seeds)) for p in PROBLEMS]
        cells = [f"{median:.1e}" for median in medians]
        print(f"| `{solver}` |", " | ".join(cells), f"| {vessel(solver, arguments.seeds)} |", flush=True)
        for name, ours, usual in zip(PROBLEMS, medians, USUAL_MEDIANS.get(solver, []), strict=False):
            if ours > max(100 * usual, 1e-12):
                misses.append(f"{solver} on {name}: {ours:.1e} against {usual:.1e}")
    print("Missed: " + "; ".join(misses) if misses else "No paper solver falls short of its usual medians.")
    return bool(misses)


if __name__ == "__main__":
    raise SystemExit(main())
