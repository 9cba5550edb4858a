"""The constraints that a plan may break, and what breaking each counts as.

The penalty of the named solvers and the elastic MILP both take their weights from here, so they agree on
which of two infeasible plans is the lesser evil.
"""

from typing import NamedTuple

import numpy as np

from .._core.arrays import Float
from .inputs.steps import step_label
from .site import Site

# A limit of a device or of the network counts this many times as much as unserved energy. It must be well
# above 1 / efficiency, or a plan would gain by overdrawing a battery or a cable in place of shedding load.
_PRIORITY_OVER_DEMAND = 10.0


class Constraints(NamedTuple):
    """A number for each constraint of a schedule: an excess, or a weight. Leading axes count plans."""

    shortage: Float  # (..., steps): the import beyond the grid's limit, in MW
    surplus: Float  # (..., steps): the export beyond the grid's limit, in MW
    device_limits: Float  # (..., steps): ramps, minimum times and charge limits, in MW
    network_limits: Float  # (..., steps): the worst of the network's limits, in p.u.
    final_charge: Float  # (..., batteries): what is missing at the end, in MWh

    def joined(self) -> Float:
        """Return all numbers along the last axis, in the order of `constraint_names`."""
        return np.concatenate(self, axis=-1)


def constraint_names(site: Site) -> list[str]:
    """Name the entries of `Constraints.joined`."""
    times = [step_label(site.index, step) for step in range(site.step_count)]
    names = []
    for kind in ("shortage", "surplus", "device limits", "network limits"):
        names += [f"{kind} at {time}" for time in times]
    for battery in np.flatnonzero(site.devices.is_battery):
        names.append(f"{site.elements[battery].label(site.net)} final charge")
    return names


def violation_weights(site: Site) -> Constraints:
    """Return how many MWh of unserved energy a unit of each excess counts as."""
    hours = site.steps.hours
    return Constraints(
        shortage=hours,
        surplus=hours,
        device_limits=_PRIORITY_OVER_DEMAND * hours,
        network_limits=_PRIORITY_OVER_DEMAND * site.scale_mw * hours,
        final_charge=np.full(site.devices.is_battery.sum(), _PRIORITY_OVER_DEMAND),
    )
