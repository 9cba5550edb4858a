"""The way from a solver's point into a run, and what is known of the run's best point."""

import math

import numpy as np

from ..._core.arrays import Float
from ..._core.problem import Evaluation
from ..._core.run import Incumbent
from ..._core.stage import Stage
from ..claims import Claims, Optimum
from ..compile.compiled import CompiledModel
from ..compile.weighted_sum import constant_value
from ..outward import GrowingBox

# A box of this radius holds any point that a solver returns.
_WHOLE_RADIUS = 1e19
# Two solvers have ended at the same point if no variable differs by more than this share of its size. An optimum is
# flat, so a method that compares values alone finds it only to about the root of the machine's precision.
_SAME_POSITION = 1e-4
# What a broken row gains is about its multiplier times the violation. This allows for the curvature.
_GAIN_MARGIN = 2.0
_COST_ROUNDING = 1e-9  # as a share of the cost
# A gap is a share of the cost, but of no less than this many cost units, or an optimum of zero could never be proved.
_NEAR_ZERO = 0.01
# Local optima often lie closer together than the gap, and telling them apart costs only a round or two.
_AIM_SHARE = 0.1
_EVALS_FOR_THE_END = 3  # of a solve by HiGHS


class Answer:
    """Lets points with all of a model's variables compete in a run, and keeps what has been proved in it.

    Only the compiled model's own evaluation makes a point the result, so nothing rests on a solver's word alone.

    Attributes
    ----------
    stage : Stage
    gap : float
        A point is a global optimum if the bound is within this share of its cost.
    aim : float
        The smaller gap at which a search of a nonlinear model ends.
    cost_unit : float
        What counts as 1 for a cost near zero.
    """

    def __init__(self, stage: Stage, compiled: CompiledModel, boxes: GrowingBox, gap: float) -> None:
        self.stage = stage
        self.compiled = compiled
        self.gap = gap
        self.aim = gap * _AIM_SHARE
        self.cost_unit = 1.0
        self.is_unbounded = False
        self._whole_box = boxes.widen(stage.problem, _WHOLE_RADIUS)
        self._constant_cost = constant_value(compiled.structure.cost)
        self._cost_bound = -math.inf if self._constant_cost is None else self._constant_cost
        self._optimum: Optimum | None = None
        self._evaluated_optimum: Incumbent | None = None

    # Points

    def start(self) -> Float:
        """Return the model's own values, within their bounds, and a value for each variable that has none."""
        structure = self.compiled.structure
        searched = self.compiled.searched
        x = self.completed(searched.centre())
        given = self.compiled.values
        return np.asarray(np.clip(np.where(np.isfinite(given), given, x), structure.lower, structure.upper))

    def completed(self, searched_x: Float) -> Float:
        """Return all variables, given the searched ones. One that cannot be computed takes the model's value."""
        x = self.compiled.report.evaluate(searched_x).variables
        return np.where(np.isfinite(x), x, np.nan_to_num(self.compiled.values))

    def best(self) -> Float:
        """Return the run's best point."""
        incumbent = self.stage.incumbent
        return self.start() if incumbent is None else self.completed(incumbent.x)

    @property
    def best_cost(self) -> float:
        """The cost of the run's best feasible point; infinite if it has none."""
        if self.stage.standing().max_violation > self.stage.problem.tolerance:
            return math.inf
        assert self.stage.incumbent is not None
        return self._true_cost(self.stage.incumbent.cost)

    def _true_cost(self, run_cost: float) -> float:
        """On a system, the run minimises the residuals' norm in place of the constant cost."""
        return run_cost if self._constant_cost is None else self._constant_cost

    def offer(self, x: Float, optimum: Optimum | None = None) -> float:
        """Evaluate a point, which may halt the run. Return its cost, or infinity if it is not feasible."""
        cost = self._evaluate(x, optimum)
        self.stage.report()
        return cost

    def watch(self, points: list[Float]) -> None:
        """Keep the points that HiGHS finds on its way, in case the run is halted before it ends."""
        for x in points:
            if self.stage.evals_left > _EVALS_FOR_THE_END:
                self._evaluate(x, None)
        if self.stage.seconds_left > 0:  # after which HiGHS ends by itself, and gives its bound too
            self.stage.report()

    def _evaluate(self, x: Float, optimum: Optimum | None) -> float:
        searched_x = self._within_box(x[self.compiled.searched.positions])
        evaluated = self._as_incumbent(searched_x, self.stage.measure_unreported(searched_x[None]))
        if evaluated.violation > self.stage.problem.tolerance:
            return math.inf
        known = self._optimum
        if optimum is not None and (known is None or optimum.cost <= known.cost + optimum.error):
            self._optimum = optimum
            self._evaluated_optimum = evaluated
        return evaluated.cost

    def _within_box(self, searched_x: Float) -> Float:
        searched_x = np.where(self.stage.problem.integer, np.rint(searched_x), searched_x) + 0.0  # no -0.0
        return np.fmin(np.fmax(searched_x, self._whole_box.lower), self._whole_box.upper)

    def _as_incumbent(self, searched_x: Float, values: Evaluation) -> Incumbent:
        excess = values.excess()
        amounts = [np.abs(part).max(initial=0.0) for part in (excess, values.residuals) if part is not None]
        violation = float(np.max(amounts, initial=0.0))
        cost = float(-values.objective[0] if self.stage.problem.maximize else values.objective[0])
        if not math.isfinite(cost + violation):
            return Incumbent(searched_x, values, math.inf, math.inf)
        return Incumbent(searched_x, values, self._true_cost(cost), violation)

    def settle(self) -> None:
        """Make the best optimum the result, in place of a point that beats it only by using the tolerance."""
        incumbent = self.stage.incumbent
        optimum = self._optimum
        if incumbent is None or optimum is None or self._evaluated_optimum is None or self.stage.is_system:
            return
        is_as_exact = incumbent.violation <= self._evaluated_optimum.violation
        if is_as_exact and self._is_at(optimum, self.best()):
            return
        if optimum.cost - incumbent.cost <= self._allowance(optimum, incumbent.violation):
            self.stage.adopt(self._evaluated_optimum)

    @property
    def is_at_optimum(self) -> bool:
        """Whether the run's best point is a confirmed local optimum, or beats one only by using the tolerance."""
        incumbent = self.stage.incumbent
        if incumbent is None or self._optimum is None:
            return False
        return self._optimum.cost - incumbent.cost <= self._allowance(self._optimum, incumbent.violation)

    def _allowance(self, optimum: Optimum, violation: float) -> float:
        """Return by how much a point with this violation can undercut an optimum without being a better one."""
        multipliers = np.abs(optimum.row_duals).sum() + np.abs(optimum.variable_duals).sum()
        rounding = _COST_ROUNDING * max(abs(optimum.cost), self.cost_unit)
        return float(optimum.error + _GAIN_MARGIN * multipliers * violation + rounding)

    def _is_at(self, optimum: Optimum, x: Float) -> bool:
        structure = self.compiled.structure
        sizes = np.maximum(np.abs(optimum.x), np.minimum(structure.upper - structure.lower, 1.0))
        allowed = np.where(structure.is_integer, 0.0, _SAME_POSITION * sizes)
        return bool((np.abs(x - optimum.x) <= allowed).all())

    # Proofs

    def raise_bound(self, cost_bound: float) -> None:
        """Record that no feasible point has a lower cost. Infinity says that there is none."""
        self._cost_bound = max(self._cost_bound, cost_bound)

    @property
    def cost_bound(self) -> float:
        return self._cost_bound

    def margin(self, cost: float, gap: float | None = None) -> float:
        """Return how far below a cost the bound may lie, for the two to count as equal."""
        return (self.gap if gap is None else gap) * max(abs(cost), _NEAR_ZERO * self.cost_unit)

    @property
    def gap_left(self) -> float:
        """The distance from the best cost down to the bound, as a share of that cost; infinite if either is missing."""
        best_cost = self.best_cost
        return (
            (best_cost - self._cost_bound) / self.margin(best_cost, gap=1.0)
            if best_cost < math.inf
            else math.inf
        )

    @property
    def is_proved(self) -> bool:
        """Whether further search is pointless."""
        return self.is_unbounded or self._cost_bound == math.inf or self.gap_left <= self.gap

    def claims(self, x: Float, cost: float, violation: float, is_feasible: bool) -> Claims:
        """Return what is known of the result, which has all variables and has been checked."""
        if not is_feasible:
            return Claims("infeasible" if self._cost_bound == math.inf else None, self._cost_bound)
        if self.is_unbounded:
            return Claims("unbounded")

        cost = self._true_cost(cost)
        optimum = self._optimum
        tolerance_gain = 0.0 if optimum is None else self._allowance(optimum, violation)
        if optimum is not None and not (
            self._is_at(optimum, x) and abs(cost - optimum.cost) <= tolerance_gain
        ):
            optimum = None
        # A feasible point far below the bound shows that rounding has misled the proof.
        is_refuted = cost < self._cost_bound - self.margin(cost) - tolerance_gain
        cost_bound = -math.inf if is_refuted else min(self._cost_bound, cost)
        if cost - cost_bound <= self.margin(cost):
            return Claims("global", cost_bound, optimum)
        return Claims(None if optimum is None else "local", cost_bound, optimum)
