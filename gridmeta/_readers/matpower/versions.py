"""Tells the two formats of a case apart, which differ in what follows the required columns.

=======  ===================================  ======================================================
Matrix   Version 1                            Version 2
=======  ===================================  ======================================================
gen      10 columns, then 4 multipliers       10, then the capability curve (6), ramps, multipliers
branch   11, then 4 flows and 2 multipliers   11, then 2 angle limits, 4 flows and 4 multipliers
=======  ===================================  ======================================================

Where a case states no version, MATPOWER takes it for version 1 if gen has fewer than 21 columns. But people
also leave the version out of cases that have angle limits, so here the shape of each matrix decides.
"""

import warnings
from typing import Any

import numpy as np

from ..._core.arrays import Float
from .columns import LAYOUTS

_GEN_REQUIRED = len(LAYOUTS["gen"].required)
_GEN_WITH_CURVE = _GEN_REQUIRED + len(LAYOUTS["gen"].optional)
_GEN_OF_VERSION_1_OPF = 14
_GEN_OF_VERSION_2 = 21

_BRANCH_REQUIRED = len(LAYOUTS["branch"].required)
_BRANCH_WITH_ANGLES = _BRANCH_REQUIRED + len(LAYOUTS["branch"].optional)
# An optimal power flow of version 1 and a power flow of version 2 both leave this many columns.
_BRANCH_OF_EITHER = 17
# For each version, the positions of PF and PT in a solved branch matrix.
_ACTIVE_FLOWS = {1: [11, 13], 2: [13, 15]}


def stated_version(fields: dict[str, Any]) -> int | None:
    """Return the version that a case states as text or as a number, or None."""
    stated = str(np.squeeze(fields.get("version", ""))).strip()
    return {"1": 1, "1.0": 1, "2": 2, "2.0": 2}.get(stated)


def has_capability_columns(version: int | None, gen: Float, source: str) -> bool:
    """Say whether the columns from the eleventh on hold PC1 to QC2MAX."""
    width = gen.shape[1]
    if version == 1:
        return False
    if width >= _GEN_WITH_CURVE:
        return True
    holds_multipliers = version is None and width == _GEN_OF_VERSION_1_OPF
    if gen[:, _GEN_REQUIRED:].any() and not holds_multipliers:
        warnings.warn(
            f"{source}: mpc.gen has {width} columns, and those after PMIN are left out. A capability curve "
            f"needs all of {' '.join(LAYOUTS['gen'].optional)}.",
            stacklevel=2,
        )
    return False


def has_angle_columns(version: int | None, gen: Float, branch: Float, source: str) -> bool:
    """Say whether branch columns 12 and 13 are ANGMIN and ANGMAX, and not PF and QF. Warn of a guess."""
    if version is not None:
        return version == 2
    width = branch.shape[1]
    if width <= _BRANCH_WITH_ANGLES or width > _BRANCH_OF_EITHER:
        return True  # version 1 has no such shape

    gen_width = gen.shape[1]
    if width < _BRANCH_OF_EITHER:
        guess = 1
        is_certain = gen_width < _GEN_OF_VERSION_2
    elif gen_width >= _GEN_OF_VERSION_2:
        guess = 2
        is_certain = True
    elif gen_width == _GEN_OF_VERSION_1_OPF:
        guess = 1
        is_certain = True
    else:
        guess = _version_with_least_losses(branch)
        is_certain = False

    if not is_certain:
        meaning = "solved flows" if guess == 1 else "angle limits"
        warnings.warn(
            f"{source} states no version, and columns 12 and 13 of mpc.branch are taken for {meaning}, as in "
            f"version {guess}. Add `mpc.version = '{guess}';` if that is right.",
            stacklevel=2,
        )
    return guess == 2


def _version_with_least_losses(branch: Float) -> int:
    """PF and PT cancel but for the losses, which a flow and an angle limit or a multiplier do not."""
    losses_mw = {
        version: np.nansum(np.abs(branch[:, columns].sum(axis=1)))
        for version, columns in _ACTIVE_FLOWS.items()
    }
    return 2 if losses_mw[2] < losses_mw[1] else 1
