"""What a study consists of, and the seed of each run."""

import hashlib
import json
from dataclasses import dataclass
from typing import NamedTuple

from .._core.options import Options
from .._core.problem import Problem
from ..solvers._base import Solver

# The records of all runs are held in memory.
MAX_RUNS = 1_000_000
# A seed of 48 bits is exact in an int64 column and in programs that read JSON numbers as floats.
_SEED_BYTES = 6


class RunKey(NamedTuple):
    """What names one run: the labels of its problem and solver, and its number from 0."""

    problem: str
    solver: str
    run: int


@dataclass(frozen=True)
class StudyDesign:
    """The checked arguments of a study.

    Attributes
    ----------
    problems, solvers : dict
        By label. A solver that was given by name stays a name.
    max_evals, best_known : dict
        By the problem's label.
    runs : int
        The number of runs of each solver on each problem.
    options : Options
        The study's seed, and what all runs share.
    """

    problems: dict[str, Problem]
    solvers: dict[str, str | Solver]
    max_evals: dict[str, int]
    best_known: dict[str, float | None]
    runs: int
    options: Options

    def run_keys(self) -> list[RunKey]:
        """List all runs, problem by problem, because a worker keeps one problem loaded."""
        return [
            RunKey(problem, solver, run)
            for problem in self.problems
            for solver in self.solvers
            for run in range(self.runs)
        ]

    def seed_of(self, key: RunKey) -> int:
        """Return a run's seed, which does not depend on the study's other problems and solvers.

        This rule is part of the stored format: a change would mix two studies in one folder.
        """
        text = json.dumps([self.options.seed, key.problem, key.solver, key.run])
        digest = hashlib.sha256(text.encode()).digest()
        return int.from_bytes(digest[:_SEED_BYTES], "big")
