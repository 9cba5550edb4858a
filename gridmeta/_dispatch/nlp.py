"""The dispatch as a sparse nonlinear program, which Ipopt solves for one region after another."""

from typing import Protocol

import numpy as np

from .._core.arrays import Complex, Float
from .._grid.operation.ac_block import L_INDEX, AcBlock
from .._grid.operation.ac_start import unloaded_magnitudes
from .._grid.operation.casadi_symbols import CasadiSymbols
from .._grid.operation.control_groups import LEAST_FORWARD_MW
from .._grid.operation.costs import Line
from .._grid.operation.symbols import replaced
from .._programs.ipopt import Ipopt, IpoptOptions, Watcher
from .._programs.nonlinear import Bounds, Expression, NonlinearBuilder
from .._programs.solution import Status
from .duals import Duals
from .nonsmooth_costs import CurvedPart, NonsmoothCost
from .objective import SHARE_OF_SUM, Term
from .opf import OptimalPowerFlow
from .prices import Prices
from .regions import OperatingPoint, Region, Regions

_TOLERANCES = {
    # The final check allows 1e-6 p.u., and errors add up along a feeder, so Ipopt must stay well below that.
    "tol": 1e-9,
    "constr_viol_tol": 1e-9,
    # Where rounding keeps it from those, it may stop at these.
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-8,
}
_IPOPT_OPTIONS: dict[str, int | float | str] = {
    "bound_relax_factor": 0.0,  # by default Ipopt widens every bound a little
    # Fewer would give up on hard networks. More are mostly spent on regions that have no feasible point.
    "max_iter": 400,
    "mu_strategy": "adaptive",
}
# The objective is scaled to this slope per unit of a power's variable. Ipopt's tolerances are absolute, so a
# much smaller one would end it early, and a much larger one would ask for more digits than there are.
_OBJECTIVE_SLOPE = 10

# The blocks of variables, besides the network's.
CONTROLS = "controls"
_LOAD_SET_POINTS = "load set points"
_BEYOND_LIMITS = "beyond nonlinear limits"
_DEVIATION_BOUNDS = "deviation bounds"
_ENVELOPES = "envelopes"
_LARGEST_TERM = "largest term"  # also a block of rows
# The blocks of parameters.
_DCLINE_FORWARD = "dcline forward"
_SLOPES = "envelope slopes"
_INTERCEPTS = "envelope intercepts"
_CURVE_SLOPES = "curve slopes"
_CURVE_INTERCEPTS = "curve intercepts"
_CURVED_PARTS = "curved parts"
_POWER_SHIFTS = "power shifts"
# The blocks of rows, besides the network's.
_DEVIATIONS = "deviations"
SPANS = "spans"
_ENVELOPE_LINES = "envelope lines"
CURVE_LINES = "curve lines"
_DELIVERED = "delivered powers"
RATIOS = "ratios"

_START_L_INDEX = 0.5  # amid its range
_NO_LINE = Line(0.0, 0.0)  # fills the rows that an envelope has no line for


class FurtherRows(Protocol):
    """Rows that join the dispatch's own, as those of its outages do."""

    @property
    def further_nodes(self) -> int:
        """The nodes that they add to those of the network."""

    def add_to(
        self, builder: NonlinearBuilder, controls: Expression, base: AcBlock, dcline_forward: Expression
    ) -> Expression:
        """Add them, and return what they add to the objective, in the dispatch's own unit."""

    def start(self, x: Float, voltage: Complex | None) -> dict[str, Float]:
        """Return start values for their own variables, by their names."""

    def with_prices(self, prices: Prices, duals: Duals) -> Prices | None:
        """Return the prices with their part added; None if that is not known."""


class DispatchNlp:
    """The smooth program of a dispatch. A region changes only its bounds and its parameters.

    With controls x, bounds d on the voltage deviations, and an envelope e for each non-smooth cost::

        minimise    weighted (polynomial cost, losses, sum d, emission, L-index) + sum_k (e_k + curved_k(p_k))
        subject to  the AC block, with x as its inputs
                    -d <= vm - 1 <= d
                    e_k >= slope p_k + intercept      for each line of the envelope, times the cost's weight
                    p_k within its span
                    sign Q_k >= slope p_k + intercept for each line of a nonconvex curve's envelope

    In a relaxed region the envelope covers the valve points and the fuels too, and the curved part is 0. In an exact
    one that part stands for them.

    For a point of a Pareto front, a further variable is at least each weighted term, and is minimised.

    For a voltage-dependent load the block's input is a variable s of its own, with ``s factor(vm) = x``.

    An `elastic` program minimises the sum of broken limits instead.

    Attributes
    ----------
    program : NonlinearProgram
    network : AcBlock
    further : FurtherRows or None
    nodes : int
        Those of all the network's states in the program.
    objective_unit : float
        What 1 of the program's objective, and so of its duals, is in the dispatch's.
    control_unit : ndarray
        What 1 of each control's variable is in the control's own unit.
    power_shifts : Expression
        Parameters that are added to the powers, and are always zero. Prices need the derivatives by them.
    runs, iterations : int
        Ipopt's work so far.
    """

    def __init__(
        self,
        opf: OptimalPowerFlow,
        regions: Regions,
        elastic: bool = False,
        further: FurtherRows | None = None,
    ) -> None:
        self._opf = opf
        self._regions = regions
        self.further = further
        self.nodes = opf.grid.nodes + (further.further_nodes if further else 0)
        self.control_unit = np.where(opf.controls.is_power, opf.typical_mw, 1.0)
        self.objective_unit = 1.0 if elastic else opf.objective_per_mw * opf.typical_mw / _OBJECTIVE_SLOPE
        self.runs = 0
        self.iterations = 0

        builder = NonlinearBuilder()
        controls = builder.add_variables(CONTROLS, len(opf.controls)) * self.control_unit
        forward = builder.add_parameters(_DCLINE_FORWARD, len(regions.dclines))
        inputs = self._add_inputs(builder, controls)
        self.network = AcBlock(
            builder, "base", opf.input_map, inputs, opf.constraints, dcline_forward=forward, elastic=elastic
        )
        self._add_delivered_powers(builder, inputs, controls)
        self.power_shifts = builder.add_parameters(_POWER_SHIFTS, len(opf.powers))
        powers = opf.read_powers(self.network.read) + self.power_shifts
        cost_weight = 0.0 if elastic else opf.weights.cost / self.objective_unit
        nonsmooth = sum(
            self._add_nonsmooth_cost(builder, term, powers[term.position], cost_weight)
            for term in regions.nonsmooth
        )
        objective = (
            self.network.violation + nonsmooth if elastic else self._add_objective(builder, powers, nonsmooth)
        )
        objective += self._add_nonlinear_limits(builder, powers, elastic)
        if further is not None:
            objective += further.add_to(builder, controls, self.network, forward) / self.objective_unit

        self.program = builder.build(objective)
        widening = max(1.0, self.network.rounding_pu / _TOLERANCES["constr_viol_tol"])
        tolerances = {name: tolerance * widening for name, tolerance in _TOLERANCES.items()}
        self._ipopt = Ipopt(self.program, _IPOPT_OPTIONS | tolerances)
        self._evaluate = self.program.evaluator(
            {"powers": powers, "vm": self.network.vm, "va": self.network.va}
        )

    # Building

    def _add_inputs(self, builder: NonlinearBuilder, controls: Expression) -> Expression:
        """Return the controls, with a variable for the set point of each voltage-dependent load in its place."""
        positions = self._opf.controls.zip_positions
        if not len(positions):
            return controls
        set_points = builder.add_variables(_LOAD_SET_POINTS, len(positions)) * self._opf.typical_mw
        return replaced(CasadiSymbols(), controls, len(self._opf.controls), positions, set_points)

    def _add_delivered_powers(
        self, builder: NonlinearBuilder, inputs: Expression, controls: Expression
    ) -> None:
        opf = self._opf
        positions = opf.controls.zip_positions
        if not len(positions):
            return
        take = self.network.symbols.take
        dependence = opf.controls.zip_dependence
        delivered = take(inputs, positions) * dependence.factors(take(self.network.vm, dependence.nodes))
        builder.add_rows(
            _DELIVERED, (delivered - take(controls, positions)) / opf.typical_mw, low=0.0, high=0.0
        )

    def _add_nonlinear_limits(
        self, builder: NonlinearBuilder, powers: Expression, elastic: bool
    ) -> Expression:
        """Add the nonconvex curves and the voltage-dependent loads' ratios. Return by how much they are broken."""
        violations = []

        def allowance() -> Expression:
            if elastic:
                violations.append(builder.add_variables(_BEYOND_LIMITS, 1, low=0.0))
            return violations[-1] if elastic else 0.0

        for term in self._regions.nonsmooth:
            for curve in term.curves:
                slopes = builder.add_parameters(_CURVE_SLOPES, len(term.corners))
                intercepts = builder.add_parameters(_CURVE_INTERCEPTS, len(term.corners))
                least_mvar = slopes * powers[term.position] + intercepts
                room_mvar = curve.limit.sign * powers[curve.reactive_position] - least_mvar
                builder.add_rows(CURVE_LINES, room_mvar / self._opf.grid.base_mva + allowance(), low=0.0)
        for mismatch in self._opf.ratio_mismatch_pu(powers, self.network.symbols):
            builder.add_rows(RATIOS, mismatch - allowance() + allowance(), low=0.0, high=0.0)
        return sum(violations)

    def _add_objective(
        self, builder: NonlinearBuilder, powers: Expression, nonsmooth: Expression
    ) -> Expression:
        """Return the objective in the program's unit, given the weighted non-smooth costs in that unit."""
        objective = self._opf.named_objective
        weighted = objective.parts(lambda term: self._add_term(builder, term, powers))
        parts = {
            term: part / self.objective_unit for term, part in zip(objective.weights, weighted, strict=True)
        }
        total = sum(parts.values()) + nonsmooth
        if objective.reference is None:
            return total
        if "cost" in parts:
            parts["cost"] += nonsmooth
        largest = builder.add_variables(_LARGEST_TERM, 1)
        builder.add_rows(_LARGEST_TERM, largest - self.network.symbols.join(list(parts.values())), low=0.0)
        return largest + SHARE_OF_SUM * total

    def _add_term(self, builder: NonlinearBuilder, term: Term, powers: Expression) -> Expression:
        """Return a named term, or a variable that minimising presses down to it. The cost is its smooth part."""
        opf = self._opf
        symbols = self.network.symbols
        if term == "cost":
            return opf.cost.polynomial(powers, symbols)
        if term == "losses":
            return self.network.read(opf.loss_forms)
        if term == "emission":
            return opf.emission(powers, symbols)
        if term == "l_index":
            return self.network.add_l_index(builder)
        deviations = self.network.read(opf.deviation_forms)
        bounds = builder.add_variables(_DEVIATION_BOUNDS, deviations.numel())
        builder.add_rows(_DEVIATIONS, symbols.join([bounds - deviations, bounds + deviations]), low=0.0)
        return symbols.total(bounds)

    def _add_nonsmooth_cost(
        self, builder: NonlinearBuilder, term: NonsmoothCost, power: Expression, weight: float
    ) -> Expression:
        """Add a term's span and envelope, and return its part of the objective.

        No envelope has more lines than the term has corners, so there are that many rows.
        """
        slopes = builder.add_parameters(_SLOPES, len(term.corners))
        intercepts = builder.add_parameters(_INTERCEPTS, len(term.corners))
        curved = CurvedPart._make(builder.add_parameters(_CURVED_PARTS, 1) for _ in CurvedPart._fields)
        envelope = builder.add_variables(_ENVELOPES, 1)
        builder.add_rows(SPANS, power / self._opf.typical_mw, labels=lambda: [term.name])
        builder.add_rows(_ENVELOPE_LINES, envelope - weight * (slopes * power + intercepts), low=0.0)
        if term.valve is None and term.fuels is None:
            return envelope
        return envelope + weight * curved(power, self.network.symbols.sin)

    # Solving

    def start(self, x: Float, voltage: Complex | None = None) -> Float:
        """Return the variables for these controls; by default with the voltages of the unloaded network."""
        # A tap table has values only at whole positions.
        network_start = self.network.start(self._opf.controls.rounded(x), voltage)
        values = {CONTROLS: x / self.control_unit, **network_start}
        positions = self._opf.controls.zip_positions
        if len(positions):
            values[_LOAD_SET_POINTS] = x[positions] / self._opf.typical_mw
        if self.network.name(L_INDEX) in self.program.variables:
            values[self.network.name(L_INDEX)] = np.array([_START_L_INDEX])
        if self.further is not None:
            values |= self.further.start(x, voltage)
        return self.program.point(values)

    def cold_start(self, region: Region) -> Float:
        """Return variables that need no power flow: the middle of the bounds, and voltages that drive little flow."""
        opf = self._opf
        controls = opf.controls
        x = np.where(controls.lacks_bound, opf.present_set_points, (region.low + region.high) / 2)

        whole_steps = controls.rounded(x)
        allowed = self.network.allowed_vm_pu(whole_steps)
        nodes = controls.voltage_nodes()
        allowed.low[nodes] = region.low[controls.is_voltage]
        allowed.high[nodes] = region.high[controls.is_voltage]
        x[controls.is_voltage] = unloaded_magnitudes(opf.input_map, whole_steps, allowed)[nodes]
        return self.start(x)

    def solve(
        self,
        region: Region,
        start: Float,
        seconds: float,
        watcher: Watcher | None = None,
        options: IpoptOptions | None = None,
    ) -> OperatingPoint:
        """Run Ipopt on a region, from these values of all variables."""
        controls = self.program.variables[CONTROLS]
        low, high = self._control_bounds(region)
        bounds = self.program.bounds.copy()
        bounds.low[controls] = low / self.control_unit
        bounds.high[controls] = high / self.control_unit

        named_parameters = {
            _DCLINE_FORWARD: region.forward.astype(float),
            _POWER_SHIFTS: np.zeros(len(self._opf.powers)),
        }
        if self._regions.nonsmooth:
            named_parameters |= self._set_envelopes(region, bounds)
        if self._opf.nonconvex_curves:
            named_parameters |= self._set_curve_envelopes(region, bounds)
        parameters = self.program.parameter_values(named_parameters)

        solution = self._ipopt.solve(
            start, parameters=parameters, bounds=bounds, seconds=seconds, watcher=watcher, options=options
        )
        self.runs += 1
        self.iterations += solution.work

        assert solution.x is not None
        values = self._evaluate(solution.x, parameters)
        is_optimal = solution.status is Status.OPTIMAL
        return OperatingPoint(
            region=region,
            objective=solution.objective * self.objective_unit if is_optimal else np.inf,
            x=np.clip(solution.x[controls] * self.control_unit, low, high),
            powers=values["powers"],
            voltage=values["vm"] * np.exp(1j * values["va"]),
            variables=solution.x,
            solution=solution,
            parameters=parameters,
        )

    def duals(self, optimum: OperatingPoint) -> Duals:
        """Return the duals of an optimum that this program gave."""
        return Duals(self.program, optimum.solution, self.objective_unit)

    def _control_bounds(self, region: Region) -> tuple[Float, Float]:
        """Return the region's bounds, with each dcline's power kept to its direction."""
        low = region.low.copy()
        high = region.high.copy()
        forward = self._regions.dclines[region.forward]
        backward = self._regions.dclines[~region.forward]
        low[forward] = np.clip(LEAST_FORWARD_MW, low[forward], high[forward])
        high[backward] = np.clip(0.0, low[backward], high[backward])
        return low, high

    def _set_envelopes(self, region: Region, bounds: Bounds) -> dict[str, Float]:
        """Write the region's spans into the bounds, and return the parameters of its costs' envelopes."""
        lines: list[Line] = []
        curved_parts = []
        for term, span in zip(self._regions.nonsmooth, region.spans, strict=True):
            lines += _padded(term.envelope(span, with_curved=not region.exact), len(term.corners))
            curved_parts.append(term.curved_part(span) if region.exact else CurvedPart())

        rows = self.program.rows
        bounds.row_low[rows[SPANS]] = [span.low / self._opf.typical_mw for span in region.spans]
        bounds.row_high[rows[SPANS]] = [span.high / self._opf.typical_mw for span in region.spans]
        slopes, intercepts = self._line_parameters(_ENVELOPE_LINES, lines, bounds)
        return {_SLOPES: slopes, _INTERCEPTS: intercepts, _CURVED_PARTS: np.ravel(curved_parts)}

    def _set_curve_envelopes(self, region: Region, bounds: Bounds) -> dict[str, Float]:
        """Return the parameters of the nonconvex curves' envelopes over the region's spans."""
        lines: list[Line] = []
        for term, span in zip(self._regions.nonsmooth, region.spans, strict=True):
            for curve in term.curves:
                lines += _padded(term.curve_envelope(curve, span), len(term.corners))
        slopes, intercepts = self._line_parameters(CURVE_LINES, lines, bounds)
        return {_CURVE_SLOPES: slopes, _CURVE_INTERCEPTS: intercepts}

    def _line_parameters(self, block: str, lines: list[Line], bounds: Bounds) -> tuple[Float, Float]:
        """Return the slopes and intercepts of a block's rows. Those that have no line lose their bound."""
        is_spare = [line is _NO_LINE for line in lines]
        bounds.row_low[self.program.rows[block][is_spare]] = -np.inf
        slopes, intercepts = np.array(lines).T
        return slopes, intercepts


def _padded(lines: list[Line], rows: int) -> list[Line]:
    return lines + [_NO_LINE] * (rows - len(lines))
