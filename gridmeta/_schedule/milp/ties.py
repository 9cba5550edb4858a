"""Choosing among the equally cheap solutions of a program.

By complementary slackness, the optimal points of a linear program are exactly those that keep every variable
and every row with a dual other than 0 at its bound. Most of the program is then fixed, so a second objective
is quickly minimised over the rest, and the cost does not change.
"""

import dataclasses

import numpy as np

from ..._core.arrays import Float
from ..._programs.highs import Effort, solve_linear
from ..._programs.linear import LinearProgram
from ..._programs.solution import Solution, Status
from .model import Model
from .windows import with_integers_fixed

# A dual below HiGHS's own tolerance counts as 0. With less, its rounding would hide some ties.
_LEAST_DUAL = 1e-7
# A gain in the preference below this, a millionth of a step's typical energy, is rounding and changes nothing.
_LEAST_GAIN = 1e-4
# A battery that the first round brings to rest may charge in the second. Further rounds seldom free more.
_ROUNDS = 2


def break_ties(
    model: Model, program: LinearProgram, solution: Solution, preference: Float, effort: Effort
) -> Solution:
    """Return a solution that costs no more, has the same commitment, and is lowest in `preference`."""
    if solution.x is None or not preference.any():
        return solution
    x = solution.x
    for round_number in range(_ROUNDS):
        choices = model.resting_as_charging(x)
        has_new_choices = (choices.round() != x.round()).any()
        if round_number and not has_new_choices:
            break
        fixed = with_integers_fixed(program, choices)
        has_duals = solution.row_duals is not None and not has_new_choices
        cheapest = solution if has_duals else solve_linear(fixed, effort)
        if cheapest.status is not Status.OPTIMAL and not has_duals:
            break
        preferred = solve_linear(_optimal_face(fixed, cheapest)._replace(cost=preference), effort)
        if preferred.status is not Status.OPTIMAL or preferred.x is None:
            break
        if preference @ (x - preferred.x) < _LEAST_GAIN and not model.plan(x).overlaps.any():
            break
        x = preferred.x
    return dataclasses.replace(solution, x=x, objective=float(program.cost @ x))


def _optimal_face(program: LinearProgram, optimum: Solution) -> LinearProgram:
    """Return the program whose feasible points are the optimal ones of this linear program."""
    assert optimum.x is not None and optimum.row_duals is not None and optimum.variable_duals is not None
    is_held = np.abs(optimum.variable_duals) > _LEAST_DUAL
    is_binding = np.abs(optimum.row_duals) > _LEAST_DUAL
    row_values = program.matrix @ optimum.x
    return program._replace(
        low=np.where(is_held, optimum.x, program.low),
        high=np.where(is_held, optimum.x, program.high),
        row_low=np.where(is_binding, row_values, program.row_low),
        row_high=np.where(is_binding, row_values, program.row_high),
    )
