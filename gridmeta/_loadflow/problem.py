"""The papers' formulation of the load flow: minimise the power mismatch over angles and magnitudes."""

import dataclasses
from functools import cached_property

import numpy as np
import pandas as pd

from .._core.arrays import Bool, Complex, Float
from .._core.errors import listing, note
from .._core.job import Job
from .._core.problem import Evaluation, norms
from .._core.result import Result
from .._core.stage import Stage
from .._grid.network.elements import copy_of
from .._grid.network.model import Grid
from .._grid.network.pandapower_internals import solve_from
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.operation.verify import bus_table, grid_figures
from .._grid.powerflow.engine import Engine
from .._grid.powerflow.fallback import Snapshot
from .._grid.powerflow.input_map import InputMap
from .._grid.powerflow.slots import LinearForms
from .._grid.powerflow.starts import ColdStarts
from ..solvers._auto.solver import search_globally
from .diagnosis import Loadability, is_low_voltage

NO_INPUTS = np.empty((1, 0))
_EXACT_PU = 1e-11
_OPERATING_VM_PU, _ANY_VM_PU = (0.6, 1.4), (0.0, 10.0)
_GLOBAL_SEARCH_VARIABLES, _GLOBAL_SEARCH_EVALS = 60, 10_000
_WORST_SHOWN = 5


class LoadFlowProblem(Job):
    """`whole` widens the box from operating points to any voltage."""

    def __init__(self, grid: Grid, whole: bool) -> None:
        self.grid, self.whole, self.input_map = grid, whole, InputMap(grid, [])
        pinnable, features = self.input_map.pinnable, self.input_map.present_features.copy()
        features[: len(pinnable)] = 1.0  # with Q limits, those nodes' magnitudes are unknowns too
        self.equations = Snapshot(self.input_map, features)
        self.unloaded, loaded = (
            ColdStarts(self.input_map).voltages(features[None], load)[0] for load in (False, True)
        )
        self._angles = np.flatnonzero(np.arange(grid.nodes) < grid.free)
        self._sizes = np.flatnonzero(~self.equations.is_held)
        self._places = [(node, "va_degree") for node in self._angles.tolist()] + [
            (node, "vm_pu") for node in self._sizes.tolist()
        ]
        # Angles range around their unloaded values, by twice what the DC power flow suggests.
        reach = (
            180.0
            if whole
            else np.clip(2 * np.abs(np.angle(loaded / self.unloaded, deg=True)).max(), 30.0, 180.0)
        )
        least, most = _ANY_VM_PU if whole else _OPERATING_VM_PU
        self._centre_degree, ones = np.angle(self.unloaded[self._angles], deg=True), np.ones(len(self._sizes))
        self.declare(
            np.append(self._centre_degree - reach, least * ones),
            np.append(self._centre_degree + reach, most * ones),
            None,
            name=f"load flow of {grid.net.name or 'a network'}",
            names=[f"{grid.node_label(node)} {column}" for node, column in self._places],
            tolerance=TOLERANCE_PU,
            is_system=True,
        )
        # The equations are ill-conditioned: the papers' 30 x 600 leaves errors near 5e-4 on five buses.
        self.least_population = int(np.clip(10 * self.dimension, 60, 100))
        self.default_evals = int(np.clip(60_000 * self.dimension, 60_000, 1_000_000))

    @cached_property
    def engine(self) -> Engine:
        return Engine(self.input_map, LinearForms.of([]), _EXACT_PU)

    def voltages(self, x: Float) -> Complex:
        vm, va = (np.tile(part(self.unloaded), (len(x), 1)) for part in (np.abs, np.angle))
        va[:, self._angles], vm[:, self._sizes] = (
            np.radians(x[:, : len(self._angles)]),
            x[:, len(self._angles) :],
        )
        return vm * np.exp(1j * va)

    def points(self, voltage: Complex) -> Float:
        turn = np.angle(voltage[:, self._angles] / self.unloaded[self._angles], deg=True)
        return np.hstack([self._centre_degree + turn, np.abs(voltage[:, self._sizes])])

    def evaluate_population(self, x: Float) -> Evaluation:
        voltage = self.voltages(x)
        residuals = self.equations.residuals(voltage)
        if len(self.input_map.pinnable):
            columns = len(self._angles) + np.searchsorted(self._sizes, self.input_map.pinnable)
            residuals[:, columns] = self._limited(
                residuals[:, columns], np.abs(voltage[:, self.input_map.pinnable])
            )
        return Evaluation(norms(residuals), residuals=residuals)

    def _limited(self, q_pu: Float, vm_pu: Float) -> Float:
        """Zero if machines hold their voltage within their Q limits, or stand at the limit that it calls for."""
        machines, nodes = self.grid.machines, self.input_map.pinnable
        low, high = (np.bincount(machines.node, limit)[nodes] for limit in (machines.q_min, machines.q_max))
        residuals = q_pu - np.clip(q_pu - 10 * (vm_pu - np.abs(self.unloaded[nodes])), low, high)
        if self.whole:  # runpp never releases a machine, so its answer may stand at either limit
            return np.min(np.abs([residuals, q_pu - low, q_pu - high]), axis=0)
        return residuals

    def constraint_names(self) -> list[str]:
        power = {"va_degree": "active", "vm_pu": "reactive"}
        return [f"{self.grid.node_label(node)} {power[column]} mismatch" for node, column in self._places]

    def run_strategy(self, search: Stage) -> bool:
        with search.substage("newton") as stage:
            voltage = self.engine.voltages(NO_INPUTS)[0]
            if np.isfinite(voltage).all() and not is_low_voltage(self.input_map, voltage):
                stage.evaluate(self.points(voltage[None]))
                return True
            stage.note = "found a low-voltage solution" if np.isfinite(voltage).all() else "diverged"
        with search.substage("continuation") as stage:
            reach = Loadability(self.grid)
            if reach.factor < 1 and not np.isfinite(voltage).all():
                voltage = self.equations.descend(
                    self.unloaded if reach.voltage is None else reach.voltage, _EXACT_PU
                )
            elif reach.factor == 1 and reach.voltage is not None:
                voltage = self.engine.voltages(NO_INPUTS, reach.voltage)[0]
            solved = stage.evaluate(self.points(voltage[None]))[0] <= self.tolerance
        if not solved and self.dimension <= _GLOBAL_SEARCH_VARIABLES:
            search_globally(Stage(search, min(search.evals_left, _GLOBAL_SEARCH_EVALS)))
        return True

    def polish(self, search: Stage) -> bool:
        if len(self.input_map.pinnable):
            return False
        with search.substage("newton") as stage:
            voltage = self.equations.descend(self.voltages(search.best[None])[0], _EXACT_PU)
            stage.evaluate(self.points(voltage[None]))
        return True

    def finish(self, result: Result) -> Result:
        checked = self.checked(result)
        voltage = self.voltages(result.x[None])[0]
        if checked.feasible and is_low_voltage(self.input_map, voltage):
            note(
                checked.notes,
                "This is a low-voltage solution, at which no network is run. See load_flow_solutions.",
            )
        if not checked.feasible:
            return self._diagnosed(checked)
        return checked

    def checked(self, result: Result) -> Result:
        """Let pandapower's Newton method start at the answer: it must not move. The tables show our voltages."""
        grid, net = self.grid, copy_of(self.grid.net)
        voltage = self.voltages(result.x[None])[0][grid.rank]
        theirs = solve_from(net, voltage, grid.enforce_q_lims, iterate=True)
        distance = np.inf if theirs is None else float(np.abs(theirs - voltage).max())
        feasible = distance <= TOLERANCE_PU
        if distance > 10 * _EXACT_PU:
            solve_from(net, voltage, grid.enforce_q_lims, iterate=False)
            net["converged"] = feasible
        return dataclasses.replace(
            result,
            feasible=feasible,
            max_violation=distance
            if feasible
            else max(result.max_violation, 0 if theirs is None else distance),
            violations=result.violations.iloc[:0] if feasible else result.violations,
            net=net,
            figures=grid_figures(net) | ({} if theirs is None else {"runpp_difference_pu": distance}),
            details={"buses": bus_table(net)},
            notes=[*grid.notes, *result.notes],
        )

    def _diagnosed(self, result: Result) -> Result:
        if np.isfinite(self.engine.voltages(NO_INPUTS)).all():
            advice = (
                "The search stopped short of the solution. Raise max_evals, or ask for polish or solver auto."
            )
            return dataclasses.replace(result, notes=[*result.notes, advice])
        reach, worst = Loadability(self.grid), self._mismatch_table(result.x)
        notes = [
            f"No solution was found. The mismatch is largest at {listing(worst['bus'])}.",
            reach.verdict(),
        ]
        figures = {} if reach.voltage is None else {"max_load_factor": reach.factor}
        return dataclasses.replace(
            result, notes=[*result.notes, *notes], figures=figures, details={"largest_mismatch": worst}
        )

    def _mismatch_table(self, x: Float) -> pd.DataFrame:
        residuals, power = self.evaluate(x).residuals, np.zeros((2, self.grid.nodes))
        assert residuals is not None
        power.flat[self.equations.unknown] = residuals[0] * self.grid.base_mva
        size = np.hypot(*power)
        is_off: Bool = size > 0
        worst = np.argsort(-size)[: min(_WORST_SHOWN, is_off.sum())]
        labels = [self.grid.node_label(node) for node in worst]
        return pd.DataFrame({"bus": labels, "p_mw": power[0, worst], "q_mvar": power[1, worst]})
