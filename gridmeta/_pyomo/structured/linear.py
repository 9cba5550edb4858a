"""Linear and mixed-integer linear models, which HiGHS solves."""

import math

import numpy as np
from scipy import sparse

from ..._core.arrays import Float
from ..._core.run import Halt
from ..._programs.highs import Effort, solve_linear
from ..._programs.linear import LinearProgram
from ..._programs.solution import Solution, Status
from .answer import Answer
from .linear_model import LEAST_TOLERANCE, LinearModel, highs_options

# With up to so many integers, closing the gap further takes no time to speak of.
_FEW_INTEGERS = 50
_GAP_SHARE_WITH_FEW = 0.01


class LinearSolve:
    """One solve of a linear model by HiGHS."""

    def __init__(self, answer: Answer) -> None:
        self._answer = answer
        self._stage = answer.stage
        self._structure = answer.compiled.structure
        self._scaled = LinearModel(self._structure).scaled()
        self._options = highs_options(self._stage.problem.tolerance)
        answer.cost_unit = self._scaled.cost_unit

    def run(self) -> str:
        """Solve, and record what that proves. Return a note for the table of stages."""
        program = self._scaled.program
        if self._scaled.loses_coefficients:
            return "not tried: the coefficients of a row differ too much in size"
        solution = self._solve_and_offer(program)
        if solution.status is Status.OPTIMAL and not self._answer.is_proved:
            # An integer that is off by HiGHS's tolerance can switch on a row with a large coefficient.
            self._options["mip_feasibility_tolerance"] = LEAST_TOLERANCE
            solution = self._solve_and_offer(program)
        if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED, Status.FAILED):
            self._explain_missing_optimum()
        elif solution.status is Status.WORK_LIMIT:
            raise Halt("budget")
        elif solution.status is Status.TIME_LIMIT:
            raise Halt("time_limit")
        return f"{solution.work:,} {'nodes' if program.has_integers else 'iterations'}"

    def _solve(self, program: LinearProgram, **options: str) -> Solution:
        has_few_integers = program.is_integer.sum() <= _FEW_INTEGERS
        gap = self._answer.gap * (_GAP_SHARE_WITH_FEW if has_few_integers else 1.0)
        effort = Effort(
            gap, nodes=min(self._stage.max_evals, Effort().nodes), seconds=self._stage.seconds_left
        )
        return solve_linear(program, effort, self._options | options, self._watch)

    def _watch(self, scaled_points: list[Float]) -> None:
        self._answer.watch([self._point(x) for x in scaled_points])

    def _point(self, scaled_x: Float) -> Float:
        return self._scaled.point(scaled_x)[: len(self._structure.variables)]

    def _solve_and_offer(self, program: LinearProgram) -> Solution:
        solution = self._solve(program)
        self._answer.raise_bound(solution.bound * self._scaled.cost_unit)
        if solution.x is None:
            return solution
        exact = solution
        if program.has_integers and solution.status is Status.OPTIMAL:
            whole = np.rint(solution.x)
            low = np.where(program.is_integer, whole, program.low)
            exact = self._solve(
                program._replace(low=low, high=np.where(program.is_integer, whole, program.high))
            )
        if exact.row_duals is None:
            self._answer.offer(self._point(solution.x))
        else:
            optimum = self._scaled.optimum(exact, len(self._structure.variables), len(self._structure.rows))
            self._answer.offer(optimum.x, optimum)
        return solution

    def _explain_missing_optimum(self) -> None:
        """Find out whether the model is infeasible or unbounded, which HiGHS's presolve may leave open."""
        program = self._scaled.program
        any_point = self._solve(program._replace(cost=np.zeros_like(program.cost)))
        if any_point.x is not None:
            is_feasible = self._answer.offer(self._point(any_point.x)) < math.inf
            # With a feasible point, a model is unbounded if it is so without its integrality.
            relaxed = self._solve(program.relaxed(), presolve="off")
            self._answer.is_unbounded = is_feasible and relaxed.status is Status.UNBOUNDED
        elif any_point.status is Status.INFEASIBLE:
            self._answer.raise_bound(math.inf)
            nearest = self._solve(_least_violation(program))
            if nearest.x is not None:
                self._answer.offer(self._point(nearest.x))


def _least_violation(program: LinearProgram) -> LinearProgram:
    """Return the program that minimises the sum by which the rows are broken, each way."""
    row_count = program.matrix.shape[0]
    identity = sparse.eye_array(row_count)
    return program._replace(
        cost=np.append(np.zeros_like(program.cost), np.ones(2 * row_count)),
        matrix=sparse.csr_array(sparse.hstack([program.matrix, identity, -identity])),
        low=np.append(program.low, np.zeros(2 * row_count)),
        high=np.append(program.high, np.full(2 * row_count, np.inf)),
        is_integer=np.append(program.is_integer, np.zeros(2 * row_count, bool)),
    )
