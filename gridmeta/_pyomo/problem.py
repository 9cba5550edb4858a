"""The Problem that a compiled model is."""

from __future__ import annotations

import copy
import dataclasses

from .._core.arrays import Float
from .._core.job import Job
from .._core.problem import Evaluation, norms
from .._core.result import Result
from .._core.stage import Stage
from .compile.compiled import CompiledModel
from .outward import RADII, GrowingBox, search_outward
from .violations import Violation, violation_table


class ModelProblem(Job):
    """A Pyomo model as a Problem.

    Its variables are those that are searched. A Result also has those that are computed from them.

    Attributes
    ----------
    compiled : CompiledModel
    boxes : GrowingBox
    grows : bool
        Whether some of `lower` and `upper` are made up, so that a search must be ready to go beyond them.
    """

    def __init__(self, compiled: CompiledModel) -> None:
        self.compiled = compiled
        self.boxes = GrowingBox(compiled.searched)
        self.grows = self.boxes.is_open
        first_box = self.boxes.at(RADII[0])
        self.declare(
            first_box.lower,
            first_box.upper,
            compiled.searched.is_integer,
            name=compiled.name,
            names=compiled.searched.names,
            start=first_box.start,
            maximize=compiled.maximize,
            is_system=compiled.is_system,
        )

        # The tape's columns are the objective, the inequalities and the equalities.
        inequalities = [limit for limit in compiled.limits if not limit.is_equality]
        self._first_equality = 1 + len(inequalities)
        self._has_inequalities = bool(inequalities)
        self._has_equalities = len(inequalities) < len(compiled.limits)

    def evaluate_population(self, x: Float) -> Evaluation:
        values = self.compiled.tape(x)
        objective = values[:, 0]
        inequalities = values[:, 1 : self._first_equality] if self._has_inequalities else None
        equalities = values[:, self._first_equality :]
        if self.compiled.is_system:
            # A system's own objective is constant, or NaN where a state has failed.
            norm = norms(equalities) + 0 * objective
            return Evaluation(norm, inequalities, residuals=equalities)
        return Evaluation(objective, inequalities, equalities if self._has_equalities else None)

    def constraint_names(self) -> list[str]:
        return [limit.name for limit in self.compiled.limits]

    def run_strategy(self, stage: Stage) -> bool:
        if not self.grows:
            return False
        search_outward(stage, self.boxes)
        return True

    def finish(self, result: Result) -> Result:
        """Add the computed variables, judge by all constraints, and let each state check its part."""
        report = self.compiled.report
        values = report.evaluate(result.x)
        result = dataclasses.replace(result, x=values.variables, names=report.names)
        result = self._judged(result, values.excesses)
        for finish_state, inputs in zip(report.finishers, values.state_inputs, strict=True):
            result = finish_state(result, inputs)
        return result

    def confined(self, radius: float) -> ModelProblem:
        """Return this problem with the box of one radius as its bounds, for a whole run in that box."""
        box = self.boxes.widen(self, radius)
        confined = copy.copy(self)  # shares the tapes
        confined.lower = box.lower
        confined.upper = box.upper
        confined.grows = False
        return confined

    def _judged(self, result: Result, excesses: Float) -> Result:
        """Judge by every constraint, also those left out of the search, in the model's own terms."""
        violations = []
        largest = result.max_violation
        for limit, excess in zip(self.compiled.report.limits, excesses.tolist(), strict=True):
            amount = limit.violation(excess)
            largest = max(largest, amount)
            if amount > self.tolerance:
                violations.append(Violation(limit.name, limit.body(excess), limit.value, amount))
        return dataclasses.replace(
            result,
            feasible=result.feasible and not violations,
            max_violation=largest,
            violations=violation_table(violations),
        )
