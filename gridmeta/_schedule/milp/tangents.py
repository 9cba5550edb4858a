"""What a linear program needs to know of the curved parts: quadratic costs, losses and network limits."""

import numpy as np

from ..._core.arrays import Float
from ..._grid.operation.limit_groups import Range
from ..decoding.network import Network
from ..site import Site
from .builder import ModelPlan
from .planes import NetworkPlanes

# A quadratic cost begins with this many tangents in each step, evenly spread. With fewer, the first
# commitment rests on a cruder cost; each further one adds a row for every step.
_FIRST_TANGENTS = 5
# An error below this share of the site's typical hourly cost needs no further tangent.
_COST_ERROR = 1e-7
# A unit whose relaxed `on` is below this is off, and its power while running, p / on, is rounding noise.
_LEAST_ON = 1e-6
# Keeps that quotient finite.
_LEAST_DIVISOR = 1e-9


class CostTangents:
    """The points at which tangents touch the cost ``quadratic * p**2``.

    Attributes
    ----------
    step, p_mw : ndarray of shape (tangents,)
        The step of each tangent, and the power at which it touches.
    """

    def __init__(self, quadratic: float, reach_mw: Range, allowed_error_eur_per_h: float) -> None:
        self._quadratic = quadratic
        self._allowed_error_eur_per_h = allowed_error_eur_per_h
        self.step = np.tile(np.arange(len(reach_mw.low)), _FIRST_TANGENTS)
        self.p_mw = np.linspace(reach_mw.low, reach_mw.high, _FIRST_TANGENTS).ravel()

    def refine(self, p_mw: Float, on: Float) -> bool:
        """Add a tangent in each step whose cost is too low at this power; return whether there was any.

        The nearest tangent, at q, lies ``quadratic * (p - q)**2`` below the cost.
        """
        running_mw = p_mw / np.maximum(on, _LEAST_DIVISOR)
        distance_mw = np.full(len(p_mw), np.inf)
        np.minimum.at(distance_mw, self.step, np.abs(self.p_mw - running_mw[self.step]))
        error_eur_per_h = on * self._quadratic * distance_mw**2
        steps = np.flatnonzero((error_eur_per_h > self._allowed_error_eur_per_h) & (on > _LEAST_ON))
        self.step = np.append(self.step, steps)
        self.p_mw = np.append(self.p_mw, running_mw[steps])
        return len(steps) > 0


class Tangents:
    """All tangents of a site. They grow with each plan that they see.

    Attributes
    ----------
    planes : NetworkPlanes or None
        None on one bus.
    loss_range_mw : Range
        Limits of each step's loss.
    of_devices : dict of int to CostTangents
        For the devices with a quadratic cost, by their number.
    of_exchange : CostTangents or None
        For the exchange, if its cost is quadratic.
    """

    def __init__(self, site: Site, network: Network | None) -> None:
        self._site = site
        self.planes: NetworkPlanes | None = None
        self.loss_range_mw = Range(np.zeros(site.step_count), np.zeros(site.step_count))
        if network is not None:
            self.planes = NetworkPlanes(network)
            self.loss_range_mw = self.planes.loss_range_mw

        allowed_error = _COST_ERROR * site.scale_mw * site.scale_eur_per_mwh
        self.of_devices: dict[int, CostTangents] = {}
        for number, curve in enumerate(site.device_costs):
            if curve.quadratic:
                reach_mw = Range(site.steps.low_mw[:, number], site.steps.high_mw[:, number])
                self.of_devices[number] = CostTangents(curve.quadratic, reach_mw, allowed_error)
        self.of_exchange: CostTangents | None = None
        if site.exchange_cost.quadratic:
            self.of_exchange = CostTangents(site.exchange_cost.quadratic, self.grid_range_mw(), allowed_error)

    @staticmethod
    def none(site: Site) -> "Tangents":
        """Return no tangents at all, for a program that states the curved parts itself."""
        tangents = Tangents(site, network=None)
        tangents.of_devices = {}
        tangents.of_exchange = None
        # No network loses more than all the power that is drawn and given in it.
        powers_mw = [
            np.abs(values).sum(axis=1) for key, values in site.inputs.items() if key.endswith("p_mw")
        ]
        powers_mw.append(np.maximum(-site.least_mw, site.steps.high_mw).sum(axis=1))
        most_mw = np.sum(powers_mw, axis=0) + site.other_demand_mw + site.scale_mw
        tangents.loss_range_mw = Range(-most_mw, most_mw)
        return tangents

    @property
    def is_exact(self) -> bool:
        """Whether nothing is curved, so that the MILP is the site itself."""
        return self.planes is None and not self.of_devices and self.of_exchange is None

    def grid_range_mw(self) -> Range:
        """Return finite limits of the exchange: what the devices can leave to the grid, within its own."""
        steps = self._site.steps
        low_mw = steps.demand_mw + self.loss_range_mw.low - steps.high_mw.sum(axis=1)
        high_mw = steps.demand_mw + self.loss_range_mw.high - self._site.least_mw.sum(axis=1)
        return Range(
            low=np.clip(low_mw, steps.grid_low_mw, steps.grid_high_mw),
            high=np.clip(high_mw, steps.grid_low_mw, steps.grid_high_mw),
        )

    def refine(self, plan: ModelPlan) -> bool:
        """Add tangents at this plan; return whether the model erred there."""
        has_erred = False
        for number, tangents in self.of_devices.items():
            has_erred |= tangents.refine(plan.p_mw[:, number], plan.on[:, number])
        if self.of_exchange is not None:
            has_erred |= self.of_exchange.refine(plan.grid_mw, on=np.ones(len(plan.grid_mw)))
        if self.planes is not None:
            has_erred |= self.planes.refine(plan.p_mw, plan.loss_mw)
        return has_erred

    def least_loss_mw(self, p_mw: Float) -> Float:
        """Return the lowest loss that the model allows a plan in each step."""
        if self.planes is None:
            return self.loss_range_mw.low
        return self.planes.least_loss_mw(p_mw)
