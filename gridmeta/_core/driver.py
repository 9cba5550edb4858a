"""The ledger of one run: budget, clock, history and the best point so far."""

from __future__ import annotations

import math
import sys
import time
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .arrays import Float
from .options import Options, Progress
from .problem import Evaluation, Problem
from .ranking import Ranking
from .result import STAGE_COLUMNS, VIOLATION_COLUMNS, Result


class Halt(BaseException):
    """Ends a search from inside an evaluation. Not an Exception, so that no solver library swallows it."""

    def __init__(self, reason: str, owner: object = None) -> None:
        self.reason = reason
        self.owner = owner  # the Search whose budget ran out; None ends the whole run


class Best(NamedTuple):
    """Feasible beats infeasible; then the lower cost wins, or the lower violation."""

    x: Float
    values: Evaluation  # of this one point
    cost: float  # the objective, negated for maximising; infinite if undefined
    violation: float

    def key(self, tolerance: float) -> tuple[float, float]:
        return (self.violation if self.violation > tolerance else 0.0, self.cost)


class Run:
    """Every evaluation of a run passes through here."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.seed = int(np.random.default_rng().integers(2**31)) if options.seed is None else options.seed
        self.rng = np.random.default_rng(self.seed)
        self.ranking = Ranking(options.constraint_handling, problem._penalty_hint, problem.tolerance)
        self.started = time.perf_counter()
        self.deadline = self.started + (options.time_limit or math.inf)
        self.evaluations = 0
        self.best: Best | None = None
        self.history: list[tuple[int, float, float]] = []
        self.stages: list[tuple[str, int, float, float, float, str]] = []
        self.notes: list[str] = []
        self._bar: Any = None

    def evaluate(self, x: Float) -> tuple[Float, Evaluation]:
        """Evaluate decoded points; return their fitness and values."""
        values = self.problem._evaluate(x)
        cost = -values.objective if self.problem.maximize else values.objective
        excess = values.excess()
        fitness = self.ranking.fitness(cost, excess, values)
        self.evaluations += len(x)
        self._keep_best(x, values, cost, excess, fitness)
        return fitness, values

    def _keep_best(
        self, x: Float, values: Evaluation, cost: Float, excess: Float | None, fitness: Float
    ) -> None:
        tolerance = self.problem.tolerance
        if excess is None:
            i, violation = int(fitness.argmin()), 0.0
        else:
            worst = np.where(fitness < np.inf, excess.max(axis=1, initial=0.0), np.inf)
            i = int(np.lexsort((cost, np.maximum(worst, tolerance)))[0])
            violation = float(worst[i])
        found = (violation, float(cost[i])) if fitness[i] < np.inf else (math.inf, math.inf)
        key = (found[0] if found[0] > tolerance else 0.0, found[1])
        if self.best is None or key < self.best.key(tolerance):
            row = Evaluation._make(None if part is None else part[i : i + 1].copy() for part in values)
            self.best = Best(x[i].copy(), row, found[1], found[0])
            self.history.append((self.evaluations, *self.standing()))

    def standing(self) -> tuple[float, float]:
        """Return the best point's objective and largest violation; a system's residuals count as such."""
        if self.best is None:
            return math.nan, math.inf
        objective = -self.best.cost if self.problem.maximize else self.best.cost
        residuals = self.best.values.residuals
        if residuals is None or self.best.violation == math.inf:
            return objective, self.best.violation
        return objective, max(self.best.violation, float(np.abs(residuals).max(initial=0.0)))

    def report(self) -> None:
        """Tell the progress bar and the callback, and halt if the time is up."""
        if self._bar is not None:
            self._bar.set_postfix_str(f"best {self.standing()[0]:.8g}", refresh=False)
            self._bar.update(self.evaluations - self._bar.n)
        if self.options.callback is not None and self.best is not None:
            objective, violation = self.standing()
            feasible = violation <= self.problem.tolerance
            answer = self.options.callback(
                Progress(self.evaluations, self.best.x.copy(), objective, feasible, violation)
            )
            if answer is True or answer is np.True_:
                raise Halt("callback")
        if time.perf_counter() > self.deadline:
            raise Halt("time_limit")

    def open_bar(self, total: int) -> None:
        if self.options.progress:
            from tqdm import tqdm

            self._bar = tqdm(total=total, unit=" evals", unit_scale=True, leave=False, file=sys.stderr)

    def close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def result(self, solver: str, stop: str) -> Result:
        assert self.best is not None
        objective, violation = self.standing()
        last = [] if self.history[-1][0] == self.evaluations else [(self.evaluations, objective, violation)]
        if self.best.cost == math.inf:
            self.notes.append("The objective or a constraint was undefined at every point tried.")
        return Result(
            x=self.best.x,
            objective=objective,
            feasible=violation <= self.problem.tolerance,
            max_violation=violation,
            violations=self._violations(self.best.values),
            evaluations=self.evaluations,
            history=pd.DataFrame(self.history + last, columns=["evaluations", "objective", "max_violation"]),
            stop=stop,
            solver=solver,
            seed=self.seed,
            problem=self.problem.name,
            names=self.problem.names,
            seconds=time.perf_counter() - self.started,
            stages=pd.DataFrame(self.stages, columns=STAGE_COLUMNS),
            notes=self.notes,
        )

    def _violations(self, values: Evaluation) -> pd.DataFrame:
        parts = [np.empty(0) if part is None else part[0] for part in values[1:]]
        value = np.concatenate(parts)
        amount = np.where(np.arange(len(value)) < len(parts[0]), value, np.abs(value))
        broken = np.flatnonzero(~(amount <= self.problem.tolerance))
        names = self.problem._constraint_names(*map(len, parts)) if len(broken) else []
        rows = [
            (names[i], value[i], 0.0, amount[i]) for i in broken[np.argsort(-amount[broken], kind="stable")]
        ]
        return pd.DataFrame(rows, columns=VIOLATION_COLUMNS)
