"""Outages in Ipopt's program as whole states of the network: one AC block for each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Complex, Float, Int
from ..._core.stage import Stage
from ..._grid.network.elements import copy_of
from ..._grid.operation.ac_block import LIMITS, MAGNITUDES, AcBlock
from ..._grid.operation.outage_screen import OutageScreen
from ..._grid.operation.outage_state import OUTWARD, OutageState
from ..._grid.operation.outages import Outage
from ..._grid.operation.symbols import replaced
from ..._grid.powerflow import kernel_layout
from ..._grid.powerflow.engine import Engine
from ..._grid.powerflow.slots import LinearForms
from ..._programs.nonlinear import Expression, NonlinearBuilder
from ..duals import Duals
from ..opf import OptimalPowerFlow
from ..prices import Prices
from .screening import Screening, intact_at

# The most nodes that the blocks may have together. Building and solving a larger program takes minutes.
_MOST_NODES = 7_000

# Blocks of variables, and of the rows that define them.
_SLACK_POWERS = "slack powers before the outages"
_CURVE_POWERS = "powers on curves"
# Blocks of rows.
_FURTHER_LIMITS = "held voltages and curves"


def most_exact_outages(opf: OptimalPowerFlow) -> int:
    """Return how many outages one program may hold."""
    return _MOST_NODES // opf.grid.nodes


class ExactOutages:
    """The `FurtherRows` in which each *watched* outage has its own voltages, balances and limits.

    A program is built from the outages that are then watched, and serves until those change.
    """

    def __init__(self, opf: OptimalPowerFlow, screen: OutageScreen, watched: Int, stage: Stage) -> None:
        self._stage = stage
        self.opf = opf
        self.screen = screen
        self._blocks: dict[int, _OutageBlock] = {}
        self._add(watched)

        # Of the set points that stay, only a slack's P depends on the demand. Those get variables, for the prices.
        forms = screen.set_points
        nodes = np.arange(opf.grid.nodes)
        reads_rest = np.isin(forms.slot, opf.input_map.slots.node(kernel_layout.REST_P, nodes))
        self._is_slack_power = np.isin(
            np.arange(len(forms.offset)), forms.row[reads_rest & (forms.weight != 0)]
        )

    @property
    def watched(self) -> Int:
        return np.array(list(self._blocks), int)

    @property
    def is_watched(self) -> Bool:
        return np.isin(np.arange(len(self.screen.outages)), self.watched)

    @property
    def further_nodes(self) -> int:
        return len(self._blocks) * self.opf.grid.nodes

    def watch(self, screening: Screening, is_wanted: Bool) -> bool:
        """Forget the outages that are not wanted, and take in the critical ones. Return whether those fit."""
        self._blocks = {case: block for case, block in self._blocks.items() if is_wanted[case]}
        is_new = is_wanted & ~self.is_watched
        cases = screening.critical(is_new, per_limit=1)["case"].unique()
        if not len(cases):
            # An outage that diverges may leave the whole program without a solution, so these come one by one.
            cases = np.flatnonzero(is_new & screening.is_broken)[:1]
        fits = len(self._blocks) + len(cases) <= most_exact_outages(self.opf)
        if fits:
            self._add(cases)
        return fits

    def _add(self, cases: Int) -> None:
        for case in cases.tolist():
            self._stage.report()  # many blocks take seconds, so the time may run out in between
            self._blocks[case] = _OutageBlock(self.opf, self.screen, self.screen.outages[case])

    def add_to(
        self, builder: NonlinearBuilder, controls: Expression, base: AcBlock, dcline_forward: Expression
    ) -> Expression:
        inputs = base.read(self.screen.set_points)
        positions = np.flatnonzero(self._is_slack_power)
        if len(positions):
            slack_mw = _defined(
                builder, _SLACK_POWERS, base.symbols.take(inputs, positions), self.opf.typical_mw
            )
            inputs = replaced(base.symbols, inputs, len(self._is_slack_power), positions, slack_mw)
        for block in self._blocks.values():
            self._stage.report()
            block.add_to(builder, inputs, dcline_forward, base.symbols.take(base.va, block.base_slack_nodes))
        return 0.0

    def start(self, x: Float, voltage: Complex | None) -> dict[str, Float]:
        (inputs,) = intact_at(self.opf, self.screen, x, voltage).inputs
        inputs = np.where(np.isfinite(inputs), inputs, self.screen.state.input_map.present)
        values = {}
        if self._is_slack_power.any():
            values[_SLACK_POWERS] = inputs[self._is_slack_power] / self.opf.typical_mw
        for block in self._blocks.values():
            values |= block.start(inputs)
        return values

    def with_prices(self, prices: Prices, duals: Duals) -> Prices:
        """Add what the outages contribute to the nodal prices, and the limits that bind after them."""
        opf = self.opf
        slack_forms = self.screen.set_points.chosen(self._is_slack_power).scaled(1 / opf.typical_mw)
        by_slot = -slack_forms.matrix(opf.input_map.size).T @ duals.of_rows(_SLACK_POWERS)
        at_nodes = np.array(duals.demand_prices(opf.input_map, by_slot, block=None))

        binding = list(prices.set_points)
        shadow_prices = dict(prices.shadow_prices)
        for block in self._blocks.values():
            own_node = block.state.grid.node_of_bus[opf.grid.bus_of_node]
            at_nodes += np.where(own_node >= 0, np.array(block.demand_prices(duals))[:, own_node], 0.0)
            for row, side, gain_pu in block.binding_limits(duals):
                limit = block.state.violation(row, side, block.state.bound(row, side), 0.0)
                name = block.outage.after(limit.constraint)
                if name not in shadow_prices:
                    binding.append(limit._replace(constraint=name))
                shadow_prices[name] = shadow_prices.get(name, 0.0) + gain_pu / block.state.unit(row)
        active, reactive = at_nodes
        return prices._replace(
            lam_p=prices.lam_p + active,
            lam_q=prices.lam_q + reactive,
            shadow_prices=shadow_prices,
            set_points=binding,
        )


class _Side(NamedTuple):
    """One side of a constraint."""

    row: int
    side: str


class _OutageBlock:
    """The network without one element. It is converted anew, so it has just the nodes and machines that remain."""

    def __init__(self, opf: OptimalPowerFlow, screen: OutageScreen, outage: Outage) -> None:
        net = copy_of(screen.net)
        net[outage.table].at[net[outage.table].index[outage.row], "in_service"] = False
        self.outage = outage
        self.state = state = OutageState(net, screen.state.input_map.inputs)
        grid = state.grid
        base_grid = opf.grid
        self.base_slack_nodes = base_grid.node_of_bus[grid.bus_of_node[grid.free :]]
        self._engine = Engine(state.input_map, LinearForms.zeros(0))

        # An AC block leaves a held voltage to the control's bounds, which are the normal limits.
        rows = np.flatnonzero(state.held_node_of_row >= 0)
        buses = grid.bus_of_node[state.held_node_of_row[rows]]
        normal = opf.constraints.node_vm_pu.at(base_grid.node_of_bus[buses])
        self._held_sides = [
            _Side(row, "min") for row in rows[state.constraints.low[rows] > normal.low].tolist()
        ]
        self._held_sides += [
            _Side(row, "max") for row in rows[state.constraints.high[rows] < normal.high].tolist()
        ]
        self._curve_sides = list(dict.fromkeys(_Side(each.row, each.side) for each in state.narrowings))
        self._curve_powers = state.input_map.slots.machine_p(
            np.array([n.machine for n in state.narrowings], int)
        )

    def add_to(
        self,
        builder: NonlinearBuilder,
        inputs: Expression,
        dcline_forward: Expression,
        slack_va: Expression,
    ) -> None:
        state = self.state
        self._block = AcBlock(
            builder,
            f"without {self.outage.table} {self.outage.row}",
            state.input_map,
            inputs,
            state.constraints,
            dcline_forward=dcline_forward,
            slack_va=slack_va,
        )
        self._add_further_limits(builder)

    def _add_further_limits(self, builder: NonlinearBuilder) -> None:
        """Add the limits that an AC block lacks: the capability curves, and tighter ranges of held voltages."""
        state = self.state
        block = self._block
        sides = self._held_sides + self._curve_sides
        if not sides:
            return
        values = block.read(state.constraints.forms)
        excess = {each: OUTWARD[each.side] * (values[each.row] - state.bound(*each)) for each in sides}
        p_pu = _defined(builder, block.name(_CURVE_POWERS), block.read(self._curve_powers), 1.0)
        for position, narrowing in enumerate(state.narrowings):
            excess[_Side(narrowing.row, narrowing.side)] += narrowing.smooth(p_pu[position])
        builder.add_rows(block.name(_FURTHER_LIMITS), block.symbols.join(list(excess.values())), high=0.0)

    def start(self, inputs: Float) -> dict[str, Float]:
        (voltage,) = self._engine.voltages(inputs[None])
        return self._block.start(inputs, voltage if np.isfinite(voltage).all() else None)

    def _constraint_duals(self, duals: Duals) -> Float:
        """Return by how much the objective rises with the binding bound of each constraint, per p.u."""
        block = self._block
        constraints = self.state.constraints
        by_row = np.zeros(len(constraints.low))
        by_row[block.constraint_of_row] = duals.of_rows(block.name(LIMITS))
        further = duals.of_rows(block.name(_FURTHER_LIMITS))
        for (row, side), dual in zip(self._held_sides + self._curve_sides, further, strict=True):
            by_row[row] += OUTWARD[side] * dual

        at_nodes = np.zeros(self.state.grid.nodes)
        at_nodes[block.reactive_balance_nodes] = duals.of_bounds(block.name(MAGNITUDES))
        by_row[constraints.is_voltage] += at_nodes[constraints.parts[0].group.rows]
        return by_row

    def demand_prices(self, duals: Duals) -> tuple[Float, Float]:
        """Return this state's part of the price of a MW, and of a Mvar, at each of its nodes."""
        input_map = self.state.input_map
        by_slot = -self.state.constraints.forms.matrix(input_map.size).T @ self._constraint_duals(duals)
        by_slot -= self._curve_powers.matrix(input_map.size).T @ duals.of_rows(
            self._block.name(_CURVE_POWERS)
        )
        return duals.demand_prices(input_map, by_slot, self._block)

    def binding_limits(self, duals: Duals) -> Iterator[tuple[int, str, float]]:
        """Yield the row and the side of each limit that has a price, and that price per p.u."""
        by_row = self._constraint_duals(duals)
        for row in np.flatnonzero(by_row).tolist():
            yield row, "min" if by_row[row] > 0 else "max", abs(float(by_row[row]))


def _defined(builder: NonlinearBuilder, name: str, values: Expression, unit: float) -> Expression:
    """Return variables that equal these values. The duals of their rows then say what the values are worth."""
    variables = builder.add_variables(name, values.numel())
    builder.add_rows(name, values / unit - variables, low=0.0, high=0.0)
    return variables * unit
