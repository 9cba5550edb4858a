"""What the timing scripts share. Import it before NumPy: it holds the libraries to one thread."""

import os
import time
import warnings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"
warnings.simplefilter("ignore")


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def medians(calls, repeats):
    """Return each call's median seconds. After one untimed round they take turns, so a slow spell hits all."""
    rounds = [[seconds(call) for call in calls] for _ in range(repeats + 1)][1:]
    return [sorted(times)[repeats // 2] for times in zip(*rounds, strict=True)]


def verdict(checks):
    """Print each target with its outcome, and return the exit code."""
    for target, met in checks.items():
        print(f"{'met   ' if met else 'MISSED'} {target}")
    return int(not all(checks.values()))
