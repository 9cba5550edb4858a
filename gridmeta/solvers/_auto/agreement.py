"""When `auto` may stop: once enough independent searches have ended at the best point."""

import math

import numpy as np

from ..._core.stage import Stage
from .._local.points import VIOLATION_PROGRESS, Point, Points, incumbent
from .._local.scales import magnitude

# Descents that must end at the best point, and one more for every two that end elsewhere, up to a limit.
# With fewer, a wide basin would pass for the only one; more would only cost time on easy problems.
_AGREEING_DESCENTS = 8
_MOST_AGREEING_DESCENTS = 20
# A run of evolution explores more than a descent, so fewer must agree. With integers alone there are many
# near-ties, and three runs often end on the same wrong one.
_AGREEING_EVOLUTIONS = 3
_AGREEING_INTEGER_EVOLUTIONS = 8
# With no feasible point, the search gives up when this many rounds end at the same violation.
_INFEASIBLE_ROUNDS = 4

# Two searches have ended alike if they differ by no more than a descent's own inexactness. Tighter limits
# would keep them from ever agreeing, and wider ones would merge neighbouring optima.
_SAME_NORM = 1e-6  # as a share of a system's residual norm
_SAME_POSITION = 1e-5  # as a share of each variable's size
_LEAST_UNITS = 0.01  # the size of a variable near zero
_SAME_COST = 3e-6  # as a share of the cost
_SAME_COST_OF_SPREAD = 1e-4  # a cap on that, for costs with a large constant part
_SAME_COST_NEAR_ZERO = 1e-10  # in cost units
# The run's best point may owe a little to the feasibility tolerance: up to this much per unit of violation.
_COST_PER_VIOLATION = 10

_LEAST_SAMPLE = 4  # fewer costs say nothing of their spread


class Agreement:
    """Where the searches so far have ended, and whether that is enough evidence for the best point.

    Attributes
    ----------
    descent_ends, evolution_ends : list of Point
        Where descents from random starts, and evolution from random populations, have ended.
    cmaes_ends : list of Point
        Where CMA-ES has ended. It starts from the best point, so these are no evidence.
    """

    def __init__(self, stage: Stage) -> None:
        self.descent_ends: list[Point] = []
        self.evolution_ends: list[Point] = []
        self.cmaes_ends: list[Point] = []
        self._stage = stage
        self._cost_spread = math.inf
        self._violation_by_round: list[float] = []

    def measure_spread(self, sample: Points) -> None:
        """Learn from a random sample how large a difference in cost is."""
        costs = sample.cost[sample.defined]
        if len(costs) >= _LEAST_SAMPLE:
            self._cost_spread = float(np.median(costs) - costs.min()) or math.inf

    @property
    def cost_unit(self) -> float:
        """What absolute tolerances on the cost are counted in: 1, or the spread if that is less."""
        return min(self._cost_spread, 1.0)

    def hits(self, ends: list[Point]) -> int:
        """Return how many of these searches have ended at the run's best point, or at one as good."""
        best = incumbent(self._stage)
        return sum(self._ties(end, best) for end in ends)

    def descents_agree(self) -> bool:
        """Tell whether the descents alone are evidence enough."""
        return self._descent_evidence() >= 1

    def searches_agree(self) -> bool:
        """Tell whether descents and evolution together are."""
        needed = _AGREEING_INTEGER_EVOLUTIONS if self._stage.is_integer.all() else _AGREEING_EVOLUTIONS
        return self.hits(self.evolution_ends) / needed + self._descent_evidence() >= 1

    def end_round(self) -> None:
        """Note the violation that a round has left."""
        self._violation_by_round.append(incumbent(self._stage).violation)

    def stays_infeasible(self) -> bool:
        """Tell whether the last rounds have failed to lower the violation."""
        if self._stage.is_system or len(self._violation_by_round) < _INFEASIBLE_ROUNDS:
            return False
        best = incumbent(self._stage)
        if best.feasible or not best.defined:
            return False
        return best.violation >= VIOLATION_PROGRESS * self._violation_by_round[-_INFEASIBLE_ROUNDS]

    def _descent_evidence(self) -> float:
        """Return the descents that have ended at the best point, as a share of those that must."""
        hits = self.hits(self.descent_ends)
        misses = len(self.descent_ends) - hits
        return hits / min(_AGREEING_DESCENTS + misses / 2, _MOST_AGREEING_DESCENTS)

    def _ties(self, end: Point, best: Point) -> bool:
        if self._stage.is_system:
            best_norm = np.linalg.norm(best.constraints)
            difference = abs(np.linalg.norm(end.constraints) - best_norm)
            return bool(best_norm < np.inf and difference <= _SAME_NORM * best_norm)
        if not best.feasible or not end.feasible:
            return False
        return self._is_same_position(end, best) or end.cost <= best.cost + self._cost_margin(best)

    def _is_same_position(self, end: Point, best: Point) -> bool:
        size = magnitude(self._stage, best.x, _LEAST_UNITS)
        allowed = np.where(self._stage.is_integer, 0.0, _SAME_POSITION * size)
        return bool((np.abs(end.x - best.x) <= allowed).all())

    def _cost_margin(self, best: Point) -> float:
        margin = min(_SAME_COST * abs(best.cost), _SAME_COST_OF_SPREAD * self._cost_spread)
        if not self._stage.is_integer.all():
            margin += _SAME_COST_NEAR_ZERO * self.cost_unit + _COST_PER_VIOLATION * best.violation
        return margin
