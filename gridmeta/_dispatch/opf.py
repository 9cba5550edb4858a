"""The optimal power flow: what a dispatch decides, minimises and must respect, apart from how it is solved."""

import warnings
from collections.abc import Iterator

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError, Note
from .._grid.network.elements import Net
from .._grid.network.model import Grid
from .._grid.operation.constraints import LimitConstraints
from .._grid.operation.controls import Controls
from .._grid.operation.costs import CostCurve, read_cost_curves
from .._grid.operation.limits import Limits
from .._grid.operation.quantities import Quantities
from .._grid.powerflow.flows import Flows, SolvedNet
from .._grid.powerflow.input_map import InputMap
from .._grid.powerflow.slots import LinearForms
from .objective import Objective, TotalCost, Weights, generation_costs, read_weights
from .zones import read_zones

# Orders of magnitude, which set the penalty of named solvers. Too small a penalty makes it pay to break a
# limit, and too large a one walls in the search. The first is the share of a further MW that is lost.
_MARGINAL_LOSSES = 0.1
# The change of the summed voltage deviation when the largest demand is switched on.
_DEVIATION_OF_LARGEST_DEMAND_PU = 0.5


class OptimalPowerFlow:
    """Minimise the objective over the controls, subject to the AC power flow, the limits and the zones.

    The batched power flow, Ipopt and Pyomo all work from this one statement.

    Attributes
    ----------
    controls : Controls
    input_map : InputMap
        From the controls to the kernel's slots, over which all the linear forms here are taken.
    limits : Limits
        The limits as the final check reads them.
    constraints : LimitConstraints
        The same limits as an optimiser takes them.
    function : callable or None
        The user's own objective.
    weights : Weights
        With a function, those of the cost: its search starts from the cheapest dispatch, which is feasible.
    powers : list of Power
        The live powers that have a cost or a prohibited zone.
    cost : TotalCost
        A function of `powers`.
    zones : dict
        The prohibited zones in MW, shape (zones, 2), by position in `powers`.
    power_forms, loss_forms, deviation_forms : LinearForms
        What the objective is a function of. Terms without weight are left out, so that nobody computes them.
    total_mw, typical_mw : float
        All the demand, and the largest of one node.
    objective_per_mw : float
        A typical change of the objective that one MW makes. It is proportional to the costs and the weights,
        so that rescaling those changes no set point.
    """

    def __init__(self, net: Net, objective: Objective) -> None:
        self.function = objective if callable(objective) else None
        self.weights = Weights(cost=1.0) if callable(objective) else read_weights(objective)

        self.grid = Grid(net)
        self.grid.enforce_q_lims = False  # here they are constraints, whatever the net's stored options say
        self.limits = Limits(self.grid, slack_power=True)
        self.controls = Controls(self.limits)
        self.input_map = InputMap(self.grid, self.controls.inputs, echo=True)
        self.quantities = Quantities(self.input_map, self.limits)

        curves = read_cost_curves(self.grid.net)
        zones = read_zones(self.grid.net)
        self.has_costs = bool(curves)
        if not self.has_costs:
            curves = generation_costs(self.controls)
        powers = list(dict.fromkeys([*curves, *zones]))
        is_live = self.quantities.is_live(powers)
        self.powers = [power for power, live in zip(powers, is_live, strict=True) if live]
        self.cost = TotalCost([curves.get(power, CostCurve()) for power in self.powers])
        self.zones = {i: zones[power] for i, power in enumerate(self.powers) if power in zones}

        self.constraints = LimitConstraints(self.quantities, self.controls.voltage_nodes())
        self.power_forms = self.quantities.powers(self.powers)
        self.loss_forms = self.quantities.losses_mw() if self.weights.losses else LinearForms.zeros(1)
        self.deviation_forms = LinearForms.zeros(0)
        if self.weights.voltage_deviation:
            self.deviation_forms = self.quantities.deviations_pu()

        self.total_mw, self.typical_mw = self._demands_mw()
        self.objective_per_mw = self._objective_per_mw()
        self.notes = [*self.grid.notes, *self.controls.notes, *self._own_notes()]

    @property
    def present_set_points(self) -> Float:
        """The net's own set points, moved within the controls' bounds."""
        return np.clip(self.input_map.present, self.controls.low, self.controls.high)

    def warn(self) -> None:
        """Issue the notes as warnings, at the line that called a public function."""
        for text in self.notes:
            warnings.warn(text, Note, stacklevel=4)

    def call_function(self, state: Flows | SolvedNet) -> Float:
        """Return the user's objective for each power flow."""
        assert self.function is not None
        count = len(state.converged)
        remedy = f"It gets the results of n = {count} power flows, such as .vm_pu (n, buses), and returns n numbers."
        try:
            values = np.asarray(self.function(state), dtype=float)
        except Exception as error:
            raise InputError(f"The objective raised {type(error).__name__}: {error}. {remedy}") from error
        if values.size != count:
            raise InputError(f"The objective returned shape {values.shape}. {remedy}")
        return values.reshape(count)

    def _demands_mw(self) -> tuple[float, float]:
        """Return the total and the largest demand. Without any, the controls' ranges or the base stand in."""
        controls = self.controls
        ranges_mw = (controls.high - controls.low)[controls.is_power & ~controls.lacks_bound]
        demand_mw = np.abs(self.grid.demand) * self.grid.base_mva
        total_mw = float(demand_mw.sum() or ranges_mw.sum() or self.grid.base_mva)
        return total_mw, float(demand_mw.max() or total_mw)

    def _objective_per_mw(self) -> float:
        weights = self.weights
        of_cost = weights.cost * self.cost.typical_slope(self.typical_mw)
        of_losses = _MARGINAL_LOSSES * weights.losses
        of_deviation = _DEVIATION_OF_LARGEST_DEMAND_PU * weights.voltage_deviation / self.typical_mw
        return of_cost + of_losses + of_deviation

    def _own_notes(self) -> Iterator[str]:
        if not len(self.controls):
            yield "Nothing is controllable, so this only checks the present set points."
        if not self.has_costs and self.weights.cost and not self.function:
            yield "The net has no costs, so each generated MW counts 1, as in runopp."
