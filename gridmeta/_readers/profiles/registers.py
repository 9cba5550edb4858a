"""Tells a meter's running total from the energy of each step, and turns the first into the second."""

import re

import numpy as np

from ..._core.arrays import Float
from .quantities import plain_words
from .sheet import Column
from .sources import Source

_NAMES_A_TOTAL = re.compile(
    r"cumul|kumul|register|reading|stand\b|\bindex|lifetime|counter|total|\b[12] 8 \d|today"
)
# Fewer steps than this may well rise by chance.
_FEWEST_RISES = 8
# A value this many times its usual rise is a total: no load creeps up so slowly without ever falling.
_RISES_IN_A_TOTAL = 200
# A total that falls below this share of itself has been reset.
_SHARE_AFTER_RESET = 0.1
# The difference of two large totals has rounding errors past these decimals. No meter reads as finely.
_DECIMALS_OF_MWH = 11


def is_running_total(values: Float, column: Column, source: Source) -> bool:
    """Say whether energies, in the order of time, are readings of a register. Refuse if that is in doubt."""
    if "cumulative" in source.options:
        return bool(source.options["cumulative"])
    known = values[~np.isnan(values)]
    changes = np.diff(known)
    rises = changes[changes > 0]
    falls = changes < 0
    if len(rises) < 2 or known.min() < 0:
        return False
    is_named = _NAMES_A_TOTAL.search(plain_words(column.heading)) is not None
    is_far_above_its_rises = np.median(known) > _RISES_IN_A_TOTAL * rises.mean()
    if not falls.any() and (is_far_above_its_rises or (is_named and len(rises) >= _FEWEST_RISES)):
        return True

    only_resets = (known[1:][falls] < _SHARE_AFTER_RESET * known[:-1][falls]).all()
    # A logger's slip may make a register fall now and then.
    seldom_falls = falls.sum() * _FEWEST_RISES**2 <= len(rises)
    mostly_rises = len(rises) >= _FEWEST_RISES * max(1, falls.sum()) and (only_resets or seldom_falls)
    is_ramp = np.allclose(rises, rises[0])
    if (mostly_rises and not is_ramp) or (is_named and not falls.any()):
        raise source.fault(
            f"{column.label} keeps rising, as a meter's running total does. If it is one, add "
            f"{source.option('cumulative', True)}; if it is each step's energy, {source.option('cumulative', False)}."
        )
    return False


def energy_between(readings: Float) -> Float:
    """Return the energy from each reading to the next. It is NaN where the total falls but is not reset."""
    energy = np.diff(readings).round(_DECIMALS_OF_MWH)
    is_reset = (energy < 0) & (readings[1:] < _SHARE_AFTER_RESET * readings[:-1])
    energy = np.where(is_reset, readings[1:], energy)
    # A logger that writes one 0 for a lost reading would otherwise add the whole total to the next step.
    comes_back = is_reset[:-1] & (readings[2:] >= readings[:-2])
    energy[:-1][comes_back] = np.nan
    energy[1:][comes_back] = np.nan
    return np.where(energy < 0, np.nan, energy)
