"""The dispatch as a Job: controls in, the batched power flow, and the objective and the limits out."""

from collections.abc import Callable, Iterable
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from .._core.arrays import Bool, Complex, Float
from .._core.job import Job
from .._core.problem import Evaluation
from .._core.result import Result, with_note
from .._core.run import Halt
from .._core.search import Search
from .._core.stage import Stage
from .._grid.operation.l_index import PopulationLIndex
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.operation.repair import Repair, Repaired
from .._grid.operation.zip_loads import load_dependence
from .._grid.powerflow.engine import Engine
from .._grid.powerflow.flows import FlowLayout, Flows, Reader
from .._grid.powerflow.input_map import KEYS, present_values
from .._grid.powerflow.slots import LinearForms
from ..solvers._auto.rounds import search_globally
from ..solvers._papers.lshade import LSHADE
from .bound.api import lower_bound, unrelaxed_term
from .objective import Term
from .opf import SEARCH_TOLERANCE_SHARE, OptimalPowerFlow
from .power_flow import set_points
from .prices import Prices
from .repaired_search import ENOUGH_MEMBERS, STEEPER_ON_POWERS, RepairedStage
from .report import checked_result
from .settings import printed_settings
from .terms import POPULATIONS, voltage_deviation
from .zones import depths_mw

# The penalty on a MW beyond a limit, in typical changes of the objective per MW. Below 1 it pays to break a
# limit; far above, a population keeps away from the limits on which the optimum lies.
_PENALTY_FACTOR = 3.0
# For when Ipopt finds no set points at which the power flow solves. Diverging power flows are the slowest,
# so more would mostly delay the verdict on a hopeless net.
_FALLBACK_EVALS = 2_000
# The power flow's mismatch: well below the limits' tolerance, which it would otherwise blur.
_MISMATCH_PU = 1e-9
# Finite differences of a user's function need power flows that are exact to rounding.
_MISMATCH_FOR_FUNCTIONS_PU = 1e-12
# A study proves its bound each time that it starts, which up to this size takes seconds.
_MOST_NODES_FOR_BOUND = 600


class DispatchProblem(Job):
    """The variables are the controls. The inequalities are the lower limits, the upper ones, the zones, and
    the limits that are no linear forms.

    With `repair`, a named solver's points are repaired before they are evaluated; see `repaired_search`.
    """

    def __init__(self, opf: OptimalPowerFlow, repair: bool = False) -> None:
        self.opf = opf
        self.declare(
            opf.controls.low,
            opf.controls.high,
            opf.controls.is_integer,
            name=f"dispatch of {opf.grid.net.name or 'a network'}",
            names=opf.controls.names(),
            start=opf.present_set_points,
            tolerance=TOLERANCE_PU * SEARCH_TOLERANCE_SHARE,
        )

        # The kernel computes all that the objective and the limits need. A user's function may read any
        # result, and Flows expects those outputs first.
        self._flow_layout = FlowLayout(opf.input_map) if opf.has_function else None
        outputs = {
            "flows": self._flow_layout.outputs if self._flow_layout else LinearForms.zeros(0),
            "machine q": _machine_q_forms(opf),
            "powers": opf.power_forms,
            "power voltages": opf.power_vm_forms,
            "losses": opf.loss_forms,
            "deviations": opf.deviation_forms,
            "voltages": opf.input_map.slots.voltages() if opf.needs("l_index") else LinearForms.zeros(0),
            "excess": _excess_forms(opf),
        }
        self._columns = _columns_of(outputs)
        mismatch_pu = _MISMATCH_FOR_FUNCTIONS_PU if opf.has_function else _MISMATCH_PU
        self._engine = Engine(opf.input_map, LinearForms.stack(list(outputs.values())), mismatch_pu)

        # For this run: the voltages that Ipopt or the repair found at some points, and Ipopt's prices.
        self._known_voltages: dict[bytes, Complex] = {}
        self._prices: dict[bytes, Prices] = {}
        self._repaired_voltages: Complex | None = None  # of the population that is being evaluated

        if not opf.has_function:
            self.penalty_weights = _penalty_weights(opf, STEEPER_ON_POWERS if repair else 1.0)
        self._repair = None
        if repair:
            self._repair = Repair(
                opf.input_map, opf.controls, opf.limits, self._engine.warm_start, mismatch_pu
            )
            self.least_population = min(int(np.count_nonzero(self.lower < self.upper)), ENOUGH_MEMBERS)

    def unseen_rules(self) -> dict[str, Iterable[bytes]]:
        return {} if self._repair is None else {"repair": [b"repair"]}

    def objective_unit(self) -> str:
        return self.opf.objective.unit

    def proved_bound(self) -> float | None:
        if self.opf.grid.nodes > _MOST_NODES_FOR_BOUND or unrelaxed_term(self.opf):
            return None
        found = lower_bound(self.opf)
        return found.value if np.isfinite(found.value) and not found.shortfall else None

    def printed_settings(self, result: Result) -> dict[str, float]:
        return printed_settings(self.opf, result)

    # Evaluating

    def evaluate_population(self, x: Float) -> Evaluation:
        opf = self.opf
        start = self._start_for(x)
        inputs = set_points(opf, self._engine, x, start)
        outputs, converged = self._engine.solve(inputs, start, retries=self._repaired_voltages is None)
        powers = self._powers(outputs)

        excess = outputs[:, self._columns["excess"]]
        if opf.zones:
            excess = np.hstack([excess, depths_mw(opf.zones, powers) / opf.grid.base_mva])
        mismatches = opf.ratio_mismatch_pu(powers, POPULATIONS)
        nonlinear = [*opf.curve_excess_pu(powers, POPULATIONS), *mismatches, *map(np.negative, mismatches)]
        if nonlinear:
            excess = np.column_stack([excess, *nonlinear])
        readers = self._term_readers(inputs, outputs, powers)
        if opf.has_function:
            flows = self._flows(x, outputs, converged, {name: cache(read) for name, read in readers.items()})
            objective = self._combine(lambda term: opf.term_values(term, flows))
        else:
            objective = self._combine(lambda term: readers[term]())
        return Evaluation(np.where(converged, objective, np.nan), excess)

    def _combine(self, value_of: Callable[[Term], Float]) -> Float:
        """Return the objective of points from their terms."""
        return np.asarray(self.opf.objective.combine(value_of))

    def _start_for(self, x: Float) -> Complex | None:
        """Return the voltages that the points' power flows should start from, if any are known."""
        if self._repaired_voltages is not None:
            return self._repaired_voltages[: len(x)]  # the budget may have cut the population short
        return self._known_voltages.get(x.tobytes()) if len(x) == 1 else None

    def _powers(self, outputs: Float) -> Float:
        columns = self._columns
        return np.asarray(
            self.opf.delivered(outputs[:, columns["powers"]], outputs[:, columns["power voltages"]])
        )

    def _voltage(self, x: Float, start: Complex | None = None) -> Complex:
        """Return the nodes' voltages at one point; NaN if its power flow diverges."""
        return self._engine.voltages(set_points(self.opf, self._engine, x[None], start), start)[0]

    def _solve_flow(self, x: Float, start: Complex | None = None) -> tuple[Complex, Float]:
        """Return the nodes' voltages and the values of `opf.powers` at one point."""
        outputs, _ = self._engine.solve(set_points(self.opf, self._engine, x[None], start), start)
        return self._voltage(x, start), self._powers(outputs)[0]

    def _term_readers(self, inputs: Float, outputs: Float, powers: Float) -> dict[Any, Reader]:
        """Return a function for each named term, which computes it for all points."""
        opf = self.opf
        columns = self._columns
        return {
            "cost": lambda: opf.cost(powers, POPULATIONS, SEARCH_TOLERANCE_SHARE),
            "losses": lambda: outputs[:, columns["losses"].start],
            "voltage_deviation": lambda: voltage_deviation(outputs[:, columns["deviations"]], POPULATIONS),
            "emission": lambda: opf.emission_t_per_h(powers),
            "l_index": lambda: self._l_index(inputs, outputs[:, columns["voltages"]]),
        }

    @cached_property
    def _l_index(self) -> PopulationLIndex:
        return PopulationLIndex(self.opf.input_map)

    def _flows(self, x: Float, outputs: Float, converged: Bool, terms: dict[str, Reader]) -> Flows:
        """Return the results that a user's function gets."""
        assert self._flow_layout is not None
        layout = self._flow_layout
        outputs[:, layout.columns["q"]] = outputs[:, self._columns["machine q"]]  # in place of runpp's split
        node_vm_pu = outputs[:, layout.columns["vm"].start + layout.column_of_node]
        readers: dict[str, Reader] = {
            key: partial(self._delivered_column, key, x, node_vm_pu) for key in KEYS
        }
        return Flows(layout, outputs, converged, extra=readers | terms)

    def _delivered_column(self, key: str, x: Float, node_vm_pu: Float) -> Float:
        """Return a column of the net, such as "sgen.p_mw", with each point's controls in it: shape (n, rows)."""
        values = np.tile(self._present_columns[key], (len(x), 1))
        table, column = key.split(".")
        if table == "load":
            dependence = load_dependence(self.opf.grid, column)
            values *= dependence.factors(node_vm_pu[:, dependence.nodes])
        for control_key, rows, controls in self.opf.controls.split(x):
            if control_key == key:
                values[:, rows] = controls
        return values

    @cached_property
    def _present_columns(self) -> dict[str, Float]:
        grid = self.opf.grid
        columns = {}
        for key in KEYS:
            table, _ = key.split(".")
            columns[key] = present_values(grid, key, np.arange(len(grid.net[table])))
        return columns

    def _evaluate_from(self, stage: Stage, x: Float, voltage: Complex) -> None:
        """Evaluate a point from its own voltages: a hard network's power flow may not converge from others."""
        point = stage.encode(x[None])
        self._known_voltages[stage.decode(point).tobytes()] = voltage
        stage.evaluate(point)

    def _evaluate_repaired(self, stage: Stage, repaired: Repaired) -> Float:
        """Evaluate a repaired population from its own voltages, and keep those of a new incumbent."""
        incumbent = stage.incumbent
        self._repaired_voltages = repaired.voltage
        try:
            return stage.evaluate(stage.encode(repaired.x))
        finally:  # also when the budget is spent
            self._repaired_voltages = None
            best = stage.incumbent
            if best is not incumbent and best is not None and best.cost < np.inf:
                row = np.abs(repaired.x - best.x).max(axis=1).argmin()
                self._known_voltages = {best.x.tobytes(): repaired.voltage[row]}

    # Searching

    def solver_stage(self, stage: Stage) -> Stage:
        if self._repair is None:
            return stage
        return RepairedStage(stage, self._repair, partial(self._evaluate_repaired, stage))

    def run_strategy(self, stage: Stage) -> bool:
        from .auto import optimise  # casadi is loaded only if Ipopt is needed
        from .held_optimum import priced_runs

        assert self.start is not None
        with stage.substage("present set points") as substage:
            present = substage.decode(substage.encode(self.start[None]))
            substage.evaluate(substage.encode(present))
        with priced_runs(self.opf, stage, self._evaluate_from, self._solve_flow, self._prices) as runs:
            unsettled = optimise(runs, present[0], self._voltage(present[0]))

        incumbent = stage.incumbent
        if self.opf.has_function:
            search_globally(stage)
        elif incumbent is not None and incumbent.cost == np.inf:  # every power flow so far diverged
            with stage.substage("lshade", _FALLBACK_EVALS) as substage:
                LSHADE().search(Search(substage))
            self.polish(stage)
        elif unsettled.open:
            raise Halt("budget")
        return True

    def polish(self, stage: Stage) -> bool:
        incumbent = stage.incumbent
        if self.opf.has_function or incumbent is None or incumbent.cost == np.inf or not stage.dimension:
            return False
        from .auto import refine  # casadi is loaded only if Ipopt is needed
        from .held_optimum import priced_runs

        voltage, powers = self._solve_flow(incumbent.x, self._start_for(incumbent.x[None]))
        with priced_runs(self.opf, stage, self._evaluate_from, self._solve_flow, self._prices) as runs:
            refine(runs, runs.point_at(incumbent.x, voltage, powers))
        return True

    def finish(self, result: Result) -> Result:
        start = self._known_voltages.get(result.x.tobytes())
        prices = self._prices.get(result.x.tobytes())
        self._known_voltages = {}
        self._prices = {}
        voltage = self._voltage(result.x, start)
        has_one_point = (self.lower == self.upper).all()
        if has_one_point and result.feasible and result.solver == "auto" and not self.opf.has_function:
            from .held_optimum import prices_without_controls  # casadi is loaded only if Ipopt is needed

            prices = prices_without_controls(self.opf, result.x, voltage)
        if self._repair is not None and result.solver == "auto":
            result = with_note(result, "auto needs no repair, and used none.")
        return checked_result(self.opf, result, voltage, prices)


def _machine_q_forms(opf: OptimalPowerFlow) -> LinearForms:
    """Return each machine's Mvar as the result will show it, if a user's function may ask for that."""
    if not opf.has_function:
        return LinearForms.zeros(0)
    machines = np.arange(len(opf.grid.machines.node))
    return opf.quantities.machine_q_pu(machines).scaled(opf.grid.base_mva)


def _excess_forms(opf: OptimalPowerFlow) -> LinearForms:
    """Return ``low - value`` for each lower limit, and then ``value - high`` for each upper one, in p.u."""
    constraints = opf.constraints
    has_low = np.isfinite(constraints.low)
    has_high = np.isfinite(constraints.high)
    below = constraints.forms.chosen(has_low).scaled(-1.0, constraints.low[has_low])
    above = constraints.forms.chosen(has_high).scaled(1.0, -constraints.high[has_high])
    return LinearForms.stack([below, above])


def _penalty_weights(opf: OptimalPowerFlow, on_powers: float) -> Float:
    """Return each inequality's penalty per p.u. One p.u. of anything but a power counts as all the demand."""
    constraints = opf.constraints
    zone_count = sum(len(zones) for zones in opf.zones.values())
    nonlinear_count = len(opf.nonconvex_curves) + 2 * len(constraints.nonlinear_power_factors)
    is_power = np.concatenate(
        [
            constraints.is_power[np.isfinite(constraints.low)],
            constraints.is_power[np.isfinite(constraints.high)],
            np.ones(zone_count + nonlinear_count, bool),
        ]
    )
    return penalty_per_mw(opf) * np.where(is_power, on_powers * opf.grid.base_mva, opf.total_mw)


def penalty_per_mw(opf: OptimalPowerFlow) -> float:
    """Return the penalty of named solvers on a MW beyond a limit."""
    return _PENALTY_FACTOR * opf.objective_per_mw


def _columns_of(outputs: dict[str, LinearForms]) -> dict[str, slice]:
    """Return where each part stands when all are stacked. Slices read them without a copy."""
    columns = {}
    first = 0
    for name, forms in outputs.items():
        columns[name] = slice(first, first + len(forms.offset))
        first += len(forms.offset)
    return columns
