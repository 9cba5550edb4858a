"""The axes of a chart: from values to pixels, and where the ticks go."""

import math
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float

# With more, the labels of a horizontal axis would touch.
_MOST_TICK_INTERVALS = 7
# The steps between ticks: 1, 2, 5, 10, 20 and so on, beyond any budget of evaluations.
_TICK_STEPS = [factor * 10**power for power in range(20) for factor in (1, 2, 5)]
# The room between zero and the least power of ten on a logarithmic axis, enough for both labels.
_ZERO_GAP_PIXELS = 34
# The powers of ten that are written out, from 0.01 to 1000.
_WRITTEN_OUT_POWERS = range(-2, 4)


class Tick(NamedTuple):
    """A labelled place on an axis."""

    pixel: float
    label: str


class LinearScale:
    """Maps the values from `low` to `high` onto the pixels from `start` to `end`."""

    def __init__(self, low: float, high: float, start: float, end: float) -> None:
        self.low = low
        self.high = max(high, low + 1)
        self.start = start
        self.end = end

    def pixels(self, values: Float) -> Float:
        """Return the places of the values. Those beyond the axis are put at its ends."""
        share = (np.clip(values, self.low, self.high) - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)

    def round_values(self) -> Float:
        """Return the whole numbers that get a tick."""
        span = self.high - self.low
        step = next(step for step in _TICK_STEPS if span / step <= _MOST_TICK_INTERVALS)
        first_multiple = math.ceil(self.low / step)
        last_multiple = self.high // step
        return np.arange(first_multiple, last_multiple + 1, dtype=float) * step

    def ticks(self) -> list[Tick]:
        """Return a tick at each round value."""
        return [Tick(float(self.pixels(value)), f"{value:,.0f}") for value in self.round_values()]


class LogScale:
    """Spans the whole powers of ten around some values. Zero, if among them, gets a place before these."""

    def __init__(self, values: Float, start: float, end: float) -> None:
        self._has_zero = bool((values == 0).any())
        self._zero_pixel = start
        if self._has_zero:
            start += math.copysign(_ZERO_GAP_PIXELS, end - start)
        self.start = start
        self.end = end

        powers = np.log10(values[(values > 0) & np.isfinite(values)])
        if len(powers):
            self._power_scale = LinearScale(math.floor(powers.min()), math.ceil(powers.max()), start, end)
        else:
            self._power_scale = LinearScale(0, 1, start, end)

    def pixels(self, values: Float) -> Float:
        """Return the places of the values. Those beyond the axis are put at its ends."""
        with np.errstate(divide="ignore"):
            powers = np.log10(values)
        return np.where(values == 0, self._zero_pixel, self._power_scale.pixels(powers))

    def ticks(self) -> list[Tick]:
        """Return a tick at each round power of ten, and one at zero if that is shown."""
        ticks = [Tick(self._zero_pixel, "0")] if self._has_zero else []
        for power in self._power_scale.round_values():
            label = f"{10**power:g}" if int(power) in _WRITTEN_OUT_POWERS else f"1e{power:.0f}"
            ticks.append(Tick(float(self._power_scale.pixels(power)), label))
        return ticks


Scale = LinearScale | LogScale
