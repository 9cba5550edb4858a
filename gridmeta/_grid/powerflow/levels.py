"""How heavily a candidate is loaded, in steps. The chord method is quickest from a solution at the same level."""

import numpy as np

from ..._core.arrays import Float, Int
from .input_map import InputMap
from .inputs import POWER_KEYS

# The levels lie this share of the net's own powers apart. Closer ones would save few iterations, and leave more
# tiles partly empty, since the candidates of a tile share their level.
_LEVEL_STEP = 0.125
# From no power to twice the net's own. Each level that is used keeps a factorisation.
_MOST_STEPS = 8


class Levels:
    """At level k, all powers that are inputs stand at 1 + k step times their present values p.

    A candidate with the powers x has the level nearest to the factor sum(sign(p) x) / sum(|p|).
    """

    def __init__(self, input_map: InputMap) -> None:
        self._input_map = input_map
        is_power = [key in POWER_KEYS for key, rows in input_map.inputs for _ in rows]
        self._powers = np.where(is_power, input_map.present, 0.0)
        total = np.abs(self._powers).sum()
        self._steps_per_mw = np.sign(self._powers) / ((total or 1.0) * _LEVEL_STEP)
        self._present_steps = self._steps_per_mw @ self._powers

    def groups(self, features: Float) -> list[tuple[int, Int]]:
        """Return each level that occurs, with its rows of the features. A row with a NaN gets the lowest."""
        x = features[:, : len(self._powers)]
        # Unlike a matrix product, this adds up each row in the same order in any batch.
        steps = np.einsum("ij,j->i", x, self._steps_per_mw) - self._present_steps
        levels = np.rint(np.fmin(np.fmax(steps, -_MOST_STEPS), _MOST_STEPS))
        lowest = int(levels.min(initial=0))
        highest = int(levels.max(initial=0))
        groups = [(level, (levels == level).nonzero()[0]) for level in range(lowest, highest + 1)]
        return [(level, rows) for level, rows in groups if len(rows)]

    def features_at(self, level: int) -> Float:
        """Return the features (1, features) of the net at a level."""
        return self._input_map.features((self._input_map.present + level * _LEVEL_STEP * self._powers)[None])
