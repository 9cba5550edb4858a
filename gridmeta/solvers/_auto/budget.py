"""The evaluations and the time that `auto` may still spend before its polish."""

import time

from ..._core.stage import Stage

# The polish is left a tenth of the evaluations, but no more than about a hundred gradients take.
_RESERVE_DIVISOR = 10
_RESERVE_GRADIENTS = 100
_TIME_SHARE = 0.9  # the rest of a time limit is for the polish
_LEAST_SECONDS = 1e-9  # a coarse clock may not have moved yet


class Budget:
    """A view of a stage's limits, less what is kept for the polish.

    Attributes
    ----------
    total : int
        The evaluations that the stage had left at the beginning.
    reserve : int
        Those of them that are kept for the polish.
    """

    def __init__(self, stage: Stage) -> None:
        self.total = stage.evals_left
        self.reserve = min(self.total // _RESERVE_DIVISOR, _RESERVE_GRADIENTS * (stage.dimension + 1))
        self._stage = stage
        self._began = time.perf_counter()
        self._seconds = _TIME_SHARE * stage.seconds_left

    @property
    def evals_left(self) -> int:
        return self._stage.evals_left - self.reserve

    @property
    def seconds_left(self) -> float:
        """Infinite if the run has no time limit."""
        return self._seconds - (time.perf_counter() - self._began)

    @property
    def is_spent(self) -> bool:
        return self.evals_left <= 0 or self.seconds_left <= 0

    @property
    def evals_per_second(self) -> float:
        """The speed so far."""
        return self._stage.evaluations / max(time.perf_counter() - self._began, _LEAST_SECONDS)
