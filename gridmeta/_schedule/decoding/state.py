"""The arrays that the compiled decoder reads and works in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..site import Devices, Steps


class SiteArrays(NamedTuple):
    """What the decoder knows of a site."""

    devices: Devices
    steps: Steps
    least_mw: Float  # (steps, devices)
    merit_order: Int  # (devices,)
    price_eur_per_mwh: Float  # (devices,), read only for renewables
    is_derived: Bool  # (steps, devices): a renewable without a request, which runs as far as that pays


class Estimates(NamedTuple):
    """What power flows have shown of n candidates. A cut is a linearised limit, ``slope @ p_mw <= limit``."""

    loss_mw: Float  # (n, steps)
    loss_error_mw: Float  # (n,): the losses' last change; no unit starts or stops for a smaller imbalance
    cut_slope: Float  # (n, steps, cuts, devices)
    cut_limit: Float  # (n, steps, cuts), infinite where unused

    def of(self, candidates: Int) -> Estimates:
        """Return a copy of some candidates' estimates."""
        return Estimates._make(field[candidates] for field in self)


class Cuts(NamedTuple):
    """The cuts of one candidate in one step."""

    slope: Float  # (cuts, devices)
    limit: Float  # (cuts,)


class Decisions(NamedTuple):
    """What the decoder makes of n candidates."""

    p_mw: Float  # (n, steps, devices)
    on: Bool  # (n, steps, devices)
    device_excess_mw: Float  # (n, steps): by how much the profiles force the devices' own limits to break


class Workspace(NamedTuple):
    """The state of the candidate that is being decoded. Arrays have the shape (devices,) unless stated."""

    # What the steps so far have left
    was_on: Bool
    previous_mw: Float
    held_h: Float  # for how long the device has been on, or off
    energy_mwh: Float
    # The present step
    on: Bool
    may_switch: Bool
    p_mw: Float
    low_mw: Float  # the range in the state `on`
    high_mw: Float
    running_low_mw: Float  # the range that a unit has if it runs
    running_high_mw: Float
    # The charge that a battery must have at the end of each step for the later ones, (steps, devices)
    floor_mwh: Float
    ceiling_mwh: Float
    # Compiled code allocates nothing, so these are made here too.
    trial_mw: Float
    ones: Float
    minus_ones: Float

    @staticmethod
    def allocate(step_count: int, device_count: int) -> Workspace:
        """Return a workspace for a site of this size."""
        return Workspace(
            was_on=np.zeros(device_count, dtype=bool),
            previous_mw=np.zeros(device_count),
            held_h=np.zeros(device_count),
            energy_mwh=np.zeros(device_count),
            on=np.zeros(device_count, dtype=bool),
            may_switch=np.zeros(device_count, dtype=bool),
            p_mw=np.zeros(device_count),
            low_mw=np.zeros(device_count),
            high_mw=np.zeros(device_count),
            running_low_mw=np.zeros(device_count),
            running_high_mw=np.zeros(device_count),
            floor_mwh=np.zeros((step_count, device_count)),
            ceiling_mwh=np.zeros((step_count, device_count)),
            trial_mw=np.zeros(device_count),
            ones=np.ones(device_count),
            minus_ones=np.full(device_count, -1.0),
        )
