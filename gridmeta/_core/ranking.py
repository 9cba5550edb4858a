"""One number per point for solvers to minimise, from objective and constraint values."""

import numpy as np

from .arrays import Float
from .problem import Evaluation

# Under feasibility ranking, feasible points score below this and infeasible ones above.
_INFEASIBLE = 1e100
# A weight must exceed the constraint's multiplier; far above it, the boundary becomes a wall.
_MARGIN = 30.0


class Ranking:
    """A linear penalty with automatic or given weights, or feasibility ranking."""

    def __init__(self, handling: str | float, hint: float | Float | None, tolerance: float) -> None:
        self.by_feasibility = handling == "feasibility"
        self.tolerance = tolerance
        self.weights = hint if isinstance(handling, str) else handling

    def fitness(self, cost: Float, excess: Float | None, values: Evaluation) -> Float:
        """Return the scores. NaN and infinity, of either sign, come last."""
        if excess is None:
            score = cost
        elif self.by_feasibility:
            broken = ~(excess.max(axis=1, initial=0.0) <= self.tolerance)
            behind = _INFEASIBLE * (1 + excess.sum(axis=1) / self.tolerance)
            score = np.where(broken, behind, np.minimum(cost, _INFEASIBLE)) + 0.0 * cost
        else:
            score = cost + excess @ self._weights(cost, values, excess.shape[1])
        return np.where(np.isfinite(score), score, np.inf)

    def _weights(self, cost: Float, values: Evaluation, count: int) -> Float:
        if self.weights is None:
            raw = np.hstack([part for part in (values.inequalities, values.equalities) if part is not None])
            usable = np.isfinite(cost) & np.isfinite(raw).all(axis=1)
            weights = _automatic_weights(cost[usable], raw[usable])
            if usable.sum() < 4:
                return weights
            # Fixed from here on: solvers compare new scores with ones that they kept.
            self.weights = weights
        if not isinstance(self.weights, np.ndarray):
            self.weights = np.full(count, float(self.weights))
        return self.weights


def _automatic_weights(cost: Float, constraints: Float) -> Float:
    """Estimate each multiplier as the objective's spread over the constraint's."""
    if len(cost) < 4:
        return np.full(constraints.shape[1], 1e6 * max(1.0, np.abs(cost).max(initial=0.0)))
    return _MARGIN * _spread(cost[:, None]) / _spread(constraints)


def _spread(values: Float) -> Float:
    low, high = np.percentile(values, [25, 75], axis=0)
    whole = np.ptp(values, axis=0)
    return np.where(high > low, high - low, np.where(whole > 0, whole, 1.0))
