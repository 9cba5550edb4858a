"""Time per evaluation of `sca` and `ssa` against mealpy's, on the 30-D sphere at 30 x 600.

    pip install '.[mealpy]' && python benchmarks/solver_speed.py

Each library gets the sphere in its own fastest form. Exits with 1 if either solver is under 15 times as fast.
"""

import time

import mealpy
import numpy as np

import gridmeta as gm

DIMENSION, POPULATION, ITERATIONS, REPEATS, TARGET = 30, 30, 600, 5, 15
LOWER, UPPER = [-100.0] * DIMENSION, [100.0] * DIMENSION
# mealpy's OriginalSSA is the sparrow search; its salp swarm is OriginalSSO.
RIVALS = {"sca": mealpy.SCA.OriginalSCA, "ssa": mealpy.SSO.OriginalSSO}


def ours(name, seed):
    problem = gm.Problem(lambda x: np.einsum("ij,ij->i", x, x), LOWER, UPPER, vectorized=True)
    return gm.solve(problem, name, seed=seed, max_evals=POPULATION * ITERATIONS).evaluations


def theirs(name, seed):
    problem = {"obj_func": lambda x: x @ x, "bounds": mealpy.FloatVar(lb=LOWER, ub=UPPER), "log_to": None}
    optimizer = RIVALS[name](epoch=ITERATIONS, pop_size=POPULATION)
    optimizer.solve(problem, seed=seed)
    return optimizer.nfe_counter


def microseconds(run, name, seed):
    start = time.process_time()
    evaluations = run(name, seed)
    return 1e6 * (time.process_time() - start) / evaluations


def main():
    print(f"| Solver | gridmeta, µs | mealpy {mealpy.__version__}, µs | Ratio |")
    ratios = []
    for name in RIVALS:
        times = [[microseconds(run, name, seed) for run in (ours, theirs)] for seed in range(REPEATS)]
        our_time, their_time = np.median(times, axis=0)
        ratios.append(their_time / our_time)
        print(f"| `{name}` | {our_time:.2f} | {their_time:.1f} | {ratios[-1]:.1f} |")
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    raise SystemExit(main())
