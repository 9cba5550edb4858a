"""Which of two points is better: the feasible-first order, and the fitness that solvers minimise."""

import numpy as np

from .arrays import Float, Int
from .problem import Evaluation

# Under feasibility ranking, feasible points score below this and infeasible ones above.
_INFEASIBLE = 1e100
# A weight must exceed the constraint's multiplier; far above it, the boundary becomes a wall.
_MARGIN = 30.0
# Fewer defined points than this have no quartiles to speak of.
_LEAST_SAMPLE = 4
# Until there is such a sample, a unit of violation costs this many times the largest cost seen.
_PROVISIONAL_WEIGHT = 1e6


def feasible_first_key(violation: float, cost: float, tolerance: float) -> tuple[float, float]:
    """Return a key by which feasible points sort first, by cost, and then the others, by violation."""
    return (violation if violation > tolerance else 0.0, cost)


def feasible_first_order(violation: Float, cost: Float, tolerance: float) -> Int:
    """Return the positions that sort points as `feasible_first_key` does."""
    return np.lexsort((cost, np.maximum(violation, tolerance)))


class Ranking:
    """A linear penalty with automatic or given weights, or feasibility ranking.

    The penalty is ``cost + sum(weight * excess)``. `handling` is the user's `constraint_handling`, and
    `job_weights` stand in for the automatic weights.
    """

    def __init__(self, handling: str | float, job_weights: float | Float | None, tolerance: float) -> None:
        self.by_feasibility = handling == "feasibility"
        self.tolerance = tolerance
        self.weights = job_weights if isinstance(handling, str) else handling

    def fitness(self, cost: Float, excess: Float | None, values: Evaluation) -> Float:
        """Return the scores. NaN and infinity, of either sign, come last."""
        if excess is None:
            score = cost
        elif self.by_feasibility:
            is_feasible = excess.max(axis=1, initial=0.0) <= self.tolerance
            infeasible_score = _INFEASIBLE * (1 + excess.sum(axis=1) / self.tolerance)
            score = np.where(is_feasible, np.minimum(cost, _INFEASIBLE), infeasible_score)
            score = score + 0.0 * cost  # an undefined cost makes the score NaN
        else:
            score = cost + excess @ self._weights(cost, values, excess.shape[1])
        return np.where(np.isfinite(score), score, np.inf)

    def _weights(self, cost: Float, values: Evaluation, count: int) -> Float:
        if self.weights is None:
            parts = [part for part in (values.inequalities, values.equalities) if part is not None]
            constraints = np.hstack(parts)
            is_defined = np.isfinite(cost) & np.isfinite(constraints).all(axis=1)
            if is_defined.sum() < _LEAST_SAMPLE:
                largest_cost = np.abs(cost[is_defined]).max(initial=1.0)
                return np.full(count, _PROVISIONAL_WEIGHT * largest_cost)
            # A multiplier is about the objective's spread over the constraint's. The weights are fixed from
            # here on, because solvers compare new scores with ones that they kept.
            self.weights = _MARGIN * _spread(cost[is_defined, None]) / _spread(constraints[is_defined])
        if not isinstance(self.weights, np.ndarray):
            self.weights = np.full(count, float(self.weights))
        return self.weights


def _spread(values: Float) -> Float:
    """Return each column's interquartile range; where that is zero its whole range, and failing that 1."""
    first_quartile, third_quartile = np.percentile(values, [25, 75], axis=0)
    whole_range = np.ptp(values, axis=0)
    fallback = np.where(whole_range > 0, whole_range, 1.0)
    return np.where(third_quartile > first_quartile, third_quartile - first_quartile, fallback)
