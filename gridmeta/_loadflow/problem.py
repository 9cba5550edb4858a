"""The papers' formulation of the load flow: minimise the power mismatch over angles and magnitudes."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from .._core.arrays import Complex, Float, Int
from .._core.clock import Halt, halt_if_late, halting
from .._core.errors import listing, note
from .._core.job import Job
from .._core.problem import Evaluation, norms
from .._core.result import Result, with_note
from .._core.stage import Stage
from .._grid.network.elements import copy_of
from .._grid.network.model import Grid
from .._grid.network.pandapower_internals import solve_from
from .._grid.operation.limits import TOLERANCE_PU
from .._grid.powerflow.fallback import PowerFlowEquations
from .._grid.powerflow.input_map import InputMap
from .._grid.powerflow.starts import ColdStarts
from ..solvers._auto.rounds import search_globally
from .check import checked
from .continuation import EXACT_PU, Continuation, Kind
from .diagnosis import Loadability
from .pinning import Pinning

KIND_NOTES = {
    Kind.LOW_VOLTAGE: "This is a low-voltage solution",
    Kind.OTHER: "This is a solution with other angles or higher voltages than the operating one",
}

# A named solver's box. A wider one takes in low-voltage solutions; a narrower one may miss the operating one.
_OPERATING_VM_PU = (0.6, 1.4)
_DC_ANGLE_MARGIN = 2  # times the largest angle that the load causes in the DC power flow
_LEAST_ANGLE_RANGE_DEGREE = 30.0
# The box that cuts off nothing.
_ANY_VM_PU = (0.0, 10.0)
_ANY_ANGLE_RANGE_DEGREE = 180.0

# The equations are ill-conditioned: the papers' 30 members and 600 iterations leave errors near 5e-4 on five
# buses. The upper limits keep a run on a large network from taking too long.
_MEMBERS_PER_UNKNOWN = 10
_LEAST_MEMBERS = 60
_MOST_MEMBERS = 100
_EVALS_PER_UNKNOWN = 60_000
_MOST_EVALS = 1_000_000

# When continuation fails there is most likely no solution, so a larger search would mostly delay the diagnosis.
_GLOBAL_SEARCH_VARIABLES = 60
_GLOBAL_SEARCH_EVALS = 10_000
# Even an operating solution gets a warning below this, where a load of constant power would have collapsed.
_UNUSABLE_PU = 0.5
_WORST_BUSES_SHOWN = 5


class LoadFlowProblem(Job):
    """The power-flow equations as a system: V conj(Y V) = S at each node, wherever P or Q is set.

    The variables are the free nodes' angles in degrees, and then the magnitudes in p.u. that no machine holds.
    With reactive limits, the magnitudes that machines may have to give up are variables too. The residuals are
    the active and then the reactive mismatches at the same nodes, in p.u. With distributed slack the reference's
    active mismatch is a residual too, and the slack power is the one that fits the active mismatches best.

    Parameters
    ----------
    grid : Grid
    any_voltage : bool
        Whether the box takes in any voltage, and not only operating points.
    given_start : complex ndarray of shape (nodes,), optional
        Where Newton's method starts first. The box of operating points is centred on it.
    """

    def __init__(self, grid: Grid, any_voltage: bool, given_start: Complex | None = None) -> None:
        self.grid = grid
        self.any_voltage = any_voltage
        self._given_start = given_start
        self.input_map = InputMap(grid, [])

        # With the machines pinned at zero, a node's reactive mismatch is what they would have to supply.
        features = self.input_map.present_features.copy()
        is_pinned, _ = self.input_map.pinning(features)
        is_pinned[:] = 1.0
        self.equations = PowerFlowEquations(self.input_map, features)
        self._angle_nodes = np.arange(grid.free)
        self._vm_nodes = np.flatnonzero(~self.equations.is_held)

        starts = ColdStarts(self.input_map)
        self.unloaded = starts.voltages(features[None], loaded=False)[0]
        self._idle = starts.voltages(features[None], loaded=False, follow_ratios=True)[0]
        self._pinning = Pinning(self.input_map, self.unloaded)
        self._centre = self.unloaded if given_start is None else given_start
        self._centre_degree = np.angle(self._centre[self._angle_nodes], deg=True)
        lower, upper = self._box(dc_voltage=starts.voltages(features[None], loaded=True)[0])
        self.declare(
            lower,
            upper,
            None,
            name=f"load flow of {grid.net.name or 'a network'}",
            names=self._names(self._angle_nodes, "va_degree") + self._names(self._vm_nodes, "vm_pu"),
            tolerance=TOLERANCE_PU,
            is_system=True,
        )
        members = _MEMBERS_PER_UNKNOWN * self.dimension
        evals = _EVALS_PER_UNKNOWN * self.dimension
        self.least_population = int(np.clip(members, _LEAST_MEMBERS, _MOST_MEMBERS))
        self.default_evals = int(np.clip(evals, _EVALS_PER_UNKNOWN, _MOST_EVALS))

    def _box(self, dc_voltage: Complex) -> tuple[Float, Float]:
        """Return the bounds. Angles range around the start's or the unloaded ones, which include phase shifts."""
        if self.any_voltage:
            least_pu, most_pu = _ANY_VM_PU
            range_degree = _ANY_ANGLE_RANGE_DEGREE
        else:
            least_pu, most_pu = _OPERATING_VM_PU
            largest_degree = np.abs(np.angle(dc_voltage / self.unloaded, deg=True)).max()
            wanted_degree = _DC_ANGLE_MARGIN * largest_degree
            range_degree = np.clip(wanted_degree, _LEAST_ANGLE_RANGE_DEGREE, _ANY_ANGLE_RANGE_DEGREE)
        shift_pu = np.zeros(len(self._vm_nodes))
        if self._given_start is not None and not self.any_voltage:
            shift_pu = np.abs(self._given_start[self._vm_nodes]) - 1
        lower = np.append(self._centre_degree - range_degree, np.maximum(least_pu + shift_pu, 0.0))
        upper = np.append(self._centre_degree + range_degree, most_pu + shift_pu)
        return lower, upper

    def _names(self, nodes: Int, quantity: str) -> list[str]:
        return [f"{label} {quantity}" for label in self.grid.node_labels(nodes)]

    def constraint_names(self) -> list[str]:
        unknown = self.equations.unknown
        balanced_nodes = unknown[unknown < self.grid.nodes]
        return self._names(balanced_nodes, "active mismatch") + self._names(
            self._vm_nodes, "reactive mismatch"
        )

    @cached_property
    def continuation(self) -> Continuation:
        """Newton's method. It is made on demand, so that stating the problem need not load the kernel."""
        return Continuation(self.grid, self._idle)

    @cached_property
    def _loadability(self) -> Loadability:
        return Loadability(self.grid)

    # The equations

    def voltages(self, x: Float) -> Complex:
        """Return the nodes' voltages (n, nodes) at points (n, dimension)."""
        angles = len(self._angle_nodes)
        va = np.tile(np.angle(self.unloaded), (len(x), 1))
        vm = np.tile(np.abs(self.unloaded), (len(x), 1))
        va[:, self._angle_nodes] = np.radians(x[:, :angles])
        vm[:, self._vm_nodes] = x[:, angles:]
        return vm * np.exp(1j * va)

    def points(self, voltage: Complex) -> Float:
        """Return the points of voltages (n, nodes), with each angle within 180 degrees of its box's centre."""
        nodes = self._angle_nodes
        from_centre_degree = np.angle(voltage[:, nodes] / self._centre[nodes], deg=True)
        return np.hstack([self._centre_degree + from_centre_degree, np.abs(voltage[:, self._vm_nodes])])

    def objective_unit(self) -> str:
        return "p.u."

    def evaluate_population(self, x: Float) -> Evaluation:
        voltage = self.voltages(x)
        mismatch = self.equations.mismatches(voltage)
        if len(self.input_map.pinnable):
            self._pinning.apply(mismatch, voltage, either_limit=self.any_voltage)
        residuals = self.equations.residuals_of(mismatch)
        return Evaluation(norms(residuals), residuals=residuals)

    def kind(self, voltage: Complex) -> Kind:
        """Return whether a solution, of shape (nodes,), is the operating one."""
        pins = self._pinning.pins_at(self.equations.mismatches(voltage), voltage)
        return self.continuation.kind(voltage, pins)

    # Solving

    def run_strategy(self, stage: Stage) -> bool:
        """Try Newton's method, then raising the load from zero, and last a short global search."""
        others: list[Complex] = []  # solutions that are not known to be the operating one
        try:
            return self._search(stage, others)
        except Halt:
            if stage.incumbent is None:
                start = self._idle if self._given_start is None else self._given_start
                stage.measure_unreported(self.points((others[-1] if others else start)[None]))
            raise

    def _search(self, stage: Stage, others: list[Complex]) -> bool:
        if self._given_start is not None:
            with stage.substage("newton from init") as newton:
                if self._finds_operating(newton, [self._given_start], others):
                    return True
            outcome = "a low-voltage or other unusable solution" if others else "no solution"
            stage.add_note(f"The given start leads to {outcome}, so gridmeta's own starts were tried.")

        with stage.substage("newton") as newton:
            if self._finds_operating(newton, [self.continuation.engine.warm_start], others):
                return True

        with stage.substage("continuation") as continuation:
            if self._finds_operating(continuation, self._further_starts(), others):
                return True
            voltage = self._best_of_the_rest(others)
            mismatch = continuation.evaluate(self.points(voltage[None]))[0]
            is_solved = bool(others) or mismatch <= self.tolerance

        if not is_solved and self.dimension <= _GLOBAL_SEARCH_VARIABLES:
            search_globally(Stage(stage, min(stage.evals_left, _GLOBAL_SEARCH_EVALS)))
        return True

    def by_newton(self) -> Complex:
        """Return the operating solution if any of gridmeta's starts leads to it; or else another one, or NaN."""
        found = np.full(self.grid.nodes, np.nan, complex)
        for start in itertools.chain([self.continuation.engine.warm_start], self._further_starts()):
            voltage = self._solved_from(start)
            if np.isfinite(voltage).all():
                found = voltage
                if self.kind(voltage) is Kind.OPERATING:
                    break
        return found

    def _finds_operating(self, stage: Stage, starts: Iterable[Complex], others: list[Complex]) -> bool:
        """Evaluate the operating solution if one of these starts leads to it. Add other solutions to `others`."""
        known = len(others)
        for start in starts:
            voltage = self._solved_from(start)
            if np.isnan(voltage).any():
                continue
            others.append(voltage)
            if self.kind(voltage) is Kind.OPERATING:
                stage.evaluate(self.points(voltage[None]))
                return True
        stage.note = "found a low-voltage solution" if len(others) > known else "diverged"
        return False

    def _solved_from(self, start: Complex) -> Complex:
        """Return the solution that a start leads to, within any reactive limits; NaN if there is none."""
        continuation = self.continuation
        voltage = continuation.newton(start)
        if not len(self.input_map.pinnable) or np.isnan(voltage).any():
            return voltage

        # A collapsed solution would pin the wrong machines, and they are never released.
        operating = continuation.end_of_path(continuation.no_pins)
        if (
            np.isfinite(operating).all()
            and continuation.kind(voltage, continuation.no_pins) is not Kind.OPERATING
        ):
            voltage = operating
        voltage, pins = continuation.within_limits(voltage, continuation.no_pins)
        if np.isfinite(voltage).all() and continuation.kind(voltage, pins) is Kind.OPERATING:
            return voltage
        # Pinning many machines at once can throw Newton's method off.
        operating = continuation.end_of_path(pins)
        if np.isfinite(operating).all():
            voltage, _ = continuation.within_limits(operating, pins)
        return voltage

    def _further_starts(self) -> Iterator[Complex]:
        """Yield starts for a hard net, the cheap ones first."""
        operating = self.continuation.end_of_path(self.continuation.no_pins)
        if np.isfinite(operating).all():
            yield operating
        yield from self.grid.stored_voltages(self._idle)
        if self._loadability.voltage is not None:
            yield self._loadability.voltage

    def _best_of_the_rest(self, others: list[Complex]) -> Complex:
        """Return the highest of these solutions; or else one that only runpp finds, or the least mismatch."""
        if others:
            return max(others, key=lambda voltage: float(np.abs(voltage).min()))
        grid = self.grid
        if len(self.input_map.pinnable):
            # runpp also pins machines after a pass that failed, and may then succeed.
            start = self._idle[grid.rank]
            theirs = solve_from(
                copy_of(grid.net), start, True, True, distributed_slack=grid.distributed_slack
            )
            if theirs is not None:
                return theirs[grid.order]
        nearest = self._loadability.voltage
        return self.equations.solve(self._idle if nearest is None else nearest, EXACT_PU)

    def polish(self, stage: Stage) -> bool:
        """Run the damped Newton method from the best point. It knows no reactive limits."""
        if len(self.input_map.pinnable):
            return False
        with stage.substage("newton") as newton:
            start = self.voltages(stage.best[None])[0]
            voltage = self.equations.solve(start, EXACT_PU)
            newton.evaluate(self.points(voltage[None]))
        return True

    # The check and the diagnosis

    def finish(self, result: Result) -> Result:
        voltage = self.voltages(result.x[None])[0]
        result = checked(self.grid, result, voltage)
        if self._given_start is not None and not self.any_voltage:
            result.notes.append(
                "init centres a named solver's box; its first points are still drawn from all of it."
            )
        if result.stop == "interrupted" and not result.feasible:
            return result
        try:
            with halting():
                return self._with_kind(result, voltage) if result.feasible else self._diagnosed(result)
        except Halt:
            unknown = (
                "whether this is the operating solution" if result.feasible else "whether a solution exists"
            )
            note(result.notes, f"The time limit or Ctrl-C left it open {unknown}. Allow more time.")
            return result

    def _with_kind(self, result: Result, voltage: Complex) -> Result:
        """Warn of a solution at which no network is run."""
        kind = self.kind(voltage)
        bus_vm_pu = np.where(self.grid.bus_of_node < 0, np.inf, np.abs(voltage))
        if kind is not Kind.OPERATING:
            note(result.notes, f"{KIND_NOTES[kind]}, at which no network is run. See load_flow_solutions.")
        elif bus_vm_pu.min() < _UNUSABLE_PU:
            place = self.grid.node_label(int(bus_vm_pu.argmin()))
            warning = (
                f"The voltage at {place} is only {bus_vm_pu.min():.3g} p.u., and no solution with a higher one was "
                "found. Check the loads, impedances and ratios."
            )
            note(result.notes, warning)
        return result

    def _diagnosed(self, result: Result) -> Result:
        """Say why the answer is no solution: the search fell short, or the network seems to have none."""
        halt_if_late()
        if np.isfinite(self.by_newton()).all():
            advice = (
                "The search stopped short of the solution. Raise max_evals, or ask for polish or solver auto."
            )
            if self.any_voltage:
                advice = "Newton's method found a solution, but pandapower does not confirm it."
            return with_note(result, advice)

        loadability = self._loadability
        worst = self._largest_mismatches(result.x)
        notes = [
            *result.notes,
            f"No solution was found. The mismatch is largest at {listing(worst['bus'])}.",
            loadability.verdict(),
        ]
        figures = {} if loadability.voltage is None else {"max_load_factor": loadability.factor}
        return dataclasses.replace(result, notes=notes, figures=figures, details={"largest_mismatch": worst})

    def _largest_mismatches(self, x: Float) -> pd.DataFrame:
        """Return a table of the nodes with the largest mismatch at a point, the worst first."""
        residuals = self.evaluate(x).residuals
        assert residuals is not None
        mismatches = np.zeros(2 * self.grid.nodes)
        mismatches[self.equations.unknown] = residuals[0] * self.grid.base_mva
        p_mw, q_mvar = np.split(mismatches, 2)
        s_mva = np.hypot(p_mw, q_mvar)
        count = min(_WORST_BUSES_SHOWN, int(np.count_nonzero(s_mva > 0)))
        worst = np.argsort(-s_mva)[:count]
        labels = [self.grid.node_label(node) for node in worst]
        return pd.DataFrame({"bus": labels, "p_mw": p_mw[worst], "q_mvar": q_mvar[worst]})
