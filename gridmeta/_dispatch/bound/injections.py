"""The powers that a dispatch sets, and how voltage-dependent loads scale them."""

import numpy as np
from scipy import sparse

from ..._core.arrays import Float, Int
from ..._core.errors import listing
from ..._grid.operation.limit_groups import Range
from ..._grid.operation.limits import TOLERANCE_PU
from ..._grid.operation.zip_loads import VoltageDependence
from ..._grid.powerflow.devices import DcLinks
from ..._grid.powerflow.slots import LinearForms
from ..._programs.affine import Affine
from ..._programs.conic import ConicBuilder
from ..opf import OptimalPowerFlow
from .errors import NoBound
from .network import RelaxedNetwork


class Injections:
    """Variables for the controllable powers, and the slots that follow from them.

    Attributes
    ----------
    inputs : Affine
        One for each control, in MW or Mvar. Those that are no powers are zero, and no slot that is read uses them.
    slots : Affine
        The kernel's slots, with those that depend on voltages still zero.
    """

    def __init__(
        self, builder: ConicBuilder, opf: OptimalPowerFlow, network: RelaxedNetwork, unit_mw: float
    ) -> None:
        self._builder = builder
        self._opf = opf
        self._network = network
        self._unit_mw = unit_mw
        self._magnitudes: Affine | None = None
        self._scaled_inputs: list[Affine] = []

        controls = opf.controls
        # The stand-ins of missing limits only keep a search from running away, so the bound does not lean on them.
        self._allowed = Range(
            np.where(controls.lacks_low, -np.inf, controls.low),
            np.where(controls.lacks_high, np.inf, controls.high),
        )
        # No solver leaves a control's range. Only what a voltage-dependent load draws is known less exactly.
        self._tolerance_mw = np.zeros(len(controls))
        self._tolerance_mw[controls.zip_positions] = TOLERANCE_PU * opf.grid.base_mva
        self.inputs = self._add_inputs()
        input_map = opf.input_map
        offset = np.nan_to_num(input_map.offset)  # one slot holds NaN, for buses without supply
        self.slots = self._add_features().mapped(input_map.matrix) + offset
        self._limit_delivered_powers()

    def require_limits(self, positions: Int) -> None:
        """Raise NoBound unless the range of each of these controls is known by now."""
        is_open = np.isinf(self._builder.range_of(self.inputs[positions]).size)
        if is_open.any():
            names = self._opf.controls.names()
            open_names = listing(names[position] for position in positions[is_open])
            raise NoBound(f"nothing limits {open_names}. Give each its min_ and max_ column")

    def magnitudes(self, nodes: Int) -> Affine:
        """Return |V| at some nodes. It lies below the root of |V|^2, and above that root's chord."""
        if self._magnitudes is None:
            builder = self._builder
            low, high = self._network.vm_pu
            squares = self._network.products.squares[np.arange(len(low))]
            self._magnitudes = builder.add_variables("magnitudes", len(low), low=low, high=high)
            builder.add_product_limits([self._magnitudes], squares, Affine.constant(np.ones(len(low))))
            builder.add_rows("magnitudes", (low + high) * self._magnitudes - squares, low=low * high)
        return self._magnitudes[nodes]

    def voltage_effect(self, forms: LinearForms, dependence: VoltageDependence) -> Affine:
        """Return ``forms * (factor - 1)``, with the factors of `VoltageDependence`.

        Where that is not zero, a form reads only demand at its node: a constant, plus multiples of inputs.
        """
        if not dependence.is_dependent.any():
            return Affine.constant(np.zeros(len(forms.offset)))
        input_map = self._opf.input_map
        to_forms = forms.matrix(input_map.size)
        of_inputs = sparse.csr_array((to_forms @ input_map.matrix)[:, : len(self.inputs)])
        constant = to_forms @ np.nan_to_num(input_map.offset) + forms.offset

        def change(voltage_term: Affine, inputs_times_it: Affine) -> Affine:
            return (inputs_times_it - self.inputs).mapped(of_inputs) + (voltage_term - 1.0) * constant

        times_vm, times_square = self._inputs_times_voltage()
        by_current = change(self.magnitudes(dependence.nodes), times_vm)
        by_impedance = change(self._network.products.squares[dependence.nodes], times_square)
        return by_current * dependence.current + by_impedance * dependence.impedance

    # Controls

    def _add_inputs(self) -> Affine:
        controls = self._opf.controls
        low = self._allowed.low - self._tolerance_mw
        high = self._allowed.high + self._tolerance_mw
        dependent = controls.zip_positions
        low[dependent], high[dependent] = self._set_point_range(Range(low, high).at(dependent))

        powers = np.flatnonzero(controls.is_power)
        variables = self._builder.add_variables(
            "powers", len(powers), low=low[powers], high=high[powers], unit=self._unit_mw
        )
        inputs = variables.summed_at(powers, len(controls))
        independent = np.setdiff1d(powers, dependent)
        self._add_ranges(inputs[independent], independent)
        return inputs

    def _add_ranges(self, delivered: Affine, positions: Int) -> None:
        low, high = self._allowed.at(positions)
        self._builder.add_rows(
            "powers", delivered, low=low, high=high, tolerance=self._tolerance_mw[positions]
        )

    def _add_features(self) -> Affine:
        """Return the features of the `InputMap`. Those of taps and shunts are zero, as `RelaxedNetwork` has them."""
        input_map = self._opf.input_map
        features = [self.inputs]
        for device, columns in input_map.devices:
            if isinstance(device, DcLinks):
                # Dclines are the first of the controls that have a device.
                features += self._add_dclines(columns)
        unused = len(input_map.present_features) - sum(map(len, features))
        return Affine.stack([*features, Affine.constant(np.zeros(unused))])

    def _add_dclines(self, positions: Int) -> list[Affine]:
        """Return the features of `DcLinks`. A line that may send either way has a weighted mean of both."""
        builder = self._builder
        count = len(positions)
        low, high = self._allowed.at(positions)
        least = np.where(low > 0, 1.0, 0.0)
        most = np.where(high > 0, 1.0, 0.0)
        is_forward = builder.add_variables("dclines", count, low=least, high=most)
        builder.add_rows("dclines", is_forward, low=least, high=most)

        sent = []
        is_backward = is_forward * -1.0 + 1.0
        for weight, most_mw in ((is_forward, high.clip(min=0)), (is_backward, (-low).clip(min=0))):
            power = builder.add_variables("dclines", count, low=0.0, high=most_mw, unit=self._unit_mw)
            builder.add_rows("dclines", power, low=0.0, high=most_mw)
            is_shared = (least < most) & np.isfinite(most_mw)
            builder.add_rows("dclines", power[is_shared] - weight[is_shared] * most_mw[is_shared], high=0.0)
            sent.append(power)
        forward, back = sent
        builder.add_rows("dclines", forward - back - self.inputs[positions], low=0.0, high=0.0)
        return [forward, back, is_forward]

    # Voltage-dependent loads

    def _set_point_range(self, delivered: Range) -> tuple[Float, Float]:
        """Return the range of the voltage-dependent loads' set points, given that of what they draw."""
        dependence = self._opf.controls.zip_dependence
        vm_pu = np.array(self._network.vm_pu.at(dependence.nodes))
        by_current = (vm_pu - 1) * dependence.current
        by_impedance = (vm_pu**2 - 1) * dependence.impedance
        least_factor = 1 + by_current.min(axis=0) + by_impedance.min(axis=0)
        greatest_factor = 1 + by_current.max(axis=0) + by_impedance.max(axis=0)
        if (least_factor <= 0).any():
            names = listing(self._opf.grid.node_labels(np.unique(dependence.nodes[least_factor <= 0])))
            raise NoBound(f"a voltage-dependent load may draw nothing at all. Give min_vm_pu to {names}")
        corners = [power / factor for power in delivered for factor in (least_factor, greatest_factor)]
        return np.min(corners, axis=0), np.max(corners, axis=0)

    def _limit_delivered_powers(self) -> None:
        positions = self._opf.controls.zip_positions
        if len(positions):
            set_points = LinearForms.of(self._opf.input_map.slots.echo[positions])
            effect = self.voltage_effect(set_points, self._opf.controls.zip_dependence)
            self._add_ranges(self.inputs[positions] + effect, positions)

    def _inputs_times_voltage(self) -> list[Affine]:
        """Return each input times |V| and times |V|^2 at its node, as far as the voltage scales it."""
        if not self._scaled_inputs:
            grid = self._opf.grid
            controls = self._opf.controls
            node = np.full(len(controls), -1)
            for key, rows, positions in controls.split(np.arange(len(controls), dtype=float)):
                table, _ = key.split(".")
                if table in ("load", "sgen", "storage"):
                    node[positions.astype(int)] = grid.nodes_of(table)[rows]
            is_scaled = (node >= 0) & grid.zip_share[node].any(axis=1)
            scaled = np.union1d(np.flatnonzero(is_scaled), controls.zip_positions)
            self.require_limits(scaled)

            low, high = self._network.vm_pu.at(node[scaled])
            for voltage_term, allowed in (
                (self.magnitudes(node[scaled]), Range(low, high)),
                (self._network.products.squares[node[scaled]], Range(low**2, high**2)),
            ):
                products = self._add_products(self.inputs[scaled], voltage_term, allowed)
                self._scaled_inputs.append(products.summed_at(scaled, len(controls)))
        return self._scaled_inputs

    def _add_products(self, powers: Affine, factors: Affine, allowed: Range) -> Affine:
        """Return variables for ``powers * factors`` within McCormick's four planes.

        Each says on which side of zero ``(power - an end of its range) (factor - an end of its range)`` lies.
        """
        builder = self._builder
        known = builder.range_of(powers)
        largest = known.size * allowed.high
        products = builder.add_variables(
            "products", len(powers), low=-largest, high=largest, unit=self._unit_mw
        )
        for power_sign, power_end in ((1.0, known.low), (-1.0, known.high)):
            for factor_sign, factor_end in ((1.0, allowed.low), (-1.0, allowed.high)):
                expanded = products - powers * factor_end - factors * power_end + power_end * factor_end
                builder.add_rows("products", expanded * (power_sign * factor_sign), low=0.0)
        return products
