"""What a named solver sees of a dispatch with `repair=True`: its box, its penalty and its population."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._core.arrays import Float, Int
from .._core.problem import Evaluation
from .._core.stage import Stage
from .._grid.operation.repair import Repair, Repaired
from .._grid.powerflow.engine import Engine
from .opf import OptimalPowerFlow

# Evaluates a repaired population in a stage.
Measure = Callable[[Repaired], tuple[Float, Evaluation]]

# The box reaches beyond each control's limit by this share of its range, and stands for the limit there. Most
# controls are at a limit in an optimum, and a solver that never lands on its box's face could only approach it.
_OVERHANG = 0.1
# A diverged candidate's fitness is this times one plus its distance: above that of any other, under every
# `constraint_handling`.
_DIVERGED_FITNESS = 1e120
# The penalty on powers is this many times the plain one. On a stressed network, a Mvar or a line's MVA is worth
# several times a typical MW, and with less it pays to break those limits. With more, populations stall.
_STEEPER_ON_POWERS = 4.0
# The penalty's corner is rounded over this much of a voltage, and this share of a branch's rating. With more, the
# answer keeps further from its limits than it needs to.
_ROUNDED_VOLTAGE_PU = 0.003
_ROUNDED_RATING = 0.015
# A population has at least a member for each control, up to this many. With fewer it contracts before it has found
# the optimum; with more, a usual budget gives too few iterations.
_ENOUGH_MEMBERS = 80


class SoftLimits(NamedTuple):
    """The inequalities whose penalty has its corner rounded, from `width` inside the limit to as far beyond it.

    With a corner, the best points lie on a sharp ridge, along which a population hardly moves, and of which nearly all
    neighbours are infeasible. Rounded, the penalty on an inequality g grows by ``weight (width - |g|)^2 / (4 width)``.
    """

    columns: Int
    width: Float
    weight: Float

    def rise(self, inequalities: Float) -> Float:
        """Return what the rounding adds to each point's penalty."""
        nearness = np.maximum(self.width - np.abs(inequalities[:, self.columns]), 0.0)
        return np.asarray(nearness**2 @ (self.weight / (4 * self.width)))


class RepairedSearch:
    """The repair of one dispatch, with the settings that go with it.

    Attributes
    ----------
    least_population : int
    """

    def __init__(self, opf: OptimalPowerFlow, engine: Engine) -> None:
        controls = opf.controls
        self._repair = Repair(opf.input_map, controls, opf.limits, engine.warm_start, engine.tolerance_pu)
        self.least_population = min(int(np.count_nonzero(controls.low < controls.high)), _ENOUGH_MEMBERS)

        constraints = opf.constraints
        self._is_power = constraints.by_inequality(constraints.is_power)
        of_ratings = np.where(constraints.is_magnitude, _ROUNDED_RATING * constraints.high, 0.0)
        widths_pu = np.where(constraints.is_voltage, _ROUNDED_VOLTAGE_PU, of_ratings)
        self._widths_pu = constraints.by_inequality(widths_pu)

    def raised(self, weights: float | Float | None) -> float | Float | None:
        """Return the penalty weights for a repaired search. The first are those of the linear limits."""
        if not isinstance(weights, np.ndarray):
            return weights
        raised = weights.copy()
        raised[np.flatnonzero(self._is_power)] *= _STEEPER_ON_POWERS
        return raised

    def stage(self, within: Stage, measure: Measure, weights: float | Float | None) -> Stage:
        """Return the solver's view of a stage. `weights` are the job's, which a user's own handling replaces."""
        soft_limits = None
        if isinstance(weights, np.ndarray) and within.options.constraint_handling == "penalty":
            columns = np.flatnonzero(self._widths_pu)
            soft_limits = SoftLimits(columns, self._widths_pu[columns], weights[columns])
        return _RepairedStage(within, self._repair, measure, soft_limits)


class _RepairedStage(Stage):
    """The unit cube, with a coordinate for each free control and one for each slack's power.

    A point is evaluated as its repaired controls, so those are what the run keeps. The solver's own points stay
    as they are.

    Parameters
    ----------
    within : Stage
    repair : Repair
    measure : callable
        Evaluates a repaired population in `within`.
    soft_limits : SoftLimits or None
    """

    def __init__(
        self,
        within: Stage,
        repair: Repair,
        measure: Measure,
        soft_limits: SoftLimits | None,
    ) -> None:
        super().__init__(within, within.evals_left)
        self._within = within
        self._repair = repair
        self._measure = measure
        self._soft_limits = soft_limits

        self.dimension = within.dimension + repair.islands
        self.is_integer = np.zeros(self.dimension, bool)
        self.has_integers = False
        self.lower = self.min_value = np.zeros(self.dimension)
        self.upper = self.max_value = np.ones(self.dimension)
        self.best = np.full(self.dimension, 0.5)

    def evaluate(self, x: Float) -> Float:
        """Return the fitness of the repaired points, and keep `best` by it."""
        x = self.snap(self.checked_points(x))
        if not len(x):
            return np.empty(0)
        within = self._within
        shares = np.clip(x * (1 + 2 * _OVERHANG) - _OVERHANG, 0.0, 1.0)
        of_controls, of_slacks = np.split(shares, [within.dimension], axis=1)
        controls = within.decode(within.lower + of_controls * (within.upper - within.lower))

        repaired = self._repair(controls, of_slacks)
        fitness, values = self._measure(repaired._replace(x=within.decode(within.encode(repaired.x))))
        if self._soft_limits is not None:
            assert values.inequalities is not None
            fitness = np.where(
                fitness < np.inf, fitness + self._soft_limits.rise(values.inequalities), np.inf
            )
        fitness = np.where(repaired.distance_pu > 0, _DIVERGED_FITNESS * (1 + repaired.distance_pu), fitness)
        self.keep_fittest(x, fitness)
        return fitness
