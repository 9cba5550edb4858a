"""The dispatch as a sparse nonlinear program, which Ipopt solves for one region after another."""

import numpy as np

from .._core.arrays import Complex, Float
from .._grid.operation.ac_block import AcBlock
from .._grid.operation.ac_start import unloaded_magnitudes
from .._grid.operation.control_groups import LEAST_FORWARD_MW
from .._programs.ipopt import Ipopt, Watcher
from .._programs.nonlinear import Bounds, Expression, NonlinearBuilder
from .._programs.solution import Status
from .nonsmooth_costs import NonsmoothCost
from .opf import OptimalPowerFlow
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
_CONTROLS = "controls"
_DEVIATION_BOUNDS = "deviation bounds"
_ENVELOPES = "envelopes"
# The blocks of parameters.
_DCLINE_FORWARD = "dcline forward"
_SLOPES = "envelope slopes"
_INTERCEPTS = "envelope intercepts"
_VALVE_SIGNS = "valve signs"
# The blocks of rows, besides the network's.
_DEVIATIONS = "deviations"
_SPANS = "spans"
_ENVELOPE_LINES = "envelope lines"


class DispatchNlp:
    """The smooth program of a dispatch. A region changes only its bounds and its parameters.

    With controls x, bounds d on the voltage deviations, and an envelope e for each non-smooth cost::

        minimise    weighted (polynomial cost, losses, sum d) + sum_k (e_k + sign_k valve_k sin(phase_k))
        subject to  the AC block, with x as its inputs
                    -d <= vm - 1 <= d
                    e_k >= slope p_k + intercept      for each line of the envelope, times the cost's weight
                    p_k within its span

    In a relaxed region the envelope covers the valve points too, and sign is 0. In an exact one the sine stands
    for them, with the sign that makes it positive.

    An `elastic` program minimises the sum of broken limits instead.

    Attributes
    ----------
    program : NonlinearProgram
    network : AcBlock
    objective_unit : float
        What 1 of the program's objective, and so of its duals, is in the dispatch's.
    runs, iterations : int
        Ipopt's work so far.
    """

    def __init__(self, opf: OptimalPowerFlow, regions: Regions, elastic: bool = False) -> None:
        self._opf = opf
        self._regions = regions
        self._control_unit = np.where(opf.controls.is_power, opf.typical_mw, 1.0)
        self.objective_unit = 1.0 if elastic else opf.objective_per_mw * opf.typical_mw / _OBJECTIVE_SLOPE
        self.runs = 0
        self.iterations = 0

        builder = NonlinearBuilder()
        controls = builder.add_variables(_CONTROLS, len(opf.controls)) * self._control_unit
        forward = builder.add_parameters(_DCLINE_FORWARD, len(regions.dclines))
        self.network = AcBlock(
            builder, "base", opf.input_map, controls, opf.constraints, dcline_forward=forward, elastic=elastic
        )
        powers = self.network.read(opf.power_forms)
        objective = self.network.violation if elastic else self._add_smooth_objective(builder, powers)
        cost_weight = 0.0 if elastic else opf.weights.cost / self.objective_unit
        for term in regions.nonsmooth:
            objective += self._add_nonsmooth_cost(builder, term, powers[term.position], cost_weight)

        self.program = builder.build(objective)
        widening = max(1.0, self.network.rounding_pu / _TOLERANCES["constr_viol_tol"])
        tolerances = {name: tolerance * widening for name, tolerance in _TOLERANCES.items()}
        self._ipopt = Ipopt(self.program, _IPOPT_OPTIONS | tolerances)
        positions = np.array([term.position for term in regions.nonsmooth], dtype=int)
        nonsmooth_powers = self.network.symbols.take(powers, positions)
        self._evaluate = self.program.evaluator(
            {"powers": nonsmooth_powers, "vm": self.network.vm, "va": self.network.va}
        )

    # Building

    def _add_smooth_objective(self, builder: NonlinearBuilder, powers: Expression) -> Expression:
        opf = self._opf
        symbols = self.network.symbols
        deviations = self.network.read(opf.deviation_forms)
        bounds = builder.add_variables(_DEVIATION_BOUNDS, deviations.numel())
        builder.add_rows(_DEVIATIONS, symbols.join([bounds - deviations, bounds + deviations]), low=0.0)
        objective = opf.weights.combine(
            cost=opf.cost.polynomial(powers, symbols),
            losses=self.network.read(opf.loss_forms),
            voltage_deviation=symbols.total(bounds),
        )
        return objective / self.objective_unit

    def _add_nonsmooth_cost(
        self, builder: NonlinearBuilder, term: NonsmoothCost, power: Expression, weight: float
    ) -> Expression:
        """Add a term's span and envelope, and return its part of the objective.

        No envelope has more lines than the term has corners, so there are that many rows.
        """
        slopes = builder.add_parameters(_SLOPES, len(term.corners))
        intercepts = builder.add_parameters(_INTERCEPTS, len(term.corners))
        valve_sign = builder.add_parameters(_VALVE_SIGNS, 1)
        envelope = builder.add_variables(_ENVELOPES, 1)
        builder.add_rows(_SPANS, power / self._opf.typical_mw, labels=lambda: [term.name])
        builder.add_rows(_ENVELOPE_LINES, envelope - weight * (slopes * power + intercepts), low=0.0)
        if term.valve is None:
            return envelope
        sine = self.network.symbols.sin(term.valve.phase_rad(power))
        return envelope + weight * valve_sign * term.valve.eur * sine

    # Solving

    def start(self, x: Float, voltage: Complex | None = None) -> Float:
        """Return the variables for these controls; by default with the voltages of the unloaded network."""
        # A tap table has values only at whole positions.
        network_start = self.network.start(self._opf.controls.rounded(x), voltage)
        return self.program.point({_CONTROLS: x / self._control_unit, **network_start})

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
        self, region: Region, start: Float, seconds: float, watcher: Watcher | None = None
    ) -> OperatingPoint:
        """Run Ipopt on a region, from these values of all variables."""
        controls = self.program.variables[_CONTROLS]
        low, high = self._control_bounds(region)
        bounds = self.program.bounds.copy()
        bounds.low[controls] = low / self._control_unit
        bounds.high[controls] = high / self._control_unit

        named_parameters = {_DCLINE_FORWARD: region.forward.astype(float)}
        if self._regions.nonsmooth:
            named_parameters |= self._set_envelopes(region, bounds)
        parameters = self.program.parameter_values(named_parameters)

        solution = self._ipopt.solve(
            start, parameters=parameters, bounds=bounds, seconds=seconds, watcher=watcher
        )
        self.runs += 1
        self.iterations += solution.work

        assert solution.x is not None
        values = self._evaluate(solution.x, parameters)
        is_optimal = solution.status is Status.OPTIMAL
        return OperatingPoint(
            region=region,
            objective=solution.objective * self.objective_unit if is_optimal else np.inf,
            x=np.clip(solution.x[controls] * self._control_unit, low, high),
            nonsmooth_powers=values["powers"],
            voltage=values["vm"] * np.exp(1j * values["va"]),
            variables=solution.x,
            solution=solution,
        )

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
        """Write the region's spans into the bounds, and return the parameters of its envelopes.

        The rows that an envelope has no line for lose their bound.
        """
        slopes: list[float] = []
        intercepts: list[float] = []
        is_spare: list[bool] = []
        valve_signs = []
        for term, span in zip(self._regions.nonsmooth, region.spans, strict=True):
            lines = term.envelope(span, with_valve=not region.exact)
            spare_rows = len(term.corners) - len(lines)
            slopes += [line.slope for line in lines] + [0.0] * spare_rows
            intercepts += [line.intercept for line in lines] + [0.0] * spare_rows
            is_spare += [False] * len(lines) + [True] * spare_rows
            valve_signs.append(term.valve_sign(span) if region.exact else 0.0)

        rows = self.program.rows
        bounds.row_low[rows[_SPANS]] = [span.low / self._opf.typical_mw for span in region.spans]
        bounds.row_high[rows[_SPANS]] = [span.high / self._opf.typical_mw for span in region.spans]
        bounds.row_low[rows[_ENVELOPE_LINES][is_spare]] = -np.inf
        return {
            _SLOPES: np.array(slopes),
            _INTERCEPTS: np.array(intercepts),
            _VALVE_SIGNS: np.array(valve_signs),
        }
