"""Time one study with one worker and with two, each as a whole `gridmeta compare` command.

    python benchmarks/study_workers.py

Passes if one worker needs a minute or more, two are at least 1.7 times as fast, and the tables are equal.
"""

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gridmeta as gm

PROBLEMS = ["rastrigin_shift1", "ackley_shift1", "griewank_shift1", "rosenbrock_shift1"]
SOLVERS = ["qsca", "sca", "lshade"]
MAX_EVALS = 100_000
AIM_SECONDS, LEAST_SECONDS, LEAST_SPEED_UP = 70, 60, 1.7


def timed(study_file, workers):
    out = study_file.parent / str(workers)
    command = [
        sys.executable,
        "-m",
        "gridmeta",
        "compare",
        study_file,
        "--out",
        out,
        "--workers",
        str(workers),
    ]
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started, gm.load_study(out).runs.drop(columns="seconds")


def main():
    runs = math.ceil(
        AIM_SECONDS / gm.compare(PROBLEMS, SOLVERS, 1, max_evals=MAX_EVALS).runs["seconds"].sum()
    )
    with tempfile.TemporaryDirectory() as folder:
        study_file = Path(folder) / "study.toml"
        study_file.write_text(
            f"problems = {PROBLEMS}\nsolvers = {SOLVERS}\nruns = {runs}\nmax_evals = {MAX_EVALS}"
        )
        (one, first), (two, second) = timed(study_file, 1), timed(study_file, 2)
    print(f"{len(first)} runs: one worker {one:.1f} s, two workers {two:.1f} s, speed-up {one / two:.2f}")
    print(f"equal tables: {first.equals(second)}")
    return 0 if one >= LEAST_SECONDS and one / two >= LEAST_SPEED_UP and first.equals(second) else 1


if __name__ == "__main__":
    sys.exit(main())
