"""The Problem that a compiled model is."""

from __future__ import annotations

import copy
import dataclasses
import math
from typing import TYPE_CHECKING

from .._core.arrays import Float
from .._core.job import Job
from .._core.problem import Evaluation, norms
from .._core.result import Result
from .._core.stage import Stage
from .claims import Claims, with_claims
from .compile.compiled import CompiledModel
from .compile.weighted_sum import constant_value
from .outward import RADII, GrowingBox
from .precision import Precision
from .structured.answer import Answer
from .structured.classification import Classification
from .violations import Violation, violation_table

if TYPE_CHECKING:
    from .structured.strategy import Strategy


class ModelProblem(Job):
    """A Pyomo model as a Problem.

    Its variables are those that are searched. A Result also has those that are computed from them.

    Attributes
    ----------
    compiled : CompiledModel
    boxes : GrowingBox
    constant_cost : float or None
        The cost if no variable changes it; 0 without an objective.
    claims : Claims
        What is known of the result that was finished last. No run reads it.
    grows : bool
        Whether some of `lower` and `upper` are made up, so that a search must be ready to go beyond them.
    """

    def __init__(self, compiled: CompiledModel, kind: Classification, precision: Precision) -> None:
        self.compiled = compiled
        self.constant_cost = constant_value(compiled.structure.cost)
        self.claims = Claims()
        self._kind = kind
        self._gap = precision.gap
        self._strategy: Strategy | None = None  # of the run in progress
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
            tolerance=precision.tolerance,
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
        self._strategy = self._new_strategy(stage)
        self._strategy.solve()
        return True

    def polish(self, stage: Stage) -> bool:
        is_auto = self._strategy is not None and self._strategy.answer.stage.rng is stage.rng
        if self._strategy is None or not is_auto:
            self._strategy = self._new_strategy(stage)
        return self._strategy.polish(stage, is_auto)

    def _new_strategy(self, stage: Stage) -> Strategy:
        from .structured.strategy import Strategy  # HiGHS and casadi are loaded only if they are needed

        answer = Answer(stage, self.compiled, self.boxes, self._gap)
        return Strategy(answer, self._kind, self.boxes if self.grows else None)

    def finish(self, result: Result) -> Result:
        """Add the computed variables, judge by all constraints, let each state check its part, and make claims."""
        strategy, self._strategy = self._strategy, None
        report = self.compiled.report
        values = report.evaluate(result.x)
        notes = [*self.compiled.notes, *result.notes]
        result = dataclasses.replace(result, x=values.variables, names=report.names, notes=notes)
        result = self._judged(result, values.excesses)
        for finish_state, inputs in zip(report.finishers, values.state_inputs, strict=True):
            result = finish_state(result, inputs)

        self.claims = self._claims(result, None if strategy is None else strategy.answer)
        if result.feasible and self.constant_cost is not None:  # then there is nothing to say of optimality
            return result
        return with_claims(result, self.claims, self.maximize)

    def _claims(self, result: Result, answer: Answer | None) -> Claims:
        """Return what a strategy has proved, or else what follows from the kind of search."""
        cost = -result.objective if self.maximize else result.objective
        claims = (
            Claims()
            if answer is None
            else answer.claims(result.x, cost, result.max_violation, result.feasible)
        )
        if result.feasible and self.constant_cost is not None:
            return Claims("global", self.constant_cost, claims.optimum)
        has_one_point = bool((self.lower == self.upper).all())
        is_enumerated = result.stop == "converged" and "enumeration" in result.stages["stage"].to_numpy()
        # A state's solver may fail where there is a solution.
        is_exhaustive = (
            (has_one_point or is_enumerated) and not self.grows and not self.compiled.report.finishers
        )
        if is_exhaustive:
            return (
                Claims("global", cost, claims.optimum) if result.feasible else Claims("infeasible", math.inf)
            )
        return claims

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
