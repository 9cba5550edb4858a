"""What a named solver sees of a dispatch with `repair=True`: its box, its penalty and its population."""

from collections.abc import Callable

import numpy as np

from .._core.arrays import Float
from .._core.stage import Stage
from .._grid.operation.repair import Repair, Repaired

# The penalty on powers is this many times the plain one. On a stressed network, a Mvar or a line's MVA is worth
# several times a typical MW, and with less it pays to break those limits. With more, populations stall.
STEEPER_ON_POWERS = 4.0
# A population has at least a member for each control, up to this many. With fewer it contracts before it has found
# the optimum; with more, a usual budget gives too few iterations.
ENOUGH_MEMBERS = 80
# The box reaches beyond each control's limit by this share of its range, and stands for the limit there. Most
# controls are at a limit in an optimum, and a solver that never lands on its box's face could only approach it.
# With a tenth, whole populations get stuck out there now and then.
_OVERHANG = 0.04
# A diverged candidate's fitness is this times one plus its distance: above that of any other, under every
# `constraint_handling`.
_DIVERGED_FITNESS = 1e120


class RepairedStage(Stage):
    """The unit cube, with a coordinate for each free control and one for each slack's power.

    The slack needs its own. If it were only kept within its limits, the search would find it at one of them nearly
    everywhere, with no slope that leads away.

    A point is evaluated as its repaired controls, so those are what the run keeps. The solver's own points stay
    as they are.

    Parameters
    ----------
    within : Stage
    repair : Repair
    fitness_of : callable
        Evaluates a repaired population in `within`.
    """

    def __init__(self, within: Stage, repair: Repair, fitness_of: Callable[[Repaired], Float]) -> None:
        super().__init__(within, within.evals_left)
        self._within = within
        self._repair = repair
        self._fitness_of = fitness_of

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
        fitness = self._fitness_of(repaired)
        fitness = np.where(repaired.distance_pu > 0, _DIVERGED_FITNESS * (1 + repaired.distance_pu), fitness)
        self.keep_fittest(x, fitness)
        return fitness
