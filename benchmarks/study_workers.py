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
# In a shorter study, starting the workers would weigh too much.
LEAST_SECONDS = 60
# The study is sized from one trial, so it aims a little higher.
AIM_SECONDS = 70
LEAST_SPEED_UP = 1.7


def runs_for_aim():
    """Return the number of runs that keeps one worker busy for about AIM_SECONDS."""
    trial = gm.compare(PROBLEMS, SOLVERS, runs=1, max_evals=MAX_EVALS)
    return math.ceil(AIM_SECONDS / trial.runs["seconds"].sum())


def timed(study_file, workers):
    """Run the command, and return its seconds and its table of runs without their times."""
    out = study_file.parent / str(workers)
    command = [sys.executable, "-m", "gridmeta", "compare", study_file]
    command += ["--out", out, "--workers", str(workers)]
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - started
    return seconds, gm.load_study(out).runs.drop(columns="seconds")


def main():
    lines = [
        f"problems = {PROBLEMS}",
        f"solvers = {SOLVERS}",
        f"runs = {runs_for_aim()}",
        f"max_evals = {MAX_EVALS}",
    ]
    with tempfile.TemporaryDirectory() as folder:
        study_file = Path(folder) / "study.toml"
        study_file.write_text("\n".join(lines))
        serial_seconds, serial_runs = timed(study_file, workers=1)
        parallel_seconds, parallel_runs = timed(study_file, workers=2)

    speed_up = serial_seconds / parallel_seconds
    tables_are_equal = serial_runs.equals(parallel_runs)
    print(
        f"{len(serial_runs)} runs: one worker {serial_seconds:.1f} s, "
        f"two workers {parallel_seconds:.1f} s, speed-up {speed_up:.2f}"
    )
    print(f"equal tables: {tables_are_equal}")
    passes = serial_seconds >= LEAST_SECONDS and speed_up >= LEAST_SPEED_UP and tables_are_equal
    return 0 if passes else 1


if __name__ == "__main__":
    sys.exit(main())
