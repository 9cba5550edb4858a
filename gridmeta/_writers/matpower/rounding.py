"""Clears the rounding errors that a difference leaves, so that a zero is written as 0."""

import numpy as np

from ..._core.arrays import Complex, Float

# A float has nearly 16 digits. With more than these, the errors of a few operations would show in the file.
_DIGITS = 14


def rounded(values: Complex, scale: Float) -> Complex:
    """Round each value to the last sure digit of the numbers, of size `scale`, that it was worked out from."""
    first_digit = np.floor(np.log10(np.where(scale > 0, scale, 1.0)))
    unit = 10.0 ** (first_digit + 1 - _DIGITS)
    return np.round(values / unit) * unit
