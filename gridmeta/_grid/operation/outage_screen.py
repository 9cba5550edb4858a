"""Screening by the batched power flow: how each of many outages leaves the limits, at any set points."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Complex, Float, Int
from ..._core.clock import halt_if_late
from ..network.elements import Net, numbers
from ..network.model import Grid
from ..powerflow import kernel_layout
from ..powerflow.engine import Engine
from ..powerflow.input_map import KEYS, VOLTAGE_KEYS, Input, InputMap
from ..powerflow.lanes import WIDTH
from ..powerflow.outages import Outages, pass_on_slack_power
from ..powerflow.slots import LinearForms
from ..powerflow.starts import unpacked
from .controls import NO_LIMIT
from .emergency import emergency_net, shares_by_weights
from .limits import DIVERGED, TOLERANCE_PU, Violation
from .outage_state import OutageState
from .outages import Outage

# The power flow's mismatch: well below the limits' tolerance, which it would otherwise blur.
_MISMATCH_PU = 1e-9
# The scenarios of one call of the kernel have about this many results. More would leave the processor's cache.
_RESULTS_AT_ONCE = 1 << 18


class Intact(NamedTuple):
    """What the outages start from, with a row for each candidate; NaN where its power flow diverged."""

    inputs: Float  # the set points that stay
    voltage: Complex  # of the nodes of the screen's state


class Readings(NamedTuple):
    """How some scenarios stand to the constraints. The first three have shape (scenarios, constraints)."""

    values: Float  # in p.u.
    excess: Float  # by how much the nearer side is passed; minus infinity where no limit applies
    is_above: Bool  # whether that side is the upper one
    converged: Bool
    machine_p: Float  # in p.u., shape (scenarios, machines)
    further: Float  # the values of the screen's further outputs

    @property
    def worst(self) -> Float:
        """The largest excess of each scenario; infinite where it diverged."""
        return np.where(self.converged, self.excess.max(axis=1, initial=-np.inf), np.inf)


class _OwnBounds(NamedTuple):
    """The range of a constraint that one outage changes, in p.u."""

    row: int
    low: float
    high: float


class OutageScreen:
    """Solves the outages of a network whose set points stay.

    Parameters
    ----------
    base : InputMap
        The intact network. It echoes its inputs.
    outages : list of Outage
    net : pandapowerNet, optional
        In place of the base's `emergency_net`, one that has further sgens.
    further_inputs : list of Input, optional
        Their powers. They come last among the inputs.
    further_outputs : callable, optional
        Returns linear forms over the slots of the state that it is given.

    Attributes
    ----------
    net : pandapowerNet
        The `emergency_net`.
    state : OutageState
        Of that net, with every element in service.
    set_points : LinearForms
        The state's inputs, over the slots of the base.
    base_node : ndarray of int
        The base's node for each of the state's.
    """

    def __init__(
        self,
        base: InputMap,
        outages: list[Outage],
        *,
        net: Net | None = None,
        further_inputs: list[Input] | None = None,
        further_outputs: Callable[[OutageState], LinearForms] | None = None,
    ) -> None:
        self.base = base
        self.outages = outages
        self.net = emergency_net(base.grid.net) if net is None else net
        _bound_reactive_power(self.net, outages)
        inputs, forms = zip(*_staying_set_points(base), strict=True)
        self.set_points = LinearForms.stack(forms)
        self.state = OutageState(self.net, [*inputs, *(further_inputs or [])])
        grid = self.state.grid
        self.base_node: Int = base.grid.rank[grid.order]

        intact_outputs = LinearForms.stack([self.set_points, base.slots.voltages()])
        self._base_engine = Engine(base, intact_outputs, _MISMATCH_PU)
        outputs = [
            self.state.constraints.forms,
            self.state.input_map.slots.machine_p(np.arange(len(grid.machines.node))),
            further_outputs(self.state) if further_outputs else LinearForms.zeros(0),
        ]
        self._output_ends = np.cumsum([len(part.offset) for part in outputs])
        self._engine = Engine(self.state.input_map, LinearForms.stack(outputs), _MISMATCH_PU)

        self._cases = Outages.of(grid, [[(outage.table, outage.row)] for outage in outages] + [[]])
        own_bounds = {case: list(self._own_bounds(case)) for case in range(len(outages))}
        self._own_bounds_of = {case: bounds for case, bounds in own_bounds.items() if bounds}

    @property
    def no_outage(self) -> int:
        """The case in which nothing fails. The others are the positions in `outages`."""
        return len(self.outages)

    def intact(self, base_inputs: Float, start: Complex | None = None) -> Intact:
        """Solve the intact network for rows of the base's inputs."""
        outputs, _ = self._base_engine.solve(base_inputs, start)
        count = len(self.set_points.offset)
        return Intact(outputs[:, :count], unpacked(outputs[:, count:])[:, self.base_node])

    def worst(self, intact: Intact) -> Float:
        """Return each candidate's `Readings.worst` after each outage, shape (candidates, outages)."""
        worst = np.full((len(intact.inputs), len(self.outages)), np.inf)
        is_solved = np.isfinite(intact.voltage).all(axis=1, keepdims=True)
        candidates, cases = np.nonzero(np.broadcast_to(is_solved, worst.shape))
        for chunk, readings in self.in_chunks(intact, candidates, cases):
            worst[candidates[chunk], cases[chunk]] = readings.worst
        return worst

    def nearest_limits(self, intact: Intact) -> list[Violation | None]:
        """Return, for the one candidate, each outage's most broken or else nearest limit; None if it has none."""
        cases = np.arange(len(self.outages))
        limits: list[Violation | None] = []
        for _, readings in self.in_chunks(intact, np.zeros_like(cases), cases):
            for scenario, worst_pu in enumerate(readings.worst.tolist()):
                if np.isinf(worst_pu):
                    limits.append(DIVERGED if worst_pu > 0 else None)
                    continue
                row = int(readings.excess[scenario].argmax())
                side = "max" if readings.is_above[scenario, row] else "min"
                limits.append(
                    self.state.violation(row, side, float(readings.values[scenario, row]), worst_pu)
                )
        return limits

    def in_chunks(self, intact: Intact, candidates: Int, cases: Int) -> Iterator[tuple[slice, Readings]]:
        """Solve scenarios, each a candidate with a case, and yield the readings of some at a time."""
        size = max(WIDTH, _RESULTS_AT_ONCE // int(self._output_ends[-1]))
        for first in range(0, len(cases), size):
            halt_if_late()
            chunk = slice(first, first + size)
            rows = candidates[chunk]
            yield chunk, self.read(intact.inputs[rows], intact.voltage[rows], cases[chunk])

    def read(self, inputs: Float, start: Complex, cases: Int) -> Readings:
        """Solve one scenario for each row of the inputs."""
        outputs, converged = self._engine.solve(inputs, start, outages=self._cases[cases])
        values, machine_p, further, _ = np.split(outputs, self._output_ends, axis=1)
        state = self.state
        if state.grid.distributed_slack:
            pass_on_slack_power(state.grid, machine_p, self._cases.is_lost[cases])
            values[:, state.power_rows] = machine_p[:, state.machine_of_power_row]

        above = values - state.constraints.high
        below = state.constraints.low - values
        for case in self._own_bounds_of.keys() & set(cases.tolist()):
            scenarios = np.flatnonzero(cases == case)
            for row, low, high in self._own_bounds_of[case]:
                above[scenarios, row] = values[scenarios, row] - high
                below[scenarios, row] = low - values[scenarios, row]
        for narrowing in state.narrowings:
            narrowed_pu = narrowing.curve(machine_p[:, narrowing.machine])
            excess = above if narrowing.side == "max" else below
            excess[:, narrowing.row] += np.where(self.is_lost(cases, narrowing.machine), 0.0, narrowed_pu)

        excess = np.fmax(np.fmax(above, below), -np.inf)  # what is cut off is NaN, and has no limits
        # A voltage that is still held is a set point, which is no nearer to failing for being at its bound.
        rows = np.flatnonzero(state.held_node_of_row >= 0)
        is_held = ~self._cases.is_released[np.ix_(cases, state.held_node_of_row[rows])]
        excess[:, rows] = np.where(is_held & (excess[:, rows] <= TOLERANCE_PU / 2), -np.inf, excess[:, rows])
        return Readings(values, excess, above > below, converged, machine_p, further)

    def is_lost(self, cases: Int | int, machine: int) -> Bool:
        """Return whether a machine is out, or cut off, in each of these cases."""
        return np.asarray(self._cases.is_lost[cases, machine])

    def bound(self, case: int, row: int, side: str) -> float:
        """Return one side of a constraint after an outage, in p.u."""
        for own in self._own_bounds_of.get(case, []):
            if own.row == row:
                return own.low if side == "min" else own.high
        return self.state.bound(row, side)

    def _own_bounds(self, case: int) -> Iterator[_OwnBounds]:
        """Yield the constraints that differ in a case, because what is lost takes its limits with it."""
        state = self.state
        grid = state.grid
        outage = self.outages[case]
        for row in state.rows_of(outage.table, "angle_degree", outage.row).tolist():
            yield _OwnBounds(row, -np.inf, np.inf)
        is_lost = self._cases.is_lost[case]
        for row in state.power_rows[is_lost[state.machine_of_power_row]].tolist():
            yield _OwnBounds(row, -np.inf, np.inf)

        for node in np.unique(grid.machines.node[is_lost]).tolist():
            remaining = state.limits.machine_q_mvar.at((grid.machines.node == node) & ~is_lost)
            low, high = (side.sum() / grid.base_mva for side in remaining)
            for row in state.rows_of("machines", "q_mvar", node).tolist():
                yield _OwnBounds(row, low, high) if len(remaining.low) else _OwnBounds(row, -np.inf, np.inf)
        if outage.table == "gen":
            node = int(grid.nodes_of("gen")[outage.row])
            allowed = state.limits.node_vm_pu(without_gen=outage.row)
            for row in state.rows_of("nodes", "vm_pu", node).tolist():
                yield _OwnBounds(row, allowed.low[node], allowed.high[node])


def _bound_reactive_power(net: Net, outages: list[Outage]) -> None:
    """Give the gens that may fail finite Q limits. Else their nodes would have no row for those who stay."""
    rows = [outage.row for outage in outages if outage.table == "gen"]
    for column, stand_in in (("min_q_mvar", -NO_LIMIT), ("max_q_mvar", NO_LIMIT)):
        limits = numbers(net, "gen", column)
        limits[rows] = np.where(np.isfinite(limits[rows]), limits[rows], stand_in)
        net.gen[column] = limits


def _staying_set_points(base: InputMap) -> Iterator[tuple[Input, LinearForms]]:
    """Yield the inputs of a network after an outage, each with its values over the slots of the intact one."""
    grid = base.grid
    slots = base.slots
    first = 0
    for given in base.inputs:
        if given.key in KEYS and given.key not in (*VOLTAGE_KEYS, "gen.p_mw"):
            yield given, LinearForms.of(slots.echo[first : first + len(given.rows)])
        first += len(given.rows)

    # Each machine has its own, since the one that stands for its node may be lost.
    for key, kind in VOLTAGE_KEYS.items():
        rows, machines = _live_machines(grid, kind)
        yield Input(key, rows), LinearForms.of(slots.node(kernel_layout.VM_SET, grid.machines.node[machines]))

    # The weights share out the change from what each machine gave before, so a slack has a set power too.
    by_weights = shares_by_weights(grid.net)
    for kind in ("gen", "ext_grid") if by_weights else ("gen",):
        rows, machines = _live_machines(grid, kind)
        is_set = by_weights | ~grid.machines.is_slack[machines]
        yield Input(f"{kind}.p_mw", rows[is_set]), slots.machine_p(machines[is_set]).scaled(grid.base_mva)

    # Otherwise an ext_grid keeps the angle by which a dispatch gave it its power.
    rows, machines = _live_machines(grid, "ext_grid")
    is_dispatched = ~grid.machines.is_slack[machines]
    if is_dispatched.any() and not by_weights:
        angles = slots.node(kernel_layout.VA, grid.machines.node[machines[is_dispatched]])
        yield Input("ext_grid.va_degree", rows[is_dispatched]), LinearForms.of(angles, np.degrees(1.0))


def _live_machines(grid: Grid, kind: str) -> tuple[Int, Int]:
    """Return the rows that have a machine of this kind, and those machines."""
    machines = grid.machines_of(kind)
    rows = np.flatnonzero(machines >= 0)
    return rows, machines[rows]
