"""Repairing a population's controls: which of them may move, and the compiled power flow that moves them."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Complex, Float, Int
from ..network.pattern import fill_pattern
from ..powerflow import kernel_repair
from ..powerflow.input_map import InputMap
from ..powerflow.kernel_balance import Units
from ..powerflow.kernel_layout import START_SLOTS, VM
from ..powerflow.kernel_pinning import Pins
from ..powerflow.kernel_setup import make_layout, make_scratch
from ..powerflow.lanes import WIDTH
from ..powerflow.slots import LinearForms
from ..powerflow.starts import packed, unpacked
from .constraints import reactive_margin_pu
from .controls import Controls
from .limit_groups import Range, stated_range
from .limits import TOLERANCE_PU, Limits
from .set_points import INJECTION_SIGN

# The losses as a share of the demand: a first guess, and the most that a slack's target leaves room for.
_USUAL_LOSSES = 0.025
_MOST_LOSSES = 0.2
# The slack ends this near to its target, as a share of the demand, and targets keep as far from its limits.
# With less, the repair takes more iterations; with more, an optimum with the slack at a limit is missed by more.
_SLACK_TOLERANCE = 1e-4
# Set points move once the largest mismatch is below this share of the largest demand at a node. Waiting longer
# takes more iterations, and acting sooner pins machines that would not have reached a limit.
_NEAR_SHARE = 0.5


class Repaired(NamedTuple):
    """A population after its repair. A candidate whose power flow diverged keeps its controls."""

    x: Float
    voltage: Complex  # (n, nodes); NaN where it diverged
    distance_pu: Float  # 0, or where it diverged the least sum of mismatches on the way


class Repair:
    """Moves active powers until each slack supplies a target, and voltages until the machines keep their Q limits.

    Parameters
    ----------
    input_map : InputMap
        Of the controls.
    controls : Controls
    limits : Limits
    start : ndarray of shape (nodes,)
        The voltages from which every power flow starts.
    tolerance_pu : float
        The largest mismatch of a solution.

    Attributes
    ----------
    islands : int
        The number of islands that have units to move. Each needs a target.
    """

    def __init__(
        self, input_map: InputMap, controls: Controls, limits: Limits, start: Complex, tolerance_pu: float
    ) -> None:
        self._input_map = input_map
        self._controls = controls
        self._grid = grid = input_map.grid
        self._start = packed(start)
        self._pattern = fill_pattern(grid.ends, grid.nodes)
        self._layout = make_layout(input_map, LinearForms.zeros(0), tolerance_pu, self._pattern)

        units = self._read_units()
        pins = self._read_pins(limits)
        self.islands = len(units.island)
        near_pu = _NEAR_SHARE * (np.abs(grid.demand).max() or 1.0)
        last_voltages = np.empty((START_SLOTS * grid.nodes, WIDTH))
        self._repair = kernel_repair.RepairLayout(
            grid.free, near_pu, tolerance_pu, units, pins, last_voltages
        )

    def __call__(self, x: Float, slack_shares: Float) -> Repaired:
        """Repair controls of shape (n, controls). `slack_shares`, of shape (n, islands), go from 0 to 1."""
        targets = self._targets.low + slack_shares * (self._targets.high - self._targets.low)
        shares = np.ascontiguousarray((x[:, self._unit_columns] - self._unit_zero_mw) / self._unit_width_mw)
        voltages = np.empty((len(x), START_SLOTS * self._grid.nodes))
        distance_pu = np.empty(len(x))
        kernel_repair.solve(
            self._layout,
            make_scratch(self._input_map, self._pattern),
            self._repair,
            self._input_map.features(x),
            np.arange(len(x)),
            self._start,
            np.ascontiguousarray(targets),
            shares,
            voltages,
            distance_pu,
        )

        repaired = x.copy()
        repaired[:, self._unit_columns] = self._unit_zero_mw + shares * self._unit_width_mw
        repaired[:, self._voltage_columns] = voltages[:, VM * self._grid.nodes + self._repair.pins.node]
        repaired = np.clip(repaired, self._controls.low, self._controls.high)
        has_diverged = distance_pu > 0
        repaired[has_diverged] = x[has_diverged]
        voltages[has_diverged] = np.nan
        return Repaired(repaired, unpacked(voltages), distance_pu)

    # Active power

    def _read_units(self) -> Units:
        """Choose the powers that balance: those with a stated range, but for dclines and voltage-dependent loads."""
        controls = self._controls
        grid = self._grid
        sign = np.zeros(len(controls))
        node = np.zeros(len(controls), np.int64)
        for table, injection_sign in INJECTION_SIGN.items():
            positions = controls.positions(f"{table}.p_mw")
            sign[positions] = injection_sign
            node[positions] = grid.nodes_of(table)[[controls.each[i].row for i in positions]]
        is_unit = (sign != 0) & ~controls.lacks_bound & (controls.low < controls.high)
        is_unit[controls.zip_positions] = False

        columns = np.flatnonzero(is_unit)
        columns = columns[np.argsort(grid.islands[node[columns]], kind="stable")]
        width_mw = controls.high - controls.low
        self._unit_columns = columns
        self._unit_zero_mw = np.where(sign > 0, controls.low, controls.high)[columns]
        self._unit_width_mw = (sign * width_mw)[columns]

        islands, first_units = np.unique(grid.islands[node[columns]], return_index=True)
        demand_pu = self._by_island(np.arange(grid.nodes), np.abs(grid.demand.real))[islands]
        others_pu = width_mw[controls.is_active_power & ~is_unit].sum() / grid.base_mva
        allowed = self._slack_range(islands, node[columns], others_pu, demand_pu)
        half_width = (allowed.high - allowed.low) / 2
        margin_pu = np.minimum(_SLACK_TOLERANCE * demand_pu, half_width)
        self._targets = Range(allowed.low + margin_pu, allowed.high - margin_pu)
        return Units(
            island=islands,
            unit_start=np.append(first_units, len(columns)),
            guessed_losses=_USUAL_LOSSES * demand_pu,
            tolerance=np.maximum(margin_pu, TOLERANCE_PU / 10),
            island_of_node=grid.islands,
            node=node[columns],
            width=width_mw[columns] / grid.base_mva,
            target=np.empty((len(islands), WIDTH)),
            asked=np.empty((len(columns), WIDTH)),
            given=np.empty((len(columns), WIDTH)),
        )

    def _slack_range(self, islands: Int, unit_nodes: Int, others_pu: float, demand_pu: Float) -> Range:
        """Return what these islands' slacks may supply beyond their set power, as far as the controls can cause it.

        `others_pu` is how far all the active powers that are no units can move.
        """
        grid = self._grid
        machines = grid.machines

        def by_island(nodes: Int, values: Float) -> Float:
            return self._by_island(nodes, values)[islands]

        stated = Range(np.zeros(len(machines.node)), np.zeros(len(machines.node)))
        for table in ("ext_grid", "gen"):
            slacks = np.flatnonzero(machines.is_slack & (machines.table == table))
            for bound, given_mw in zip(stated, stated_range(grid.net, table, "p_mw"), strict=True):
                bound[slacks] = given_mw[machines.row[slacks]] / grid.base_mva - machines.p[slacks]
        low = by_island(machines.node, stated.low)
        high = np.fmax(low, by_island(machines.node, stated.high))

        width_pu = np.abs(self._unit_width_mw) / grid.base_mva
        present_share = (
            self._input_map.present[self._unit_columns] - self._unit_zero_mw
        ) / self._unit_width_mw
        present_rest = by_island(np.arange(grid.nodes), grid.demand.real) - by_island(
            machines.node, machines.p
        )
        with_idle_units = present_rest + by_island(unit_nodes, present_share * width_pu)
        least = with_idle_units - by_island(unit_nodes, width_pu) - others_pu
        most = with_idle_units + others_pu + _MOST_LOSSES * demand_pu
        return Range(np.clip(least, low, high), np.clip(most, low, high))

    def _by_island(self, nodes: Int, values: Float) -> Float:
        """Return each island's sum of values that belong to these nodes."""
        islands = self._grid.islands
        return np.asarray(np.bincount(islands[nodes], values, islands.max() + 1), float)

    # Reactive power

    def _read_pins(self, limits: Limits) -> Pins:
        """Choose the voltages that give way: the controls, but for those that could not then be solved for."""
        controls = self._controls
        grid = self._grid
        nodes = controls.voltage_nodes()
        # With nothing else to hold a voltage, an island's level would be all but undetermined.
        is_alone = np.bincount(grid.islands[grid.held])[grid.islands[nodes]] == 1
        # runpp books such a load as constant only while the voltage is held.
        has_reactive_zip = grid.zip_share[nodes, 2:].any(axis=1)
        gives_way = ~is_alone & ~has_reactive_zip
        nodes = nodes[gives_way]
        self._voltage_columns = np.flatnonzero(controls.is_voltage)[gives_way]

        q_min, q_max = (
            np.bincount(grid.machines.node, mvar)[nodes] / grid.base_mva for mvar in limits.machine_q_mvar
        )
        margin_pu = np.minimum(reactive_margin_pu(grid)[nodes], (q_max - q_min) / 2)
        return Pins(
            node=nodes,
            q_min=q_min + margin_pu,
            q_max=q_max - margin_pu,
            vm_min=controls.low[self._voltage_columns],
            vm_max=controls.high[self._voltage_columns],
            present_slots=self._input_map.present_slots,
            side=np.empty((len(nodes), WIDTH)),
        )
