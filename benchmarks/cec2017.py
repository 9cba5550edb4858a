"""CEC 2017 at 30-D and 300,000 evaluations: auto, the five paper solvers, and minionpy's L-SRTDE and jSO.

    python benchmarks/cec2017.py FOLDER                 run what FOLDER lacks, then print the tables
    python benchmarks/cec2017.py FOLDER --only qsca     run these solvers, and print nothing
    python benchmarks/cec2017.py FOLDER --tables        print the tables of what FOLDER has

Each solver has a folder of its own, so one can be run again alone. Needs the extra `cec`.
"""

import argparse
import sys
from pathlib import Path

from minion import Minion

import gridmeta as gm

RUNS, MAX_EVALS, DIMENSION = 5, 300_000, 30
PAPER_SOLVERS = ["qsca", "cssa", "lqpso", "qana", "qio"]
LEAST_WINS = 24
# Q-SCA's means at 30-D, F1 to F30, from Table 21 of Rizk-Allah (2021). They are values, not errors: each
# includes the bias of 100 times the function's number. The numbering is the suite's, with F2.
TABLE_21 = [
    *(100.00, 221.67, 24412, 445.43, 520.90, 600.05, 754.57, 821.94, 914.62, 2772.7),
    *(1143.4, 5340.7, 1353.2, 1430.5, 1542.6, 1917.8, 1748.8, 1881.5, 1920.3, 2099.8),
    *(2315.4, 2300.0, 2662.0, 2834.7, 2886.9, 3696.3, 3202.5, 3136.1, 3359.2, 3379.3),
]


SOLVERS = {name: name for name in ["auto", *PAPER_SOLVERS]} | {
    "L-SRTDE": Minion("LSRTDE"),
    "jSO": Minion("jSO"),
}


def run(folder, label, workers):
    problems = {f"F{i}": gm.benchmarks.get(f"cec2017_f{i}", dimension=DIMENSION) for i in range(1, 31)}
    gm.compare(
        problems,
        {label: SOLVERS[label]},
        RUNS,
        max_evals=MAX_EVALS,
        out=folder / label,
        workers=workers,
        progress=sys.stderr.isatty(),
    )


def print_tables(folder):
    """Print Markdown tables, and return whether auto meets its two targets."""
    study = gm.load_study(*(folder / label for label in SOLVERS if (folder / label).is_dir()))
    means = study.summary().pivot(index="problem", columns="solver", values="mean")
    means = means.reindex(index=study.problems.index, columns=study.solvers)
    # The paper prints five digits, so a mean is lower only if it is lower at that precision.
    printed = means.map(lambda value: float(f"{value:.5g}"))
    lower, level = printed.lt(TABLE_21, axis=0).sum(), printed.eq(TABLE_21, axis=0).sum()
    ranks = study.ranks().set_index("solver")["friedman_rank"]
    print("| Solver | Friedman rank | Means below Table 21 | Equal to it |\n|---|---|---|---|")
    for solver, rank in ranks.items():
        print(f"| {solver} | {rank:.2f} | {lower[solver]} | {level[solver]} |")
    errors = means.assign(**{"Table 21": TABLE_21}).sub(study.problems["best_known"], axis=0)
    print(f"\nMean errors of {RUNS} runs; those below 1e-8 are shown as 0.\n")
    print(f"| Function | {' | '.join(errors.columns)} |\n{'|---' * (1 + errors.shape[1])}|")
    for function, row in errors.mask(errors < 1e-8, 0).iterrows():
        print(f"| {function} | {' | '.join(f'{error:.4g}' for error in row)} |")
    failed = int((study.runs["stop"] == "error").sum())
    if study.missing or failed or len(study.solvers) < len(SOLVERS):
        absent = [label for label in SOLVERS if label not in study.solvers]
        print(f"\nUnfinished: {study.missing} runs missing, {failed} failed, not begun: {absent}")
        return False
    ahead, enough = ranks["auto"] < ranks[PAPER_SOLVERS].min(), lower["auto"] >= LEAST_WINS
    print(f"\nauto ranks ahead of each paper solver: {ahead}")
    print(f"auto is below Table 21 on at least {LEAST_WINS} functions: {enough}")
    return ahead and enough


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(SOLVERS))
    parser.add_argument("--tables", action="store_true")
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()
    for label in [] if args.tables else args.only or SOLVERS:
        run(args.folder, label, args.workers)
    return 0 if args.only or print_tables(args.folder) else 1


if __name__ == "__main__":
    sys.exit(main())
