"""The record of one run: budget, clock, history and the best point so far."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .arrays import Float
from .clock import Halt as Halt
from .options import Options, Progress
from .problem import Evaluation, Problem
from .ranking import Ranking, feasible_first_key, feasible_first_order
from .result import STAGE_COLUMNS, VIOLATION_COLUMNS, Result

# A status is shown at most this often. More often, drawing would slow down quick iterations.
_SECONDS_BETWEEN_STATUSES = 0.1


class Incumbent(NamedTuple):
    """An evaluated point, as the answer of a run."""

    x: Float  # with all of the problem's variables
    values: Evaluation  # of this one point
    cost: float  # the objective, negated for maximising; infinite if undefined
    violation: float  # the largest among the constraints; a system's residuals do not count


class Standing(NamedTuple):
    """A point as the user sees it."""

    objective: float
    max_violation: float  # a system's residuals count


class _HistoryRow(NamedTuple):
    evaluations: int
    objective: float
    max_violation: float


class _StageRow(NamedTuple):
    stage: str
    evaluations: int
    objective: float
    gain: float
    max_violation: float
    note: str


class Run:
    """Every evaluation of a run passes through here. Strategies reach it only through a `Stage`."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        penalty_weights: float | Float | None,
        constraint_names: Callable[[], list[str] | None],
    ) -> None:
        self.problem = problem
        self.options = options
        self.seed = int(np.random.default_rng().integers(2**31)) if options.seed is None else options.seed
        self.rng = np.random.default_rng(self.seed)
        self.evaluations = 0
        self.notes: list[str] = []
        self.failure: str | None = None  # why the search could not optimise, as a sentence

        self._started = time.perf_counter()
        self.deadline = self._started + (options.time_limit or math.inf)

        self._ranking = Ranking(options.constraint_handling, penalty_weights, problem.tolerance)
        self._constraint_names = constraint_names
        self._sign = -1.0 if problem.maximize else 1.0  # turns an objective into a cost, and back
        self._incumbent: Incumbent | None = None
        self._history: list[_HistoryRow] = []
        self._stages: list[_StageRow] = []
        self._bar: Any = None
        self._next_status_at = 0.0

    @property
    def incumbent(self) -> Incumbent | None:
        """The best feasible point evaluated, or else the least-violating one."""
        return self._incumbent

    def evaluate(self, x: Float) -> tuple[Float, Evaluation]:
        """Evaluate the problem's own points; return their fitness and values."""
        values = self.problem._evaluate(x)
        cost = -values.objective if self.problem.maximize else values.objective
        excess = values.excess()
        fitness = self._ranking.fitness(cost, excess, values)
        self.evaluations += len(x)
        self._keep_best(x, values, cost, excess, fitness)
        return fitness, values

    def _keep_best(
        self, x: Float, values: Evaluation, cost: Float, excess: Float | None, fitness: Float
    ) -> None:
        tolerance = self.problem.tolerance
        if excess is None:
            row = int(fitness.argmin())
            violation = 0.0
        else:
            violations = np.where(fitness < np.inf, excess.max(axis=1, initial=0.0), np.inf)
            row = int(feasible_first_order(violations, cost, tolerance)[0])
            violation = float(violations[row])
        least_cost = float(cost[row])
        if fitness[row] == np.inf:
            violation = least_cost = math.inf

        if self._incumbent is not None:
            to_beat = feasible_first_key(self._incumbent.violation, self._incumbent.cost, tolerance)
            if not feasible_first_key(violation, least_cost, tolerance) < to_beat:
                return
        own_values = Evaluation._make(None if part is None else part[row : row + 1].copy() for part in values)
        self._incumbent = Incumbent(x[row].copy(), own_values, least_cost, violation)
        self._history.append(_HistoryRow(self.evaluations, *self.standing()))

    def standing(self) -> Standing:
        """Return the incumbent's objective and largest violation."""
        if self._incumbent is None:
            return Standing(math.nan, math.inf)
        return self._standing_of(self._incumbent)

    def _standing_of(self, point: Incumbent) -> Standing:
        objective = self._sign * point.cost
        residuals = point.values.residuals
        if residuals is None or point.violation == math.inf:
            return Standing(objective, point.violation)
        largest_residual = float(np.abs(residuals).max(initial=0.0))
        return Standing(objective, max(point.violation, largest_residual))

    def record_stage(self, name: str, evaluations: int, before: Standing, note: str) -> None:
        """Add the row of a stage that has just ended."""
        after = self.standing()
        gain = self._sign * before.objective - self._sign * after.objective
        self._stages.append(_StageRow(name, evaluations, after.objective, gain, after.max_violation, note))

    def adopt(self, point: Incumbent) -> None:
        """Make a point the incumbent, and keep the history and the stages from showing a better objective."""
        self._incumbent = point
        objective, violation = self.standing()

        def is_overstated(row: _HistoryRow | _StageRow) -> bool:
            is_feasible = row.max_violation <= self.problem.tolerance
            return is_feasible and self._sign * row.objective <= point.cost

        for position, improvement in enumerate(self._history):
            if is_overstated(improvement):
                self._history[position:] = [_HistoryRow(improvement.evaluations, objective, violation)]
                break

        # The first stage that got this far gives up part of its gain, and the later ones all of theirs.
        overstated = [position for position, stage in enumerate(self._stages) if is_overstated(stage)]
        for position in overstated:
            stage = self._stages[position]
            given_up = self._sign * (objective - stage.objective)
            gain = stage.gain - given_up if position == overstated[0] else 0.0
            self._stages[position] = stage._replace(objective=objective, gain=gain, max_violation=violation)

    def report(self) -> None:
        """Tell the progress bar and the callback, and halt if the time is up."""
        if self._bar is not None:
            self._bar.set_postfix_str(f"best {self.standing().objective:.8g}", refresh=False)
            self._bar.update(self.evaluations - self._bar.n)
        if self.options.callback is not None and self._incumbent is not None:
            objective, violation = self.standing()
            feasible = violation <= self.problem.tolerance
            progress = Progress(self.evaluations, self._incumbent.x.copy(), objective, feasible, violation)
            wants_to_stop = self.options.callback(progress)
            if wants_to_stop is True or wants_to_stop is np.True_:
                raise Halt("callback")
        if time.perf_counter() > self.deadline:
            raise Halt("time_limit")

    def show(self, status: str) -> None:
        """Show beside the progress bar, if there is one, how a long step without evaluations is going."""
        now = time.perf_counter()
        if self._bar is not None and now >= self._next_status_at:
            self._bar.set_postfix_str(status)
            self._next_status_at = now + _SECONDS_BETWEEN_STATUSES

    @contextmanager
    def progress_bar(self, max_evals: int) -> Iterator[None]:
        """Show a bar on standard error during the block, if the options ask for one."""
        if not self.options.progress:
            yield
            return
        from tqdm import tqdm

        with tqdm(total=max_evals, unit=" evals", unit_scale=True, leave=False, file=sys.stderr) as self._bar:
            yield

    def result(self, solver: str, stop: str) -> Result:
        """Return the Result whose point is the incumbent."""
        assert self._incumbent is not None
        return self._result(self._incumbent, self._history, solver, stop)

    def result_at(self, point: Incumbent, found_at: int, solver: str, stop: str) -> Result:
        """Return the Result of another point, such as one of several roots, found after so many evaluations."""
        history = [_HistoryRow(found_at, *self._standing_of(point))]
        return self._result(point, history, solver, stop)

    def _result(self, point: Incumbent, history: list[_HistoryRow], solver: str, stop: str) -> Result:
        objective, violation = self._standing_of(point)
        if history[-1].evaluations != self.evaluations:
            history = [*history, _HistoryRow(self.evaluations, objective, violation)]
        notes = list(self.notes)
        feasible = violation <= self.problem.tolerance
        if self.failure is not None and stop in ("converged", "budget"):
            stop = "not_optimised"
            notes.append(
                f"The point is feasible but not optimised. {self.failure}" if feasible else self.failure
            )
        if point.cost == math.inf:
            notes.append("The objective or a constraint was undefined at every point tried.")
        return Result(
            x=point.x,
            objective=objective,
            feasible=feasible,
            max_violation=violation,
            violations=self._violations(point.values),
            evaluations=self.evaluations,
            history=pd.DataFrame(history, columns=_HistoryRow._fields),
            stop=stop,
            solver=solver,
            seed=self.seed,
            problem=self.problem.name,
            names=self.problem.names,
            seconds=time.perf_counter() - self._started,
            stages=pd.DataFrame(self._stages, columns=STAGE_COLUMNS),
            notes=notes,
        )

    def _violations(self, values: Evaluation) -> pd.DataFrame:
        """Return the table of one point's broken constraints, the worst first."""
        kinds = {
            "inequality": values.inequalities,
            "equality": values.equalities,
            "residual": values.residuals,
        }
        by_kind = {kind: np.empty(0) if part is None else part[0] for kind, part in kinds.items()}
        value = np.concatenate(list(by_kind.values()))
        is_inequality = np.arange(len(value)) < len(by_kind["inequality"])
        amount = np.where(is_inequality, value, np.abs(value))

        broken = np.flatnonzero(~(amount <= self.problem.tolerance))  # NaN counts as broken
        if not len(broken):
            return pd.DataFrame([], columns=VIOLATION_COLUMNS)
        names = self._constraint_names()
        if names is None:
            names = [f"{kind}[{i}]" for kind, part in by_kind.items() for i in range(len(part))]
        worst_first = broken[np.argsort(-amount[broken], kind="stable")]
        rows = [(names[i], value[i], 0.0, amount[i]) for i in worst_first]
        return pd.DataFrame(rows, columns=VIOLATION_COLUMNS)
