"""CEC 2022 at 10-D and 200,000 evaluations: auto, which was not developed on it, beside minionpy's L-SRTDE.

    python benchmarks/cec2022.py FOLDER [--workers N]

It runs what FOLDER lacks, and prints the table and the tests. Needs the extra `cec`.
"""

import argparse
import sys
from pathlib import Path

from minion import Minion

import gridmeta as gm

RUNS = 30
MAX_EVALS = 200_000
# Errors are compared to this many decimals, or the tests would find differences of rounding at a common optimum.
DECIMALS = 6


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int, default=1)
    args = parser.parse_args()

    study = gm.compare(
        gm.benchmarks.names("cec2022"),
        {"auto": "auto", "L-SRTDE": Minion("LSRTDE")},
        RUNS,
        max_evals=MAX_EVALS,
        out=args.folder,
        workers=args.workers,
        progress=sys.stderr.isatty(),
    )
    study.runs["objective"] = study.runs["objective"].round(DECIMALS)

    means = study.summary().pivot(index="problem", columns="solver", values="mean")
    errors = means.sub(study.problems["best_known"], axis=0)
    print("| Function | auto | L-SRTDE | p | Better |\n|---|---|---|---|---|")
    for test in study.wilcoxon().itertuples():
        ours, theirs = errors.loc[test.problem, study.solvers]
        better = {"win": "auto", "loss": "L-SRTDE", "tie": ""}[test.outcome]
        function = test.problem.removeprefix("cec2022_").upper()
        print(f"| {function} | {ours:.3g} | {theirs:.3g} | {test.p_value:.2g} | {better} |")
    print(f"\n{study.wins().to_string(index=False)}")
    return int(bool(study.missing or (study.runs["stop"] == "error").any()))


if __name__ == "__main__":
    sys.exit(main())
