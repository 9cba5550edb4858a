"""The Problem that a compiled model is."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Float
from .._core.job import Job
from .._core.problem import Evaluation, is_system, norms
from .._core.result import VIOLATION_COLUMNS, Result
from .._core.stage import Stage
from .compile.tape import Tape
from .outward import RADII, Outward, search_outward


class Limit(NamedTuple):
    """One side of a constraint."""

    name: str
    value: float
    sign: int  # 1 for an upper limit, -1 for a lower, 0 for an equality


class Report(NamedTuple):
    """What is computed once, at the final point."""

    tape: Tape  # gives all variables, then all limits' excesses, then each state's inputs
    splits: list[int]
    names: list[str]
    limits: list[Limit]
    finishers: list[Callable[[Result, Float], Result]]


class ModelProblem(Job):
    """Its variables are those that are searched. A Result also has those that are computed from them."""

    def __init__(
        self,
        tape: Tape,
        limits: list[Limit],
        outward: Outward,
        report: Report,
        *,
        integer: Sequence[bool],
        name: str,
        names: list[str],
        maximize: bool,
        is_system: bool,
    ) -> None:
        """`tape` gives the objective, the inequalities and then the equalities."""
        mask = np.array(integer, dtype=bool)
        self.declare(
            *outward.box(RADII[0]),
            mask,
            name=name,
            names=names,
            start=outward.start,
            maximize=maximize,
            is_system=is_system,
        )
        self.outward, self.grows = outward, bool(outward.open.any())
        self._tape, self._limits, self._report = tape, limits, report
        self._first_equality = 1 + sum(limit.sign != 0 for limit in limits)

    def evaluate_population(self, x: Float) -> Evaluation:
        values, first = self._tape(x), self._first_equality
        inequalities = values[:, 1:first] if first > 1 else None
        if is_system(self):
            # The first column is constant, or NaN where a state has failed.
            return Evaluation(
                norms(values[:, first:]) + 0 * values[:, 0], inequalities, None, values[:, first:]
            )
        return Evaluation(values[:, 0], inequalities, values[:, first:] if first < values.shape[1] else None)

    def constraint_names(self) -> list[str]:
        return [limit.name for limit in self._limits]

    def run_strategy(self, search: Stage) -> bool:
        if self.grows:
            search_outward(self, search)
        return self.grows

    def finish(self, result: Result) -> Result:
        report = self._report
        with np.errstate(all="ignore"):
            x, excess, *inputs = np.split(report.tape(result.x[None])[0], report.splits)
        result = dataclasses.replace(result, x=x, names=report.names)
        result = self._judged(result, excess)
        for finish, values in zip(report.finishers, inputs, strict=True):
            result = finish(result, values)
        return result

    def _judged(self, result: Result, excess: Float) -> Result:
        """Judge by every constraint, also those left out of the search, in the model's own terms."""
        rows, worst = [], result.max_violation
        for (name, limit, sign), over in zip(self._report.limits, excess.tolist(), strict=True):
            amount = np.inf if np.isnan(over) else over if sign else abs(over)
            worst = max(worst, amount)
            if amount > self.tolerance:
                rows.append((name, limit + (sign or 1) * over, limit, amount))
        table = pd.DataFrame(sorted(rows, key=lambda row: -row[3]), columns=VIOLATION_COLUMNS)
        feasible = result.feasible and not rows
        return dataclasses.replace(result, feasible=feasible, max_violation=worst, violations=table)
