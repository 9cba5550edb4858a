"""Turning the rows of a linear program that leave no room into bounds, as an interior-point method needs."""

import numpy as np

from .linear import LinearProgram

# A range narrower than this is one value, and a row that is missed by less is kept.
_NO_ROOM = 1e-9


def without_trivial_rows(program: LinearProgram) -> LinearProgram | None:
    """Return the same feasible set without rows that are redundant, have one free variable, or force theirs.

    Return None if a row plainly cannot be kept. Integrality is not used.
    """
    program = program._replace(low=program.low.copy(), high=program.high.copy())
    while True:
        low = program.low
        high = program.high
        entries = program.matrix.tocoo()
        row, variable, weight = entries.row, entries.col, entries.data
        at_least = np.where(weight > 0, low[variable], high[variable])
        at_most = np.where(weight > 0, high[variable], low[variable])
        count = len(program.row_low)
        least = np.bincount(row, weight * at_least, count)
        most = np.bincount(row, weight * at_most, count)
        if (least > program.row_high + _NO_ROOM).any() or (most < program.row_low - _NO_ROOM).any():
            return None

        is_free = low[variable] < high[variable]
        is_redundant = (least >= program.row_low - _NO_ROOM) & (most <= program.row_high + _NO_ROOM)
        forces_least = ~is_redundant & (least >= program.row_high - _NO_ROOM)
        forces_most = ~is_redundant & (most <= program.row_low + _NO_ROOM)
        is_single = (np.bincount(row, is_free, count) == 1) & ~(is_redundant | forces_least | forces_most)
        is_trivial = is_redundant | forces_least | forces_most | is_single
        if not is_trivial.any():
            return program

        rest = np.bincount(row, weight * np.where(is_free, 0.0, at_least), count)
        sides = (np.array([program.row_low, program.row_high])[:, row] - rest[row]) / weight
        forced = np.where(forces_least[row], at_least, at_most)
        is_bound = is_single[row] & is_free
        is_forced = (forces_least | forces_most)[row]
        for chosen, new_low, new_high in (
            (is_bound, sides.min(axis=0), sides.max(axis=0)),
            (is_forced, forced, forced),
        ):
            np.maximum.at(low, variable[chosen], new_low[chosen])
            np.minimum.at(high, variable[chosen], new_high[chosen])
        if (low > high + _NO_ROOM).any():
            return None
        np.copyto(high, low, where=high - low < _NO_ROOM)
        program = program.with_rows(~is_trivial)
