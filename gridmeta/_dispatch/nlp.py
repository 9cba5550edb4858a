"""The dispatch as a sparse nonlinear program with exact derivatives, for Ipopt through casadi."""

from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from .._core.arrays import Complex, Float, Int
from .._grid.network.elements import label, numbers
from .._grid.operation.ac_equations import Equations, spline_weights
from .._grid.powerflow import kernel
from .._grid.powerflow.devices import Tabulated
from .._grid.powerflow.starts import ColdStarts
from .formulation import Formulation
from .nonsmooth_costs import Rough

_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "tol": 1e-9,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-8,
    "constr_viol_tol": 1e-9,
    "bound_relax_factor": 0.0,
    "max_iter": 400,
    "mu_strategy": "adaptive",
}


class Region(NamedTuple):
    """The part of the problem that one solve covers."""

    low: Float
    high: Float
    spans: Float  # (rough powers, 2)
    forward: Float  # 1 for each dcline that sends from its from end
    exact: bool = False  # each span is one smooth piece, with its true cost in place of an envelope


class Answer(NamedTuple):
    region: Region
    objective: float  # infinite if Ipopt found no optimum
    x: Float
    powers: Float  # the rough ones
    voltage: Complex
    variables: Float


class _Casadi:
    cos, sin, asin, abs = map(staticmethod, (casadi.cos, casadi.sin, casadi.asin, casadi.fabs))

    def __init__(self, forward: Any) -> None:
        self._forward = forward

    def is_forward(self, p: Any) -> Any:
        return self._forward

    def weights(self, table: Tabulated, position: Any) -> Any:
        return spline_weights(self, table, position)

    def take(self, vector: Any, positions: Int) -> Any:
        return casadi.vec(vector[positions.tolist()]) if len(positions) else casadi.SX(0, 1)

    def join(self, parts: list[Any]) -> Any:
        return casadi.densify(casadi.vertcat(casadi.SX(0, 1), *parts))

    def times(self, matrix: sparse.csr_array, vector: Any) -> Any:
        by_column = matrix.tocsc()
        by_column.sort_indices()
        pattern = casadi.Sparsity(*matrix.shape, by_column.indptr.tolist(), by_column.indices.tolist())
        return casadi.densify(casadi.mtimes(casadi.DM(pattern, by_column.data.tolist()), vector))


class Program:
    """Variables: controls, angles, free magnitudes, bounds on rough costs and on voltage deviations.

    An `elastic` program ignores the objective and minimises the sum of broken limits instead.
    """

    def __init__(self, formulation: Formulation, seconds: float, elastic: bool = False) -> None:
        self.form, self.elastic = formulation, elastic
        controls, grid = formulation.controls, formulation.grid
        self.iterations = self.solves = 0
        self.links = np.array(
            [i for i, (key, _) in enumerate(controls.each) if key == "dcline.p_mw"], dtype=int
        )
        self.roughs = _roughs(formulation)
        self._unit = np.where(controls.is_power, formulation.typical_mw, 1.0)
        self._scale = formulation.marginal * formulation.typical_mw / 10
        self._loose = np.flatnonzero(~grid.held)
        self._cold = ColdStarts(formulation.input_map)
        self._variables: list[tuple[Any, Float, Float]] = []
        self._rows: list[tuple[Any, Float, Float]] = []
        self._forward = casadi.SX.sym("forward", len(self.links))
        self._symbols: Any = _Casadi(self._forward)
        self._build(seconds)

    def whole(self) -> Region:
        low, high = self.form.controls.low, self.form.controls.high
        spans = np.array([rough.corners[[0, -1]] for rough in self.roughs.values()]).reshape(-1, 2)
        forward = (high[self.links] > 0) & (
            (low[self.links] >= 0) | (self.form.input_map.present[self.links] >= 0)
        )
        return Region(low, high, spans, forward.astype(float))

    def start(self, x: Float, voltage: Complex | None = None) -> Float:
        """Return the variables for these controls; by default with the voltages of the unloaded network."""
        input_map = self.form.input_map
        features = input_map.features(np.where(self.form.controls.is_integer, x.round(), x)[None])
        angle = self._cold.angles(features, loaded=False)[0]
        vm = np.ones(len(angle)) if voltage is None else np.abs(voltage)
        angle += 0.0 if voltage is None else np.angle(voltage * np.exp(-1j * angle))
        known = np.concatenate([x / self._unit, angle[: input_map.grid.free], vm[self._loose]])
        return np.append(known, np.zeros(len(self._low) - len(known)))

    def solve(self, region: Region, start: Float) -> Answer:
        low, high, count = self._low.copy(), self._high.copy(), len(self._unit)
        x_low, x_high, links = region.low.copy(), region.high.copy(), self.links
        x_low[links] = np.where(region.forward, np.clip(1e-9, x_low[links], x_high[links]), x_low[links])
        x_high[links] = np.where(region.forward, x_high[links], np.clip(0.0, x_low[links], x_high[links]))
        low[:count], high[:count] = x_low / self._unit, x_high / self._unit
        parameters, row_low, row_high = self._rough_data(region)
        found = self._solver(x0=start, p=parameters, lbx=low, ubx=high, lbg=row_low, ubg=row_high)
        stats = self._solver.stats()
        if stats["return_status"] == "NonIpopt_Exception_Thrown":  # casadi swallows Ctrl-C
            raise KeyboardInterrupt
        self.iterations, self.solves = self.iterations + stats["iter_count"], self.solves + 1
        variables = found["x"].full().ravel()
        powers, vm, va = (part.full().ravel() for part in self._readout(variables, parameters))
        objective = float(found["f"]) * self._scale if stats["success"] else np.inf
        x = np.clip(variables[:count] * self._unit, x_low, x_high)
        return Answer(region, objective, x, powers, vm * np.exp(1j * va), variables)

    def _new(self, count: int, low: Float | float = -np.inf, high: Float | float = np.inf) -> Any:
        self._variables.append((casadi.SX.sym("z", count), np.full(count, low), np.full(count, high)))
        return self._variables[-1][0]

    def _require(self, rows: Any, low: Float | float, high: Float | float) -> None:
        self._rows.append((rows, np.full(rows.numel(), low), np.full(rows.numel(), high)))

    def _build(self, seconds: float) -> None:
        form, grid, symbols = self.form, self.form.grid, self._symbols
        equations = Equations(symbols, form.input_map, self._new(len(self._unit)) * self._unit)
        near_va = self._cold.angles(form.input_map.present_features[None], loaded=False)[0]
        va = symbols.join([self._new(grid.free), near_va[grid.free :]])
        low, high = (limit[self._loose] for limit in form.limits.node_vm_pu())
        sizes = self._new(
            len(self._loose), *((0.05, np.inf) if self.elastic else (np.fmax(low, 0.05), np.fmax(high, low)))
        )
        source = np.arange(grid.nodes)
        source[self._loose] = grid.nodes + np.arange(len(self._loose))
        vm = symbols.take(symbols.join([equations.node(kernel.VM_SET), sizes]), source)
        equations.connect(vm, va, near_va)
        self._require(symbols.join(list(equations.balances())), 0.0, 0.0)
        broken = self._limit(equations)
        powers = equations.read(form.tariff.forms)
        rough_powers = symbols.take(powers, np.array(list(self.roughs), dtype=int))
        objective = broken if self.elastic else self._objective(equations, powers)
        rough_cost, lines = self._rough_cost(rough_powers)
        variables, self._low, self._high = self._joined(self._variables)
        rows, self._row_low, self._row_high = self._joined(self._rows)
        parameters = symbols.join([self._forward, lines])
        program = {"x": variables, "p": parameters, "f": casadi.densify(objective + rough_cost), "g": rows}
        ipopt = _IPOPT | ({"max_wall_time": max(seconds, 1e-3)} if np.isfinite(seconds) else {})
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        self._solver = casadi.nlpsol(
            "dispatch", "ipopt", program, {"ipopt": ipopt, "inputs_check": False, **quiet}
        )
        self._readout = casadi.Function("readout", [variables, parameters], [rough_powers, vm, va])

    def _joined(self, parts: list[tuple[Any, Float, Float]]) -> tuple[Any, Float, Float]:
        symbols, low, high = zip(*parts, strict=True)
        return self._symbols.join(list(symbols)), np.concatenate(low), np.concatenate(high)

    def _limit(self, equations: Equations) -> Any:
        """Require the limits; in an elastic program, return the sum of their excesses."""
        rule, grid = self.form.rules, self.form.grid
        rows, low, high = equations.rules(rule)
        if self.elastic:
            over, under = self._new(len(low), 0.0), self._new(len(low), 0.0)
            self._require(rows - over + under, low, high)
            return casadi.sum1(over + under)
        # Voltage limits are bounds already, and the check judges what no variable can change.
        is_voltage = np.bincount(rule.forms.row, rule.forms.slot // grid.nodes == kernel.VM, len(low)) > 0
        depends = np.array(casadi.which_depends(rows, self._joined(self._variables)[0], 1, True), dtype=bool)
        kept = np.flatnonzero(depends & ~is_voltage)
        self._require(self._symbols.take(rows, kept), low[kept], high[kept])
        return 0.0

    def _objective(self, equations: Equations, powers: Any) -> Any:
        form, tariff, weights = self.form, self.form.tariff, self.form.weights
        cost = casadi.sum1((powers * tariff.quadratic + tariff.linear) * powers) + tariff.constant.sum()
        deviation = equations.read(form.deviations)
        size = self._new(deviation.numel())
        self._require(self._symbols.join([size - deviation, size + deviation]), 0.0, np.inf)
        total = weights["cost"] * cost + weights["losses"] * equations.read(form.losses)
        return (total + weights["voltage_deviation"] * casadi.sum1(size)) / self._scale

    def _rough_cost(self, powers: Any) -> tuple[Any, Any]:
        """Add the last rows: for each rough power its span, and lines under its cost. Return their parameters too."""
        total, parameters = 0.0, []
        factor = 0.0 if self.elastic else self.form.weights["cost"] / self._scale
        for i, rough in enumerate(self.roughs.values()):
            count = len(rough.corners)
            slope, intercept, sign = (
                casadi.SX.sym("slope", count),
                casadi.SX.sym("intercept", count),
                casadi.SX.sym("sign"),
            )
            bound = self._new(1)
            self._require(powers[i] / self.form.typical_mw, 0.0, 0.0)
            self._require(bound - factor * (slope * powers[i] + intercept), 0.0, np.inf)
            total += bound
            if rough.valve:
                total += (
                    factor
                    * sign
                    * rough.valve.eur
                    * casadi.sin((powers[i] - rough.valve.min_p_mw) * rough.valve.rad_per_mw)
                )
            parameters += [slope, intercept, sign]
        return total, self._symbols.join(parameters)

    def _rough_data(self, region: Region) -> tuple[Float, Float, Float]:
        parameters, low, high = [region.forward], [], []
        for rough, span in zip(self.roughs.values(), region.spans, strict=True):
            lines, padded = rough.envelope(span, not region.exact), np.zeros((len(rough.corners), 2))
            padded[: len(lines)] = lines
            parameters += [*padded.T, np.array([region.exact * rough.valve_sign(span)])]
            low += [
                span[0] / self.form.typical_mw,
                *np.where(np.arange(len(padded)) < len(lines), 0.0, -np.inf),
            ]
            high += [span[1] / self.form.typical_mw, *np.full(len(padded), np.inf)]
        fixed = len(self._row_low) - len(low)
        return (
            np.concatenate(parameters),
            np.append(self._row_low[:fixed], low),
            np.append(self._row_high[:fixed], high),
        )


def _roughs(form: Formulation) -> dict[int, Rough]:
    """Return the non-smooth terms that some control can change, by their column of the tariff."""
    tariff, controls, net = form.tariff, form.controls, form.grid.net
    valves, curves = (tariff.valves, tariff.curves) if form.weights["cost"] else ({}, {})
    bounds: dict[Any, Any] = dict(
        zip(controls.each, zip(controls.low, controls.high, strict=True), strict=True)
    )
    found = {}
    for i in sorted({*valves, *curves, *tariff.zones}):
        table, row, column = tariff.powers[i]
        is_slack = table == "ext_grid" or (table == "gen" and net.gen["slack"].iat[row])
        span = np.array(bounds.get((f"{table}.{column}", row), (-controls.reach_mw, controls.reach_mw)))
        if is_slack and column == "p_mw":
            given = [numbers(net, table, f"{side}_p_mw")[row] for side in ("min", "max")]
            span = np.where(np.abs(given) < 1e8, given, span)
        elif table == "dcline":
            span = np.array([-controls.reach_mw, controls.reach_mw])
        elif (f"{table}.{column}", row) not in bounds and (
            column == "p_mw" or table not in ("gen", "ext_grid")
        ):
            continue
        found[i] = Rough(label(net, table, row), span, valves.get(i), curves.get(i), tariff.zones.get(i))
    return found
