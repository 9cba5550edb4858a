"""Outages in Ipopt's program as predictions from the intact state: one short row for each critical limit.

If the power S that an element draws at its buses were drawn there by loads, losing the element would change nothing.
So a quantity y after the outage differs from y in the intact network only because S is gone. Near a point 0::

    y_after = y + (y_after - y)_0 + b . (S - S_0)

The slopes b say how y_after follows an injection at those buses. The batched power flow gives them and the second
term, anew at each point. A prediction is therefore exact at that point, and the search moves on until it stays.
"""

from typing import NamedTuple

import numpy as np
import pandapower
import pandas as pd
from scipy import sparse

from ..._core.arrays import Bool, Complex, Float, Int
from ..._grid.network.elements import SIDES, bus_rows, copy_of
from ..._grid.operation.ac_block import AcBlock
from ..._grid.operation.outage_screen import Intact, OutageScreen
from ..._grid.operation.outage_state import OutageState
from ..._grid.powerflow.input_map import Input
from ..._grid.powerflow.kernel_layout import BRANCH_SLOTS, FLOW_I, FLOW_P, FLOW_Q, REST_Q, VM
from ..._grid.powerflow.slots import LinearForms
from ..._programs.nonlinear import Expression, NonlinearBuilder
from ..duals import Duals
from ..nlp import DispatchNlp
from ..opf import OptimalPowerFlow
from ..prices import Prices
from ..regions import OperatingPoint
from .screening import LIMIT_KEY, Screening, intact_at

# A predicted quantity keeps this far within its limit. With less, it takes more rounds until the predictions' errors
# are smaller; more costs more.
MARGIN_PU = 2e-5
# Each round takes in this many outages for each broken limit. With fewer it takes more rounds, and with more each
# is slower.
_PER_LIMIT = 3
# The injection that finds the slopes, as a share of the largest demand. A much smaller one is lost in the power
# flow's mismatch.
_PROBE_SHARE = 1e-3
# A shortfall t costs the whole objective times t / (t_before + this), with t_before from the last round. So each
# outage that falls short costs about the same however far it does, and a hopeless one cannot outweigh the others.
_SMALL_SHORTFALL_PU = 1e-3
# An outage's first round counts as coming after this shortfall.
_FIRST_SHORTFALL_PU = 1e-2
# Far from their point the predictions are wrong, so a step has a price. At first, a step of every control across
# its range costs this share of the whole objective.
_FIRST_STEP_PRICE = 0.01
# A control's price rises by the first factor when it turns back, and falls by the second when it goes on, as in
# Svanberg's method of moving asymptotes. Without the rise the points swing, and without the fall they creep.
_AFTER_TURNING = 4.0
_AFTER_GOING_ON = 0.5

# The quantities of a node that a limit or a lost gen may need.
_NODE_KINDS = (VM, REST_Q)

_SHORTFALLS = "shortfalls"
_LIMITS = "predicted limits"


class _Draw(NamedTuple):
    """One part of S: `sign` times a quantity. `probe` is the input that injects the same kind of power at its bus."""

    quantity: int
    sign: float
    probe: int


class _FlowParts(NamedTuple):
    """``weight |p + jq|``, divided by vm for a current. The first three are quantities."""

    p: Int
    q: Int
    vm: Int
    is_current: Float
    weight: Float


class PredictedOutages:
    """The `FurtherRows` in which each *watched* limit of an outage is one row over the intact state.

    Each outage may pass its limits by a *shortfall*, at a price. The *quantities* are the values of the constraints,
    the machines' P, and then `_further_slots`.

    Attributes
    ----------
    shortfalls : ndarray of shape (outages,)
        Those of the last optimum, in p.u.; NaN for an outage that was not watched.
    """

    further_nodes = 0

    def __init__(self, opf: OptimalPowerFlow, screen: OutageScreen) -> None:
        self.opf = opf
        self.screen = screen
        self._allows_shortfalls = True
        self._whole_objective = opf.objective_per_mw * opf.total_mw

        net = copy_of(screen.net)
        probes = len(net.sgen) + np.arange(len(net.bus))
        pandapower.create_sgens(net, net.bus.index, p_mw=0.0)
        self._probing = OutageScreen(
            screen.base,
            screen.outages,
            net=net,
            further_inputs=[Input("sgen.p_mw", probes), Input("sgen.q_mvar", probes)],
            further_outputs=lambda state: LinearForms.of(_further_slots(state)),
        )
        self._state = state = self._probing.state
        self._first_machine = len(state.constraints.low)
        further_slots = _further_slots(state)
        first_further = self._first_machine + len(state.grid.machines.node)
        self._quantity_of_slot = np.zeros(state.input_map.size, int)
        self._quantity_of_slot[further_slots] = first_further + np.arange(len(further_slots))

        machine_p = state.input_map.slots.machine_p(np.arange(len(state.grid.machines.node)))
        self._forms = LinearForms.stack([state.constraints.forms, machine_p, LinearForms.of(further_slots)])
        self._in_base = self._forms.matrix(state.input_map.size) @ self._slots_in_base()
        self._limits = pd.DataFrame(columns=LIMIT_KEY).astype({"case": int, "row": int, "is_above": bool})
        self._intact: Intact | None = None
        self._x = np.full(len(opf.controls), np.nan)  # where the predictions are exact
        self._widths = np.where(opf.controls.is_power, opf.typical_mw, opf.controls.high - opf.controls.low)
        self._widths[self._widths == 0] = 1.0
        self.start_afresh()

    def start_afresh(self) -> None:
        """Forget the shortfalls and the steps so far, and so their prices. The watched limits stay."""
        controls = len(self.opf.controls)
        self.shortfalls: Float = np.full(len(self.screen.outages), np.nan)
        self._last_step = np.zeros(controls)
        self._least_step_price = _FIRST_STEP_PRICE * self._whole_objective / controls
        self._step_prices = np.full(controls, self._least_step_price)

    @property
    def watched(self) -> Int:
        return np.unique(self._limits["case"])

    def watch(self, screening: Screening, is_wanted: Bool) -> None:
        """Forget the outages that are not wanted, take in the critical limits, and predict from this point on."""
        self._x = screening.point.x
        self._intact = intact_at(self.opf, self.screen, self._x, screening.point.voltage)
        can_be_predicted = is_wanted & ~screening.diverges
        kept = self._limits[can_be_predicted[self._limits["case"]]]
        broken = screening.broken
        is_new = ~pd.MultiIndex.from_frame(broken[LIMIT_KEY]).isin(pd.MultiIndex.from_frame(kept))
        new = screening._replace(broken=broken[is_new]).critical(can_be_predicted, _PER_LIMIT)
        self._limits = pd.concat([kept, new], ignore_index=True)

    def forbid_shortfalls(self) -> None:
        """Make further programs keep the predicted limits, and have the dispatch's own objective."""
        self._allows_shortfalls = False

    def add_to(
        self, builder: NonlinearBuilder, controls: Expression, base: AcBlock, dcline_forward: Expression
    ) -> Expression:
        excess = self._excess(base)
        if not self._allows_shortfalls:
            builder.add_rows(_LIMITS, excess, high=-MARGIN_PU)
            return 0.0
        symbols = base.symbols
        shortfalls = builder.add_variables(_SHORTFALLS, len(self.watched), low=0.0)
        own_shortfall = symbols.take(shortfalls, np.searchsorted(self.watched, self._limits["case"]))
        builder.add_rows(_LIMITS, excess - own_shortfall, high=-MARGIN_PU)
        step = (controls - self._x) / self._widths
        return symbols.dot(shortfalls, self._shortfall_prices) + symbols.dot(step * step, self._step_prices)

    @property
    def _shortfall_prices(self) -> Float:
        before = np.nan_to_num(self.shortfalls[self.watched], nan=_FIRST_SHORTFALL_PU)
        return np.asarray(self._whole_objective / (before + _SMALL_SHORTFALL_PU))

    def take_optimum(self, nlp: DispatchNlp, optimum: OperatingPoint) -> OperatingPoint:
        """Learn the shortfalls and the step from an optimum. Return it with the dispatch's own objective."""
        shortfalls = optimum.variables[nlp.program.variables[_SHORTFALLS]]
        step = (optimum.x - self._x) / self._widths
        penalty = shortfalls @ self._shortfall_prices + step**2 @ self._step_prices

        self.shortfalls = np.full(len(self.shortfalls), np.nan)
        self.shortfalls[self.watched] = shortfalls
        self._step_prices *= np.where(step * self._last_step < 0, _AFTER_TURNING, _AFTER_GOING_ON)
        self._step_prices = np.maximum(self._step_prices, self._least_step_price)
        self._last_step = step
        return optimum._replace(objective=optimum.objective - penalty)

    def shorten_steps(self) -> None:
        """Make all steps dearer from now on. The predictions' errors then shrink with them."""
        self._least_step_price *= _AFTER_TURNING
        self._step_prices = np.maximum(self._step_prices, self._least_step_price)

    def start(self, x: Float, voltage: Complex | None) -> dict[str, Float]:
        return {}

    def with_prices(self, prices: Prices, duals: Duals) -> None:
        """Give none: the predictions' slopes are not quite the outages', so neither are their multipliers."""

    # The rows

    def _excess(self, base: AcBlock) -> Expression:
        """Return by how much each watched limit is predicted to be passed."""
        cases, rows, is_above = (self._limits[column].to_numpy() for column in LIMIT_KEY)
        sides = np.where(is_above, "max", "min")
        bounds = np.array([self.screen.bound(*limit) for limit in zip(cases, rows, sides, strict=True)])
        is_flow = self._state.constraints.is_magnitude[rows]
        flows = np.flatnonzero(is_flow)
        others = np.flatnonzero(~is_flow)
        curves = [
            (position, narrowing)
            for narrowing in self._state.narrowings
            for position in np.flatnonzero((rows == narrowing.row) & (sides == narrowing.side)).tolist()
            if not self.screen.is_lost(cases[position], narrowing.machine)
        ]
        on_curves = np.array([position for position, _ in curves], int)
        curve_machines = np.array([narrowing.machine for _, narrowing in curves], int)
        flow = self._flow_parts(rows[flows])
        p, q, vm, values, curve_p = self._predictions(
            base,
            (cases[flows], flow.p),
            (cases[flows], flow.q),
            (cases[flows], flow.vm),
            (cases[others], rows[others]),
            (cases[on_curves], self._first_machine + curve_machines),
        )

        # As in `AcEquations.limit_rows`, a magnitude is squared and keeps its slope at the limit.
        squared = (p * p + q * q) * flow.weight**2 / (1 + flow.is_current * (vm * vm - 1))
        of_flows = squared / (2 * bounds[flows]) - bounds[flows] / 2
        of_others = (values - bounds[others]) * np.where(is_above[others], 1.0, -1.0)
        symbols = base.symbols
        excess = symbols.take(symbols.join([of_flows, of_others]), np.argsort(np.append(flows, others)))
        for number, (position, narrowing) in enumerate(curves):
            excess[position] += narrowing.smooth(curve_p[number])
        return excess

    def _flow_parts(self, rows: Int) -> _FlowParts:
        """Return what makes up some constraints on a current or an apparent power. Each has one term."""
        forms = self._state.constraints.forms
        slots = self._state.input_map.slots
        term_of_row = np.zeros(len(forms.offset), int)
        term_of_row[forms.row] = np.arange(len(forms.row))
        terms = term_of_row[rows]
        branches, kinds = np.divmod(forms.slot[terms] - slots.first_branch, BRANCH_SLOTS)
        ends = kinds % 2
        return _FlowParts(
            p=self._quantity_of_slot[slots.branch(FLOW_P + ends, branches)],
            q=self._quantity_of_slot[slots.branch(FLOW_Q + ends, branches)],
            vm=self._quantity_of_slot[slots.node(VM, self._state.grid.ends[branches, ends])],
            is_current=(kinds >= FLOW_I).astype(float),
            weight=forms.weight[terms],
        )

    # The predictions

    def _predictions(self, base: AcBlock, *wanted: tuple[Int, Int]) -> list[Expression]:
        """Return, for each pair of cases and quantities, those quantities after those outages."""
        cases, quantities = map(np.concatenate, zip(*wanted, strict=True))
        count = len(cases)
        offset = np.zeros(count)
        terms = [(np.arange(count), quantities, np.ones(count))]
        (before,) = self._solve(self._probing.no_outage, [])
        for case in np.unique(cases).tolist():
            chosen = np.flatnonzero(cases == case)
            draws = self._draws(case)
            after, *probed = self._solve(case, draws)[:, quantities[chosen]]
            offset[chosen] = np.nan_to_num(after - before[quantities[chosen]])
            for draw, moved in zip(draws, probed, strict=True):
                slopes = draw.sign * np.nan_to_num(moved - after) / self._probe_pu
                terms.append((chosen, np.full(len(chosen), draw.quantity), slopes))
                offset[chosen] -= slopes * before[draw.quantity]

        row, column, weight = map(np.concatenate, zip(*terms, strict=True))
        by_quantity = sparse.csr_array((weight, (row, column)), shape=(count, len(before)))
        by_slot = (by_quantity @ self._in_base).tocoo()
        values = base.read(
            LinearForms(by_slot.row, by_slot.col, by_slot.data, offset + by_quantity @ self._forms.offset)
        )
        ends = np.cumsum([len(part) for part, _ in wanted])[:-1]
        return [base.symbols.take(values, positions) for positions in np.split(np.arange(count), ends)]

    @property
    def _probe_pu(self) -> float:
        return _PROBE_SHARE * self.opf.typical_mw / self.opf.grid.base_mva

    def _solve(self, case: int, draws: list[_Draw]) -> Float:
        """Return the quantities in a case: first as it is, and then with a small injection for each draw."""
        assert self._intact is not None
        scenarios = 1 + len(draws)
        probes = np.zeros((scenarios, 2 * len(self._state.grid.net.bus)))
        for scenario, draw in enumerate(draws, start=1):
            probes[scenario, draw.probe] = self._probe_pu * self.opf.grid.base_mva
        inputs = np.hstack([np.tile(self._intact.inputs, (scenarios, 1)), probes])
        readings = self._probing.read(inputs, self._intact.voltage[0], np.full(scenarios, case))
        return np.hstack([readings.values, readings.machine_p, readings.further])

    def _draws(self, case: int) -> list[_Draw]:
        """Return the powers that an outage's element draws from the intact network."""
        table, row, *_ = self.screen.outages[case]
        grid = self._state.grid
        slots = self._state.input_map.slots
        buses = len(grid.net.bus)
        if table == "gen":
            machine = grid.machines_of("gen")[row]
            node = grid.machines.node[machine]
            bus = bus_rows(grid.net, "gen")[row]
            draws = [_Draw(self._first_machine + machine, -1.0, bus)]
            if np.count_nonzero(grid.machines.node == node) == 1:  # or the others supply its Q
                draws.append(_Draw(int(self._quantity_of_slot[slots.node(REST_Q, node)]), -1.0, buses + bus))
            return draws

        draws = []
        branches, ends = grid.terminals(table)
        for side, branch, end in zip(SIDES[table], branches[:, row], ends[:, row], strict=True):
            bus = bus_rows(grid.net, table, f"{side}_bus")[row]
            if branch < 0:  # a winding without supply
                continue
            for kind, probe in ((FLOW_P, bus), (FLOW_Q, buses + bus)):
                draws.append(_Draw(int(self._quantity_of_slot[slots.branch(kind + end, branch)]), 1.0, probe))
        return draws

    def _slots_in_base(self) -> sparse.csr_array:
        """Return the matrix that gives the state's slots, with nothing out, from those of the dispatch.

        The two may differ in their slacks. So here a machine's set power is all of its P, and no rest remains.
        """
        own = self._state.input_map.slots
        base = self.opf.input_map.slots
        machines = self._state.grid.machines
        base_machines = np.empty(len(machines.node), int)
        for kind in set(machines.table):
            is_of_kind = machines.table == kind
            base_machines[is_of_kind] = base.grid.machines_of(kind)[machines.row[is_of_kind]]
        powers = base.machine_p(base_machines)

        nodes = np.arange(own.grid.nodes)
        of_branches = np.arange(own.nan - own.first_branch)
        rows = [*(own.node(kind, nodes) for kind in _NODE_KINDS), own.first_branch + of_branches]
        columns = [
            *(base.node(kind, self._probing.base_node) for kind in _NODE_KINDS),
            base.first_branch + of_branches,
        ]
        weights = np.append(np.ones(sum(map(len, rows))), powers.weight)
        places = (
            np.concatenate([*rows, own.first_machine + powers.row]),
            np.concatenate([*columns, powers.slot]),
        )
        return sparse.csr_array(
            (weights, places), shape=(self._state.input_map.size, self.opf.input_map.size)
        )


def _further_slots(state: OutageState) -> Int:
    """Return the slots of each node's voltage and machines' Q, and of the power into each end of each branch."""
    slots = state.input_map.slots
    nodes = np.arange(state.grid.nodes)
    branches = np.arange(len(state.grid.ends))
    of_branches = [slots.branch(kind + end, branches) for kind in (FLOW_P, FLOW_Q) for end in (0, 1)]
    return np.concatenate([*(slots.node(kind, nodes) for kind in _NODE_KINDS), *of_branches])
