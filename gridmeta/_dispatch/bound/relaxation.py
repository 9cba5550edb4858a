"""The dispatch as a convex program that cuts off no point of the controls' ranges which the final check accepts."""

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..._grid.operation.constraints import reactive_margin_pu
from ..._grid.operation.costs import Power
from ..._grid.operation.limits import TOLERANCE_PU
from ..._grid.operation.runpp import RUNPP_TOLERANCE_MVA, least_tolerance_mva
from ..._grid.operation.zip_loads import VoltageDependence, voltage_dependence
from ..._grid.powerflow import kernel
from ..._grid.powerflow.kernel_layout import BRANCH_SLOTS
from ..._grid.powerflow.slots import LinearForms
from ..._programs.affine import Affine
from ..._programs.conic import ConicBuilder
from ..opf import OptimalPowerFlow
from .envelopes import add_capability_curves, add_costs, add_emissions, curved_powers
from .errors import NoBound
from .injections import Injections
from .network import RelaxedNetwork


class Relaxation:
    """The balances, the limits and the objective of `OptimalPowerFlow`, over products of voltages.

    It fills the kernel's slots with affine expressions, as `AcEquations` does with symbols, and so reads the same
    linear forms. Every limit is widened by the check's tolerance, and every balance by that of `runpp`. The ranges of
    the controls stay as they are.

    Parameters
    ----------
    opf : OptimalPowerFlow
    clique_work : float
        What the semidefinite blocks may cost; see `affordable_cliques`. With 0 there are only second-order cones.

    Attributes
    ----------
    program : ConicProgram
    objective_unit : float
        What 1 of the program's objective is in the dispatch's.
    has_cliques : bool
    """

    def __init__(self, opf: OptimalPowerFlow, clique_work: float) -> None:
        self._opf = opf
        self._grid = grid = opf.grid
        self._builder = builder = ConicBuilder()
        # A typical flow: it lies between one node's demand and all of it.
        self._unit_mw = opf.total_mw / np.sqrt(grid.nodes)
        self._network = RelaxedNetwork(builder, opf, self._unit_mw / grid.base_mva, clique_work)
        self._injections = Injections(builder, opf, self._network, self._unit_mw)
        self._slots = self._add_balances()
        self._add_limits()

        # The envelopes need the range of each power, which for some only the balances and limits tell.
        builder.narrow_variables()
        self._injections.require_limits(np.arange(len(opf.controls)))
        if np.isinf(builder.range_of(self._slots).size).any():
            raise NoBound("nothing limits a slack's power. Give it min_p_mw and max_p_mw")
        curved = curved_powers(opf)
        if curved:
            reactive = [power._replace(column="q_mvar") for power in curved]
            add_capability_curves(builder, opf, curved, self._powers(curved), self._powers(reactive))
        self._add_objective()

        self.objective_unit = opf.objective_per_mw * self._unit_mw
        self.program = builder.build(self.objective_unit)
        self.has_cliques = bool(self._network.products.cliques)

    def _read(self, forms: LinearForms) -> Affine:
        return self._slots.mapped(forms.matrix(len(self._slots))) + forms.offset

    def _powers(self, powers: list[Power]) -> Affine:
        """Return live elements' powers as they are delivered, in MW or Mvar."""
        forms = self._opf.quantities.powers(powers)
        return self._read(forms) + self._injections.voltage_effect(
            forms, voltage_dependence(self._grid, powers)
        )

    # Balances

    def _add_balances(self) -> Affine:
        """Add the balances of `AcEquations`, and return the slots with the rests and the active flows filled in."""
        grid = self._grid
        layout = self._opf.input_map.slots
        nodes = np.arange(grid.nodes)
        drawn = self._network.drawn
        current_p, impedance_p, current_q, impedance_q = grid.zip_share.T
        active = VoltageDependence(nodes, current_p, impedance_p)
        # Where a machine holds the voltage, runpp books the reactive demand as constant power.
        reactive = VoltageDependence(nodes, current_q * ~grid.held, impedance_q * ~grid.held)
        rest_p = self._add_balance(drawn.real, kernel.P, kernel.DEMAND_P, active, nodes >= grid.free)
        rest_q = self._add_balance(drawn.imag, kernel.Q, kernel.DEMAND_Q, reactive, grid.held)

        at_both_ends = [[kernel.FLOW_P], [kernel.FLOW_P + 1]]
        positions = [
            layout.node(kernel.REST_P, nodes),
            layout.node(kernel.REST_Q, nodes),
            layout.branch(at_both_ends, np.arange(len(grid.ends))).ravel(),
        ]
        values = Affine.stack([rest_p, rest_q, self._network.flows.real])
        set_slots = self._injections.slots
        return set_slots + values.summed_at(np.concatenate(positions), len(set_slots))

    def _add_balance(
        self, drawn: Affine, set_kind: int, demand_kind: int, dependence: VoltageDependence, has_rest: Bool
    ) -> Affine:
        """Add the active or the reactive balances, and return what machines supply beyond their set points."""
        grid = self._grid
        layout = self._opf.input_map.slots
        demand = LinearForms.of(layout.node(demand_kind, dependence.nodes))
        injected = self._injections.slots[layout.node(set_kind, dependence.nodes)]
        needed = drawn - injected + self._injections.voltage_effect(demand, dependence)

        nodes = np.flatnonzero(has_rest)
        variables = self._builder.add_variables("rests", len(nodes), unit=self._unit_mw / grid.base_mva)
        rest = variables.summed_at(nodes, grid.nodes)
        stored_tolerance = grid.net.user_pf_options.get("tolerance_mva", 0.0)
        mismatch_pu = max(RUNPP_TOLERANCE_MVA, least_tolerance_mva(grid), stored_tolerance)
        self._builder.add_rows("balances", needed - rest, low=0.0, high=0.0, tolerance=mismatch_pu)
        return rest

    # Limits

    def _add_limits(self) -> None:
        """Add all limits but the voltages, which the network has, and the curves, which need their envelopes."""
        constraints = self._opf.constraints
        parts = constraints.parts
        counts = [len(part.group.rows) for part in parts]
        is_curve = np.repeat([part.group.table == "curves" for part in parts], counts)
        is_angle = np.repeat([part.group.quantity == "angle_degree" for part in parts], counts)

        is_linear = ~(constraints.is_voltage | constraints.is_magnitude | is_curve | is_angle)
        # A search keeps a margin from some reactive limits, which the check does not ask for.
        tolerance_pu = TOLERANCE_PU + reactive_margin_pu(self._grid).max()
        self._builder.add_rows(
            "limits",
            self._read(constraints.forms.chosen(is_linear)),
            low=constraints.low[is_linear],
            high=constraints.high[is_linear],
            tolerance=tolerance_pu,
        )
        is_flow = constraints.is_magnitude
        self._add_flow_limits(constraints.forms.chosen(is_flow), constraints.high[is_flow] + TOLERANCE_PU)
        branches, _ = self._branch_slots(constraints.forms.chosen(is_angle))
        low_rad = np.maximum(constraints.low[is_angle], -np.pi) - TOLERANCE_PU
        high_rad = np.minimum(constraints.high[is_angle], np.pi) + TOLERANCE_PU
        is_convex = high_rad - low_rad <= np.pi  # a wider range is dropped
        if is_convex.any():
            self._add_angle_limits(branches[is_convex], low_rad[is_convex], high_rad[is_convex])

        for factor in constraints.nonlinear_power_factors:
            mismatch_mvar = (
                self._powers([factor.reactive]) - self._powers([factor.active]) * factor.q_mvar_per_mw
            )
            mismatch_pu = mismatch_mvar / self._grid.base_mva
            self._builder.add_rows("limits", mismatch_pu, low=0.0, high=0.0, tolerance=TOLERANCE_PU)

    def _branch_slots(self, forms: LinearForms) -> tuple[Int, Int]:
        """Return the branch and the kind of slot of forms that have one term each."""
        return np.divmod(forms.slot - self._opf.input_map.slots.first_branch, BRANCH_SLOTS)

    def _add_flow_limits(self, forms: LinearForms, high: Float) -> None:
        """Require |S| <= limit for an apparent power, and |S|^2 <= limit^2 |V|^2 for a current."""
        branches, kinds = self._branch_slots(forms)
        is_current = kinds >= kernel.FLOW_I
        ends = kinds - np.where(is_current, kernel.FLOW_I, kernel.FLOW_S)
        loading = self._network.flows[ends * len(self._grid.ends) + branches] * (forms.weight / high)

        of_power = loading[~is_current]
        self._builder.add_norm_limits([of_power.real, of_power.imag], Affine.constant(np.ones(len(of_power))))
        of_current = loading[is_current]
        squares = self._network.products.squares[self._grid.ends[branches, ends][is_current]]
        ones = Affine.constant(np.ones(len(of_current)))
        self._builder.add_product_limits([of_current.real, of_current.imag], squares, ones)

    def _add_angle_limits(self, branches: Int, low_rad: Float, high_rad: Float) -> None:
        """Keep W = V_a conj(V_b) within a sector, and away from its tip.

        Along the sector's middle, W is at least ``cos(half its width) |V_a| |V_b|``. That product of magnitudes lies
        above two of McCormick's planes, and each magnitude above the chord of the root of its square. These are the
        lifted nonlinear cuts that PGLib's published cone relaxation has too.
        """
        builder = self._builder
        first, second = self._grid.ends[branches].T
        pair = self._network.products.of_pairs(first, second)
        builder.add_rows("angles", (pair.product * np.exp(-1j * low_rad)).imag, low=0.0)
        builder.add_rows("angles", (pair.product * np.exp(-1j * high_rad)).imag, high=0.0)

        along_middle = (pair.product * np.exp(-0.5j * (low_rad + high_rad))).real
        first_vm = self._network.vm_pu.at(first)
        second_vm = self._network.vm_pu.at(second)
        first_chord = (pair.first_square + first_vm.low * first_vm.high) / (first_vm.low + first_vm.high)
        second_chord = (pair.second_square + second_vm.low * second_vm.high) / (
            second_vm.low + second_vm.high
        )
        for first_end, second_end in zip(first_vm, second_vm, strict=True):
            plane = first_chord * second_end + second_chord * first_end - first_end * second_end
            builder.add_rows("angles", along_middle - plane * np.cos((high_rad - low_rad) / 2), low=0.0)

    # The objective

    def _add_objective(self) -> None:
        opf = self._opf
        builder = self._builder
        powers = self._read(opf.power_forms) + self._injections.voltage_effect(
            opf.power_forms, opf.power_dependence
        )
        add_costs(builder, opf, powers, self._unit_mw)
        if opf.weights.emission:
            add_emissions(builder, opf, powers, self._unit_mw)
        builder.add_cost(self._read(opf.loss_forms) * opf.weights.losses)
        if opf.weights.voltage_deviation:
            nodes = opf.deviation_forms.slot - opf.input_map.slots.node(kernel.VM, 0)
            deviations = self._injections.magnitudes(nodes) - 1.0
            sizes = builder.add_variables(
                "deviations", len(nodes), low=0.0, high=builder.range_of(deviations).size
            )
            builder.add_rows("deviations", Affine.stack([sizes - deviations, sizes + deviations]), low=0.0)
            builder.add_cost(sizes * opf.weights.voltage_deviation)
