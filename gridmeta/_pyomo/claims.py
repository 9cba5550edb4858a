"""What is known of a model's result besides its feasibility, and how a Result says it."""

import dataclasses
import math
from typing import Literal, NamedTuple

from .._core.arrays import Float
from .._core.result import Result, with_note

_NOTES = {
    "global": "This is a global optimum, within the gap to the proved bound.",
    "local": "This is a local optimum, with any integers held. A better point may exist elsewhere.",
    "infeasible": "It is proved that no point keeps all the constraints.",
    "unbounded": "It is proved that the objective is unbounded. This point is feasible, but no optimum.",
}
# The gap of an objective near zero is a share of this instead.
_LEAST_SIZE = 1e-2


class Optimum(NamedTuple):
    """A point that HiGHS or Ipopt has shown to be a local optimum with its integers held, in the Structure's terms."""

    x: Float
    cost: float
    error: float  # by how much the cost may exceed that of the exact optimum
    row_duals: Float  # the rise of the cost per unit by which a row's limit of zero rises
    variable_duals: Float  # likewise for a variable's binding bound


class Claims(NamedTuple):
    """What is known of a run's result, besides whether it is feasible."""

    verdict: Literal["global", "local", "infeasible", "unbounded"] | None = None
    cost_bound: float = -math.inf  # no feasible point has a lower cost
    optimum: Optimum | None = None  # for the duals, if the result is this point


def with_claims(result: Result, claims: Claims, maximize: bool) -> Result:
    """Return the result with a note on what is proved, and with the bound if there is one."""
    if claims.verdict is not None:
        result = with_note(result, _NOTES[claims.verdict])
    if claims.verdict == "infeasible":
        return dataclasses.replace(result, lower_bound=math.inf)
    if claims.cost_bound == -math.inf:
        return result

    cost = -result.objective if maximize else result.objective
    gap = (cost - claims.cost_bound) / max(abs(cost), _LEAST_SIZE) if result.feasible else None
    if not maximize:
        return dataclasses.replace(result, lower_bound=claims.cost_bound, gap=gap)
    figures = {"upper_bound": 0.0 - claims.cost_bound} | ({} if gap is None else {"gap": gap})
    return dataclasses.replace(result, figures=result.figures | figures)


def without_claims(result: Result) -> Result:
    """Take back all that `with_claims` has added."""
    return dataclasses.replace(
        result,
        lower_bound=None,
        gap=None,
        figures={name: value for name, value in result.figures.items() if name not in ("upper_bound", "gap")},
        notes=[note for note in result.notes if note not in _NOTES.values()],
    )
