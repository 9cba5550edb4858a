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
# A flexible load's energy counts this much. It is below 1, so that fixed demand is served first.
_FLEXIBLE_PRIORITY = 0.5


class Constraints(NamedTuple):
    """A number for each constraint of a schedule: an excess, or a weight. Leading axes count plans.

    The rules that a site does not have take no entries.
    """

    shortage: Float  # (..., steps): the import beyond the grid's limit, in MW
    surplus: Float  # (..., steps): the export beyond the grid's limit, in MW
    device_limits: Float  # (..., steps): ramps, minimum times and charge limits, in MW
    network_limits: Float  # (..., steps): the worst of the network's limits, in p.u.
    final_charge: Float  # (..., batteries): what is missing at the end, in MWh
    wanted_charge: Float  # (..., steps or 0): what the batteries lack of the charge wanted then, in MWh
    grid_charging: Float  # (..., steps or 0): forbidden charging beyond the site's generation, in MW
    reserve: Float  # (..., steps or 0): the spare power that is lacking, in MW
    flexible_energy: Float  # (..., windows): by how much a flexible load misses its energy, in MWh

    def joined(self) -> Float:
        """Return all numbers along the last axis, in the order of `constraint_names`."""
        return np.concatenate(self, axis=-1)


def constraint_names(site: Site) -> list[str]:
    """Name the entries of `Constraints.joined`."""
    index = site.index.astype(object)  # much faster to pick from
    times = [step_label(index, step) for step in range(site.step_count)]
    names = []
    for kind in ("shortage", "surplus", "device limits", "network limits"):
        names += [f"{kind} at {time}" for time in times]
    for battery in np.flatnonzero(site.devices.is_battery):
        names.append(f"{site.elements[battery].label(site.net)} final charge")
    weights = violation_weights(site)
    for kind in ("wanted_charge", "grid_charging", "reserve"):
        if len(getattr(weights, kind)):
            names += [f"{kind.replace('_', ' ')} at {time}" for time in times]
    for window in site.load_windows:
        names.append(
            f"{site.elements[window.device].label(site.net)} energy from {times[window.steps.start]}"
        )
    return names


def violation_weights(site: Site) -> Constraints:
    """Return how many MWh of unserved energy a unit of each excess counts as."""
    hours = site.steps.hours
    none = np.empty(0)
    has_wanted_charge = site.steps.wanted_e_mwh.any()
    return Constraints(
        shortage=hours,
        surplus=hours,
        device_limits=_PRIORITY_OVER_DEMAND * hours,
        network_limits=_PRIORITY_OVER_DEMAND * site.scale_mw * hours,
        final_charge=np.full(site.devices.is_battery.sum(), _PRIORITY_OVER_DEMAND),
        wanted_charge=np.full(site.step_count, _PRIORITY_OVER_DEMAND) if has_wanted_charge else none,
        grid_charging=_PRIORITY_OVER_DEMAND * hours if site.devices.charges_on_site.any() else none,
        reserve=hours if site.has_reserve else none,
        flexible_energy=np.full(len(site.load_windows), _FLEXIBLE_PRIORITY),
    )
