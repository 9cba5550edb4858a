"""Peak memory of QANA on a shifted 1,000-dimensional sphere, over a million evaluations.

    python benchmarks/solver_memory.py

Needs Linux or macOS. Exits with 1 at 500 MB or more.
"""

import resource
import sys

import gridmeta as gm

LIMIT_MB = 500


def main():
    problem = gm.benchmarks.get("sphere", dimension=1000, shift=True)
    result = gm.solve(problem, "qana", seed=0, max_evals=1_000_000)
    peak_mb = (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    )
    first = result.history["objective"].iloc[0]
    print(
        f"{result.evaluations:,} evaluations took the objective from {first:.3g} to {result.objective:.3g}."
    )
    print(f"Peak memory of the process: {peak_mb:.0f} MB, of {LIMIT_MB} allowed.")
    return peak_mb >= LIMIT_MB


if __name__ == "__main__":
    raise SystemExit(main())
