"""What a study consists of, and the seed of each run."""

import hashlib
import json
from dataclasses import dataclass
from typing import NamedTuple

from .._core.options import Options
from .._core.problem import Problem
from ..solvers._base import Solver

MAX_RUNS = 1_000_000


class RunKey(NamedTuple):
    problem: str
    solver: str
    run: int


@dataclass(frozen=True)
class Plan:
    """Problems and solvers by label. `options` holds the study's seed and what all runs share."""

    problems: dict[str, Problem]
    solvers: dict[str, str | Solver]
    max_evals: dict[str, int]
    best_known: dict[str, float | None]
    runs: int
    options: Options

    def keys(self) -> list[RunKey]:
        """Problem by problem, because a worker keeps one problem loaded."""
        return [
            RunKey(problem, solver, run)
            for problem in self.problems
            for solver in self.solvers
            for run in range(self.runs)
        ]

    def seed(self, key: RunKey) -> int:
        """Part of the stored format: a change here would mix two studies in one folder."""
        digest = hashlib.sha256(json.dumps([self.options.seed, *key]).encode()).digest()
        return int.from_bytes(digest[:6], "big")
