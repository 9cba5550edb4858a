"""The papers' formulation of the load flow: minimise the power mismatch over angles and magnitudes."""

import dataclasses
from functools import cached_property

import numpy as np
import pandas as pd

from .._core.arrays import Complex, Float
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
from .._grid.powerflow.fallback import PowerFlowEquations
from .._grid.powerflow.input_map import InputMap
from .._grid.powerflow.slots import LinearForms
from .._grid.powerflow.starts import ColdStarts
from ..solvers._auto.rounds import search_globally
from .diagnosis import Loadability, is_low_voltage

NO_INPUTS = np.empty((1, 0))  # the one candidate of a load flow: the net as it is

# Newton's tolerance: far below that of the check, and still above rounding on ordinary networks.
_EXACT_PU = 1e-11
# If pandapower moves the answer by no more than this, its result tables already show our voltages.
_UNMOVED_PU = 10 * _EXACT_PU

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
# Weighs a voltage error against reactive power, both in p.u. Any positive value gives the same solutions.
_Q_PER_VM = 10
_WORST_BUSES_SHOWN = 5


class LoadFlowProblem(Job):
    """The power-flow equations as a system: V conj(Y V) = S at each node, wherever P or Q is set.

    The variables are the free nodes' angles in degrees, and then the magnitudes in p.u. that no machine holds.
    With reactive limits, the magnitudes that machines may have to give up are variables too. The residuals are
    the active and then the reactive mismatches at the same nodes, in p.u.

    Parameters
    ----------
    grid : Grid
    any_voltage : bool
        Whether the box takes in any voltage, and not only operating points.
    """

    def __init__(self, grid: Grid, any_voltage: bool) -> None:
        self.grid = grid
        self.any_voltage = any_voltage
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
        self._centre_degree = np.angle(self.unloaded[self._angle_nodes], deg=True)
        lower, upper = self._box(dc_voltage=starts.voltages(features[None], loaded=True)[0])
        self.declare(
            lower,
            upper,
            None,
            name=f"load flow of {grid.net.name or 'a network'}",
            names=self._names("va_degree", "vm_pu"),
            tolerance=TOLERANCE_PU,
            is_system=True,
        )
        members = _MEMBERS_PER_UNKNOWN * self.dimension
        evals = _EVALS_PER_UNKNOWN * self.dimension
        self.least_population = int(np.clip(members, _LEAST_MEMBERS, _MOST_MEMBERS))
        self.default_evals = int(np.clip(evals, _EVALS_PER_UNKNOWN, _MOST_EVALS))

    def _box(self, dc_voltage: Complex) -> tuple[Float, Float]:
        """Return the bounds. Angles range around their unloaded values, which include the phase shifts."""
        if self.any_voltage:
            least_pu, most_pu = _ANY_VM_PU
            range_degree = _ANY_ANGLE_RANGE_DEGREE
        else:
            least_pu, most_pu = _OPERATING_VM_PU
            largest_degree = np.abs(np.angle(dc_voltage / self.unloaded, deg=True)).max()
            wanted_degree = _DC_ANGLE_MARGIN * largest_degree
            range_degree = np.clip(wanted_degree, _LEAST_ANGLE_RANGE_DEGREE, _ANY_ANGLE_RANGE_DEGREE)
        magnitudes = len(self._vm_nodes)
        lower = np.append(self._centre_degree - range_degree, np.full(magnitudes, least_pu))
        upper = np.append(self._centre_degree + range_degree, np.full(magnitudes, most_pu))
        return lower, upper

    def _names(self, for_angles: str, for_magnitudes: str) -> list[str]:
        """Name the variables or the equations: each by its node and one of these words."""
        angles = [f"{self.grid.node_label(node)} {for_angles}" for node in self._angle_nodes.tolist()]
        magnitudes = [f"{self.grid.node_label(node)} {for_magnitudes}" for node in self._vm_nodes.tolist()]
        return angles + magnitudes

    def constraint_names(self) -> list[str]:
        return self._names("active mismatch", "reactive mismatch")

    @cached_property
    def engine(self) -> Engine:
        """Newton's method. It is made on demand, so that a named solver need not load the kernel."""
        return Engine(self.input_map, LinearForms.zeros(0), _EXACT_PU)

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
        from_centre_degree = np.angle(voltage[:, nodes] / self.unloaded[nodes], deg=True)
        return np.hstack([self._centre_degree + from_centre_degree, np.abs(voltage[:, self._vm_nodes])])

    def evaluate_population(self, x: Float) -> Evaluation:
        voltage = self.voltages(x)
        residuals = self.equations.residuals(voltage)
        pinnable = self.input_map.pinnable
        if len(pinnable):
            columns = len(self._angle_nodes) + np.searchsorted(self._vm_nodes, pinnable)
            vm_pu = np.abs(voltage[:, pinnable])
            residuals[:, columns] = self._q_limit_residuals(residuals[:, columns], vm_pu)
        return Evaluation(norms(residuals), residuals=residuals)

    def _q_limit_residuals(self, q_pu: Float, vm_pu: Float) -> Float:
        """Return q - clip(q - k (vm - set vm), q_min, q_max) for the machines at each pinnable node.

        That is zero if they hold their voltage within their limits, or stand at the limit that it calls for.
        """
        nodes = self.input_map.pinnable
        low, high = self.grid.reactive_range_pu(nodes)
        vm_error_pu = vm_pu - np.abs(self.unloaded[nodes])
        residuals = q_pu - np.clip(q_pu - _Q_PER_VM * vm_error_pu, low, high)
        if self.any_voltage:  # runpp never releases a machine, so its answer may stand at either limit
            return np.min(np.abs([residuals, q_pu - low, q_pu - high]), axis=0)
        return residuals

    # Solving

    def run_strategy(self, stage: Stage) -> bool:
        """Try Newton's method, then raising the load from zero, and last a short global search."""
        with stage.substage("newton") as newton:
            voltage = self.engine.voltages(NO_INPUTS)[0]
            converged = np.isfinite(voltage).all()
            if converged and not is_low_voltage(self.input_map, voltage):
                newton.evaluate(self.points(voltage[None]))
                return True
            newton.note = "found a low-voltage solution" if converged else "diverged"

        with stage.substage("continuation") as continuation:
            voltage = self._by_continuation(voltage)
            mismatch = continuation.evaluate(self.points(voltage[None]))[0]
            is_solved = mismatch <= self.tolerance

        if not is_solved and self.dimension <= _GLOBAL_SEARCH_VARIABLES:
            search_globally(Stage(stage, min(stage.evals_left, _GLOBAL_SEARCH_EVALS)))
        return True

    def _by_continuation(self, newton_voltage: Complex) -> Complex:
        """Return the solution that raising the load leads to; else Newton's; else voltages of least mismatch."""
        loadability = Loadability(self.grid)
        if loadability.factor == 1 and loadability.voltage is not None:
            return self.engine.voltages(NO_INPUTS, loadability.voltage)[0]
        if np.isfinite(newton_voltage).all():
            return newton_voltage
        start = self.unloaded if loadability.voltage is None else loadability.voltage
        return self.equations.solve(start, _EXACT_PU)

    def polish(self, stage: Stage) -> bool:
        """Run the damped Newton method from the best point. It knows no reactive limits."""
        if len(self.input_map.pinnable):
            return False
        with stage.substage("newton") as newton:
            start = self.voltages(stage.best[None])[0]
            voltage = self.equations.solve(start, _EXACT_PU)
            newton.evaluate(self.points(voltage[None]))
        return True

    # The check and the diagnosis

    def finish(self, result: Result) -> Result:
        checked = self.checked(result)
        if not checked.feasible:
            return self._diagnosed(checked)
        if is_low_voltage(self.input_map, self.voltages(result.x[None])[0]):
            warning = "This is a low-voltage solution, at which no network is run. See load_flow_solutions."
            note(checked.notes, warning)
        return checked

    def checked(self, result: Result) -> Result:
        """Let pandapower's Newton method start at the answer: it must not move. The tables show our voltages."""
        grid = self.grid
        net = copy_of(grid.net)
        ours = self.voltages(result.x[None])[0][grid.rank]  # in pandapower's order of nodes
        theirs = solve_from(net, ours, grid.enforce_q_lims, iterate=True)
        distance_pu = np.inf if theirs is None else float(np.abs(theirs - ours).max())
        feasible = distance_pu <= TOLERANCE_PU
        if distance_pu > _UNMOVED_PU:
            solve_from(net, ours, grid.enforce_q_lims, iterate=False)
            net["converged"] = feasible

        figures = grid_figures(net)
        max_violation = result.max_violation
        if theirs is not None:
            figures["runpp_difference_pu"] = distance_pu
            max_violation = distance_pu if feasible else max(max_violation, distance_pu)
        return dataclasses.replace(
            result,
            feasible=feasible,
            max_violation=max_violation,
            violations=result.violations.iloc[:0] if feasible else result.violations,
            net=net,
            figures=figures,
            details={"buses": bus_table(net)},
            notes=[*grid.notes, *result.notes],
        )

    def _diagnosed(self, result: Result) -> Result:
        """Say why the answer is no solution: the search fell short, or the network seems to have none."""
        has_solution = np.isfinite(self.engine.voltages(NO_INPUTS)).all()
        if has_solution:
            advice = (
                "The search stopped short of the solution. Raise max_evals, or ask for polish or solver auto."
            )
            return dataclasses.replace(result, notes=[*result.notes, advice])

        loadability = Loadability(self.grid)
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
