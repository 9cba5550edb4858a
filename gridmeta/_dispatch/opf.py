"""The optimal power flow: what a dispatch decides, minimises and must respect, apart from how it is solved."""

import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError, Note
from .._grid.network.elements import Net
from .._grid.network.validate import blame
from .._grid.operation.capability import notes_on_curves
from .._grid.operation.constraints import LimitConstraints
from .._grid.operation.controls import Controls
from .._grid.operation.cost_tables import read_cost_curves
from .._grid.operation.costs import CostCurve, Power
from .._grid.operation.emission import EmissionCurve, read_emission_curves
from .._grid.operation.limits import Limits
from .._grid.operation.own_q import OwnQ
from .._grid.operation.quantities import Quantities
from .._grid.operation.slacks import Slacks
from .._grid.operation.zip_loads import voltage_dependence
from .._grid.powerflow import kernel
from .._grid.powerflow.flows import Flows, SolvedNet
from .._grid.powerflow.input_map import InputMap
from .._grid.powerflow.slots import LinearForms
from .curve_limits import dispatch_curve_limits
from .objective import Objective, Scalarisation, Term, Weights, read_objective, term_name
from .start import present_controls
from .terms import POPULATIONS, Algebra, TotalCost, TotalEmission, generation_costs
from .zones import read_zones

# The share of the final check's tolerance that a search may use. The rest is for runpp's own error.
SEARCH_TOLERANCE_SHARE = 0.5
# Orders of magnitude, which set the penalty of named solvers. Too small a penalty makes it pay to break a
# limit, and too large a one walls in the search. The first is the share of a further MW that is lost.
_MARGINAL_LOSSES = 0.1
# The change of the summed voltage deviation when the largest demand is switched on.
_DEVIATION_OF_LARGEST_DEMAND_PU = 0.5
# The same for the L-index.
_L_INDEX_OF_LARGEST_DEMAND = 0.2


class OptimalPowerFlow:
    """Minimise the objective over the controls, subject to the AC power flow, the limits and the zones.

    The batched power flow, Ipopt and Pyomo all work from this one statement.

    Parameters
    ----------
    net : pandapowerNet
    objective : Objective or Scalarisation
    fixed_p : bool
        Whether all active powers stay as they are, but for one slack in each island.

    Attributes
    ----------
    slacks : Slacks
    own_q : OwnQ
    controls : Controls
    present : ndarray of shape (controls,)
        The controls' values in the user's net.
    input_map : InputMap
        From the controls' set points to the kernel's slots, over which all the linear forms here are taken.
    limits : Limits
    constraints : LimitConstraints
        The limits as an optimiser takes them, as far as they are linear forms.
    nonconvex_curves : list of CurveLimit
        The sides of capability curves that are not among the constraints.
    objective, named_objective : Scalarisation
        The second is what Ipopt minimises. With a user's function, its optimum is only the start of a search.
    has_function : bool
    weights : Weights
        Those of `named_objective`.
    powers : list of Power
        The live powers that have a cost, an emission, a prohibited zone, or a limit that is no linear form.
    cost : TotalCost
    emission : TotalEmission
        Functions of `powers`.
    zones : dict
        The prohibited zones in MW, shape (zones, 2), by position in `powers`.
    power_forms, power_vm_forms, loss_forms, deviation_forms : LinearForms
        What the objective is a function of. Terms that it does not need are left out, so that nobody computes them.
        `delivered` makes the powers of the first two.
    total_mw, typical_mw : float
        All the demand, and the largest of one node.
    objective_per_mw : float
        A typical change of the objective that one MW makes. It is proportional to the costs and the weights,
        so that rescaling those changes no set point.
    """

    def __init__(self, net: Net, objective: Objective | Scalarisation, fixed_p: bool = False) -> None:
        self.objective = read_objective(objective)
        self.has_function = self.objective.has_function
        self.named_objective = self.objective.named_part()
        self.weights = Weights(
            **{term_name(term): weight for term, weight in self.named_objective.weights.items()}
        )

        self.slacks = Slacks(net)
        self.grid = self.slacks.grid
        self.grid.enforce_q_lims = False  # here they are constraints, whatever the net's stored options say
        self.limits = Limits(self.grid, slack_power=True)
        curves = read_cost_curves(self.grid.net)
        self.own_q = OwnQ(self.limits, priced=curves if self.needs("cost") else ())
        self.controls = Controls(self.limits, self.slacks.freed_gens, self.own_q)
        self.input_map = InputMap(self.grid, self.controls.inputs, echo=True)
        self.quantities = Quantities(self.input_map, self.limits, self.own_q)
        self.present = present_controls(net, self.slacks, self.controls, self.input_map.present)
        if fixed_p:
            self.controls.hold(self.controls.is_active_power, self.present)

        curve_limits = list(dispatch_curve_limits(self.controls))
        convex_curves = [limit for limit in curve_limits if limit.is_convex]
        self.nonconvex_curves = [limit for limit in curve_limits if not limit.is_convex]
        self.constraints = LimitConstraints(self.quantities, self.controls.voltage_nodes(), convex_curves)

        zones = read_zones(self.grid.net)
        self.has_costs = bool(curves)
        if not self.has_costs:
            curves = generation_costs(self.controls)
        self._emission_curves = read_emission_curves(self.grid.net)
        self.has_emissions = bool(self._emission_curves)
        if self.weights.emission:
            self._require_emissions()
        self.powers = self._live_powers([*curves, *zones, *self._emission_curves])
        self.position_of = {power: position for position, power in enumerate(self.powers)}
        self.cost = TotalCost([curves.get(power, CostCurve()) for power in self.powers])
        self.emission = TotalEmission(
            [self._emission_curves.get(power, EmissionCurve()) for power in self.powers]
        )
        self.zones = {i: zones[power] for i, power in enumerate(self.powers) if power in zones}

        self.power_forms = self.quantities.powers(self.powers)
        self.power_dependence = voltage_dependence(self.grid, self.powers)
        self.power_vm_forms = LinearForms.zeros(0)
        if self.power_dependence.is_dependent.any():
            vm_slots = self.input_map.slots.node(kernel.VM, self.power_dependence.nodes)
            self.power_vm_forms = LinearForms.of(
                vm_slots, np.where(self.power_dependence.is_dependent, 1.0, 0.0)
            )
        self.loss_forms = self.quantities.losses_mw() if self.needs("losses") else LinearForms.zeros(1)
        self.deviation_forms = LinearForms.zeros(0)
        if self.needs("voltage_deviation"):
            self.deviation_forms = self.quantities.deviations_pu()

        self.total_mw, self.typical_mw = self._demands_mw()
        self.objective_per_mw = self._objective_per_mw()
        self.notes = [*self.grid.notes, *self.slacks.notes, *self.controls.notes, *self._own_notes()]

    @property
    def present_set_points(self) -> Float:
        """The net's own set points, moved within the controls' bounds."""
        return np.clip(self.present, self.controls.low, self.controls.high)

    def needs(self, name: str) -> bool:
        """Return whether the objective may read a named term. A user's function may read any."""
        return self.has_function or name in self.objective.weights

    def emission_t_per_h(self, powers: Float) -> Float:
        """Return the emission for each row of `powers`. A user's function may ask for it in any net."""
        self._require_emissions()
        return np.asarray(self.emission(powers, POPULATIONS))

    def _require_emissions(self) -> None:
        """Refuse a net that says nothing of emissions."""
        if not self.has_emissions:
            raise InputError(
                "The objective needs emissions, and the net has none. Give its gens, sgens or ext_grids columns such "
                "as emission_t_per_mwh; docs/dispatch.md lists them."
            )

    def without_functions(self) -> "OptimalPowerFlow":
        """Return the dispatch of `named_objective`, with the same controls."""
        named = copy.copy(self)
        named.objective = self.named_objective
        named.has_function = False
        return named

    def delivered(self, at_nominal_voltage: Any, vm_pu: Any) -> Any:
        """Return `powers`, from the values of `power_forms` and `power_vm_forms` as arrays or symbols."""
        if not len(self.power_vm_forms.offset):
            return at_nominal_voltage
        return at_nominal_voltage * self.power_dependence.factors(vm_pu)

    def read_powers(self, read: Callable[[LinearForms], Any]) -> Any:
        """Return `powers` as symbols, given a function that reads linear forms."""
        return self.delivered(read(self.power_forms), read(self.power_vm_forms))

    def curve_excess_pu(self, powers: Any, algebra: Algebra) -> list[Any]:
        """Return by how much each of `nonconvex_curves` is passed; negative where it holds."""
        excess_pu = []
        for limit in self.nonconvex_curves:
            p_mw = algebra.entry(powers, self.position_of[limit.active])
            q_mvar = algebra.entry(powers, self.position_of[limit.reactive])
            excess_pu.append(limit.excess_mvar(p_mw, q_mvar) / self.grid.base_mva)
        return excess_pu

    def ratio_mismatch_pu(self, powers: Any, algebra: Algebra) -> list[Any]:
        """Return ``Q - q_mvar_per_mw P`` for each of the constraints' `nonlinear_power_factors`."""
        mismatch_pu = []
        for factor in self.constraints.nonlinear_power_factors:
            p_mw = algebra.entry(powers, self.position_of[factor.active])
            q_mvar = algebra.entry(powers, self.position_of[factor.reactive])
            mismatch_pu.append((q_mvar - p_mw * factor.q_mvar_per_mw) / self.grid.base_mva)
        return mismatch_pu

    def warn(self) -> None:
        """Issue the notes as warnings, at the line that called a public function."""
        for text in self.notes:
            warnings.warn(text, Note, stacklevel=4)

    def term_values(self, term: Term, state: Flows | SolvedNet) -> Float:
        """Return a term for each power flow, given results that also offer the named terms."""
        if isinstance(term, str):
            return state[term]
        count = len(state.converged)
        remedy = f"It gets the results of n = {count} power flows, such as .vm_pu (n, buses), and returns n numbers."
        try:
            values = np.asarray(term(state), dtype=float)
        except Exception as error:
            raise InputError(f"The objective raised {type(error).__name__}: {error}. {remedy}") from error
        if values.size != count:
            raise InputError(f"The objective returned shape {values.shape}. {remedy}")
        return values.reshape(count)

    def _live_powers(self, priced: list[Power]) -> list[Power]:
        """Return the live ones of these powers, and then those of the limits that are no linear forms."""
        limited = [power for limit in self.nonconvex_curves for power in (limit.active, limit.reactive)]
        for factor in self.constraints.nonlinear_power_factors:
            limited += [factor.active, factor.reactive]
        powers = list(dict.fromkeys([*priced, *limited]))
        return [power for power, live in zip(powers, self.quantities.is_live(powers), strict=True) if live]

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
        of_emission = weights.emission * self.emission.typical_slope(self.typical_mw)
        of_l_index = _L_INDEX_OF_LARGEST_DEMAND * weights.l_index / self.typical_mw
        return of_cost + of_losses + of_deviation + of_emission + of_l_index

    def _own_notes(self) -> Iterator[str]:
        yield from notes_on_curves(self.grid.net)
        if not len(self.controls):
            yield "Nothing is controllable, so this only checks the present set points."
        if not self.has_costs and "cost" in self.objective.weights:
            yield "The net has no costs, so each generated MW counts 1, as in runopp."
        if self.weights.emission:
            yield from self._notes_on_missing_emissions()

    def _notes_on_missing_emissions(self) -> Iterator[str]:
        for table in ("ext_grid", "gen"):
            lacks_curve = self.grid.nodes_of(table) >= 0
            lacks_curve[[power.row for power in self._emission_curves if power.table == table]] = False
            yield from blame(self.grid.net, table, lacks_curve, "no emission is stated, so it counts as 0")
