"""The dispatch as a Problem: controls in, the batched power flow, objective and limits out."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from .._core.arrays import Complex, Float
from .._core.job import Job
from .._core.problem import Evaluation
from .._core.result import Result
from .._core.search import Search
from .._core.stage import Stage
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.powerflow.engine import Engine
from .._grid.powerflow.flows import FlowLayout, Flows
from .._grid.powerflow.input_map import KEYS, present_values
from .._grid.powerflow.slots import LinearForms
from ..solvers._auto.solver import search_globally
from ..solvers._papers.lshade import LSHADE
from .formulation import OBJECTIVES, Formulation
from .report import called, checked

_PENALTY = 3.0  # times the typical marginal cost
_BLIND_EVALS = 2_000  # for when Ipopt finds no set points at which the power flow solves


class DispatchProblem(Job):
    def __init__(self, formulation: Formulation) -> None:
        self.form = form = formulation
        controls, rule, grid = form.controls, form.rules, form.grid
        self.declare(
            controls.low,
            controls.high,
            controls.is_integer,
            name=f"dispatch of {grid.net.name or 'a network'}",
            names=controls.names(),
            start=np.clip(form.input_map.present, controls.low, controls.high),
            tolerance=TOLERANCE_PU / 2,  # leaves room for runpp's own tolerance
        )
        below, above = np.isfinite(rule.low), np.isfinite(rule.high)
        excess = [
            rule.forms.chosen(below).scaled(-1.0, rule.low[below]),
            rule.forms.chosen(above).scaled(1.0, -rule.high[above]),
        ]
        self._layout = FlowLayout(form.input_map) if form.function else None
        flows = self._layout.outputs if self._layout else LinearForms.zeros(0)
        parts = [flows, form.tariff.forms, form.losses, form.deviations, LinearForms.stack(excess)]
        ends = np.cumsum([len(part.offset) for part in parts]).tolist()
        _, self._powers, self._losses, self._deviations, self._excess = map(slice, [0, *ends], ends)
        # Finite differences of a user's function need power flows that are exact to rounding.
        self.engine = Engine(form.input_map, LinearForms.stack(parts), 1e-12 if form.function else 1e-9)
        self._voltages: dict[bytes, Complex] = {}  # Ipopt's, for its points of this run
        if not form.function:
            zones = np.ones(sum(map(len, form.tariff.zones.values())), bool)
            is_power = np.concatenate([rule.is_power[below], rule.is_power[above], zones])
            self.penalty_weights = _PENALTY * form.marginal * np.where(is_power, grid.base_mva, form.total_mw)

    def evaluate_population(self, x: Float) -> Evaluation:
        form = self.form
        out, converged = self.engine.solve(x, self._voltages.get(x.tobytes()) if len(x) == 1 else None)
        powers, excess = out[:, self._powers], out[:, self._excess]
        if form.tariff.zones:
            excess = np.hstack([excess, form.tariff.depths_mw(powers) / form.grid.base_mva])
        if self._layout is not None:
            flows = Flows(self._layout, out, converged)
            flows._set_points = {key: partial(self._set_points, key, x) for key in KEYS}
            return Evaluation(np.where(converged, called(form, flows), np.nan), excess)
        cost, losses, deviation = (form.weights[name] for name in OBJECTIVES)
        # NaN where the power flow diverged, whatever the weight.
        objective = losses * out[:, self._losses.start]
        if cost:
            objective += cost * form.tariff.cost(powers)
        if deviation:
            objective += deviation * np.abs(out[:, self._deviations]).sum(axis=1)
        return Evaluation(objective, excess)

    @cached_property
    def _present(self) -> dict[str, Float]:
        grid = self.form.grid
        return {
            key: present_values(grid, key, np.arange(len(grid.net[key.partition(".")[0]]))) for key in KEYS
        }

    def _set_points(self, key: str, x: Float) -> Float:
        values = np.tile(self._present[key], (len(x), 1))
        for own, rows, columns in self.form.controls.split(x):
            if own == key:
                values[:, rows] = columns
        return values

    def _strategy(self, search: Stage) -> Any:
        from .branch_and_bound import Strategy  # casadi is loaded only if Ipopt is needed

        return Strategy(self.form, search, self._offer)

    def _offer(self, search: Stage, x: Float, voltage: Complex) -> None:
        """Evaluate a point from its own voltages: a hard network's power flow may not converge from others."""
        point = search.encode(x[None])
        self._voltages[search.decode(point).tobytes()] = voltage
        search.evaluate(point)

    def run_strategy(self, search: Stage) -> bool:
        with search.substage("present set points") as stage:
            assert self.start is not None
            x = stage.decode(stage.encode(self.start[None]))
            stage.evaluate(stage.encode(x))
        self._strategy(search).run(x[0], self.engine.voltages(x)[0])
        best = search.incumbent
        if self.form.function:
            search_globally(search)
        elif best is not None and best.cost == np.inf:
            with search.substage("lshade", _BLIND_EVALS) as stage:
                LSHADE().search(Search(stage))
            self.polish(search)
        return True

    def polish(self, search: Stage) -> bool:
        best = search.incumbent
        if self.form.function or best is None or best.cost == np.inf or not search.dimension:
            return False
        powers = self.engine.solve(best.x[None])[0][0, self._powers]
        self._strategy(search).polish(best.x, self.engine.voltages(best.x[None])[0], powers)
        return True

    def finish(self, result: Result) -> Result:
        start, self._voltages = self._voltages.get(result.x.tobytes()), {}
        return checked(self.form, result, self.engine.voltages(result.x[None], start)[0])
