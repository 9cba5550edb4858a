"""Values that each hold from a start to an end: their gaps, and their means over other steps."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.arrays import Float, Int


@dataclass(frozen=True)
class Series:
    """One column of the result, on its file's own steps. These are in order, and may leave gaps."""

    name: str
    start_s: Int
    end_s: Int
    values: Float
    rows: Int  # the number of the row that each step comes from

    def shifted(self, seconds: int) -> "Series":
        """Return the series this much later."""
        return replace(self, start_s=self.start_s + seconds, end_s=self.end_s + seconds)

    def gaps(self, first_s: int, last_s: int) -> Int:
        """Return the positions of the steps that a gap follows, where it reaches into a span of time."""
        gap_start_s = self.end_s[:-1]
        gap_end_s = self.start_s[1:]
        return np.flatnonzero((gap_end_s > gap_start_s) & (gap_end_s > first_s) & (gap_start_s < last_s))

    def filled(self, gaps: Int, step_s: int, holds: bool) -> "Series":
        """Fill gaps with steps on a straight line between their neighbours, or hold the earlier value."""
        starts = [np.arange(self.end_s[gap], self.start_s[gap + 1], step_s) for gap in gaps]
        before = np.repeat(gaps, list(map(len, starts)))
        start_s = np.concatenate(starts)
        end_s = np.minimum(start_s + step_s, self.start_s[before + 1])
        if holds:
            values = self.values[before]
        else:
            values = np.interp((start_s + end_s) / 2, (self.start_s + self.end_s) / 2, self.values)
        return Series(
            self.name,
            np.insert(self.start_s, before + 1, start_s),
            np.insert(self.end_s, before + 1, end_s),
            np.insert(self.values, before + 1, values),
            np.insert(self.rows, before + 1, self.rows[before]),
        )

    def sampled(self, start_s: Int, step_s: int, own_time_s: Int) -> "Series":
        """Return new steps, each with the value at some time of this series. Those that find none are gaps."""
        positions = np.searchsorted(self.start_s, own_time_s, side="right") - 1
        is_found = (positions >= 0) & (own_time_s < self.end_s[positions])
        positions = positions[is_found]
        start_s = start_s[is_found]
        return Series(self.name, start_s, start_s + step_s, self.values[positions], self.rows[positions])

    def means(self, edges_s: Int) -> Float:
        """Return the mean between each pair of edges, which must span no gap::

            mean = sum of value x overlap / length

        So energy is conserved, and a step that lies within one of the series' has exactly its value.
        """
        inner_starts_s = self.start_s[(self.start_s > edges_s[0]) & (self.start_s < edges_s[-1])]
        cuts_s = np.union1d(edges_s, inner_starts_s)
        values = self.values[np.searchsorted(self.start_s, cuts_s[:-1], side="right") - 1]
        first_pieces = np.searchsorted(cuts_s, edges_s[:-1])
        means = np.add.reduceat(values * np.diff(cuts_s), first_pieces) / np.diff(edges_s)
        is_constant = np.maximum.reduceat(values, first_pieces) == np.minimum.reduceat(values, first_pieces)
        return np.where(is_constant, values[first_pieces], means)
