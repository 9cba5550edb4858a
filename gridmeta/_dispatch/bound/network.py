"""The branches and shunts of the relaxation: the power that they draw, as linear in the products of voltages."""

import numpy as np

from ..._core.arrays import Complex, Float, Int
from ..._grid.network.pandapower_internals import Y_FF, Y_FT, Y_TF, Y_TT
from ..._grid.operation.limit_groups import Range
from ..._grid.operation.limits import TOLERANCE_PU
from ..._grid.powerflow.devices import RatioTaps, Rotations
from ..._programs.affine import Affine
from ..._programs.conic import ConicBuilder
from ..opf import OptimalPowerFlow
from .products import Links, PairProducts, VoltageProducts
from .taps import IdealTaps, Steps, SwitchedShunt, TabulatedTap, shift_rad
from .voltage_range import stated_vm_pu, with_inner_points


class RelaxedNetwork:
    """The voltages of a dispatch within their limits, and what the network draws at them, in p.u.

    The power that enters a branch at its end i, whose other end is j, is::

        S_ij = conj(y_ii) |V_i|^2 + conj(y_ij) V_i conj(V_j)

    A variable ratio or phase shift is an ideal transformer to an inner node, behind which the admittances are fixed.

    Attributes
    ----------
    vm_pu : Range
        Finite bounds on the voltage of each of the grid's nodes.
    products : VoltageProducts
    flows : Affine
        The complex power into each branch at its from end, and then into each at its to end.
    drawn : Affine
        The complex power that the branches and shunts draw at each node.
    """

    def __init__(
        self, builder: ConicBuilder, opf: OptimalPowerFlow, unit_pu: float, clique_work: float
    ) -> None:
        self._builder = builder
        self._grid = grid = opf.grid
        steps = Steps(opf)
        stated = stated_vm_pu(opf)
        highest = with_inner_points(grid, stated.high + TOLERANCE_PU, steps.largest_admittance_changes())
        self.vm_pu = Range(np.maximum(stated.low - TOLERANCE_PU, 0.0), highest)

        # Each ideal transformer moves one end of its branch to an inner node, and leaves the neutral admittances.
        ends = grid.ends.copy()
        admittance = grid.admittance.copy()
        tap_pairs = []
        for taps in steps.ideal:
            outer = grid.ends[taps.branch, taps.end]
            inner = len(highest) + np.arange(len(outer))
            largest_factor = np.abs(taps.present_factor) * (1 + taps.largest_change)
            highest = np.append(highest, largest_factor * highest[outer])
            ends[taps.branch, taps.end] = inner
            admittance[taps.branch] /= taps.entry_factors
            tap_pairs.append(np.column_stack([inner, outer]))

        tapped = (ends != grid.ends).any(axis=1)
        loose = Links.loose(np.concatenate([grid.ends[tapped], *tap_pairs]))
        links = _branch_links(ends, admittance, unit_pu).joined(loose)
        self.products = VoltageProducts(builder, links, highest, clique_work)
        self._squares = self.products.squares[np.arange(grid.nodes)]
        self._add_voltage_limits(stated)
        for taps, pairs in zip(steps.ideal, tap_pairs, strict=True):
            self._add_ideal_transformers(taps, *pairs.T)

        self.flows = self._add_flows(ends, admittance, steps.tabulated)
        into_branches = self.flows.summed_at(grid.ends.T.ravel(), grid.nodes)
        self.drawn = into_branches + self._squares * grid.shunt.conj() + self._add_shunts(steps.shunts)

    def _add_voltage_limits(self, stated: Range) -> None:
        nodes = np.flatnonzero(np.isfinite(stated.high))
        low, high = stated.at(nodes)
        tolerance = (high + TOLERANCE_PU) ** 2 - high**2
        self._builder.add_rows(
            "voltages", self._squares[nodes], low=low**2, high=high**2, tolerance=tolerance
        )

    # Ideal transformers

    def _add_ideal_transformers(self, taps: IdealTaps, inner: Int, outer: Int) -> None:
        device = taps.device
        if isinstance(device, Rotations):
            self._add_phase_shifts(device, taps.steps, self.products.of_pairs(inner, outer))
        elif device.at_star:
            self._add_ratios(device, taps.steps, self.products.of_pairs(inner, outer))
        else:
            self._add_ratios(device, taps.steps, self.products.of_pairs(outer, inner))

    def _add_ratios(self, device: RatioTaps, steps: Range, pair: PairProducts) -> None:
        """Relax V_a = (1 + t d) V_b, where d is the direction of a step and t a real number from low to high.

        Then ``(V_a conj(V_b) - |V_b|^2) / d = t |V_b|^2`` is real, and ``|V_a - V_b|^2 = t^2 |V_b|^2`` lies below
        the chord ``((low + high) t - low high) |V_b|^2``.
        """
        step = device.step_real + 1j * device.step_imag
        low = np.abs(step) * steps.low
        high = np.abs(step) * steps.high
        linear = (pair.product - pair.second_square) / (step / np.abs(step))
        quadratic = pair.first_square + pair.second_square - 2 * pair.product.real
        chord = (low + high) * linear.real - low * high * pair.second_square
        self._builder.add_rows("ratios", linear.imag, low=0.0, high=0.0)
        self._builder.add_rows("ratios", chord - quadratic, low=0.0)

    def _add_phase_shifts(self, device: Rotations, steps: Range, pair: PairProducts) -> None:
        """Relax V_a = exp(j angle) V_b: the magnitudes are equal, and the product lies beyond its arc's chord."""
        first_rad, last_rad = (shift_rad(device, end) for end in steps)
        half_width_rad = np.minimum(np.abs(last_rad - first_rad) / 2, np.pi)
        along_middle = (pair.product * np.exp(-0.5j * (first_rad + last_rad))).real
        self._builder.add_rows("shifts", pair.first_square - pair.second_square, low=0.0, high=0.0)
        self._builder.add_rows("shifts", along_middle - np.cos(half_width_rad) * pair.second_square, low=0.0)

    # Flows

    def _add_flows(self, ends: Int, admittance: Complex, tabulated: list[TabulatedTap]) -> Affine:
        count = len(ends)
        parts = [_flows(self.products.of_pairs(*ends.T), admittance)]
        source = np.arange(2 * count)
        for number, tap in enumerate(tabulated):
            parts.append(self._add_tabulated_flows(tap))
            source[[tap.branch, count + tap.branch]] = 2 * (count + number) + np.arange(2)
        return Affine.stack(parts)[source]

    def _add_tabulated_flows(self, tap: TabulatedTap) -> Affine:
        """Return the flows at both ends, for a weighted mean of states that each have one of the table's positions."""
        builder = self._builder
        count = len(tap.admittance)
        from_node, to_node = self._grid.ends[tap.branch]
        weights = builder.add_variables("tables", count, low=0.0, high=1.0)
        builder.add_rows("tables", weights.summed_at(0, 1), low=1.0, high=1.0)
        squares = []
        for node in (from_node, to_node):
            parts = self._add_parts_of_squares(np.array([node]), np.zeros(count, int))
            builder.add_rows("tables", parts - weights * self.vm_pu.low[node] ** 2, low=0.0)
            builder.add_rows("tables", parts - weights * self.vm_pu.high[node] ** 2, high=0.0)
            squares.append(parts)

        largest = self.vm_pu.high[from_node] * self.vm_pu.high[to_node]
        real = builder.add_variables("tables", count, low=-largest, high=largest)
        imag = builder.add_variables("tables", count, low=-largest, high=largest)
        builder.add_product_limits([real, imag], *squares)
        products = real + 1j * imag
        difference = products.summed_at(0, 1) - self.products.product(
            np.array([from_node]), np.array([to_node])
        )
        builder.add_rows("tables", Affine.stack([difference.real, difference.imag]), low=0.0, high=0.0)
        at_each_position = _flows(PairProducts(squares[0], squares[1], products), tap.admittance)
        return at_each_position.summed_at(np.repeat([0, 1], count), 2)

    def _add_shunts(self, shunts: list[SwitchedShunt]) -> Affine:
        """Return what switched shunts add at each node. Each splits |V|^2 between the values that it can take."""
        if not shunts:
            return Affine.constant(np.zeros(self._grid.nodes))
        nodes = np.array([shunt.node for shunt in shunts])
        owner = np.repeat(np.arange(len(shunts)), [len(shunt.changes) for shunt in shunts])
        changes = np.concatenate([shunt.changes for shunt in shunts])
        parts = self._add_parts_of_squares(nodes, owner)
        return (parts * changes.conj()).summed_at(nodes[owner], self._grid.nodes)

    def _add_parts_of_squares(self, nodes: Int, owner: Int) -> Affine:
        """Return variables that are not negative, of which those with the owner k add up to |V|^2 at nodes[k]."""
        builder = self._builder
        parts = builder.add_variables("parts", len(owner), low=0.0, high=self.vm_pu.high[nodes[owner]] ** 2)
        builder.add_rows("parts", parts, low=0.0)
        builder.add_rows(
            "parts", parts.summed_at(owner, len(nodes)) - self._squares[nodes], low=0.0, high=0.0
        )
        return parts


def _flows(pair: PairProducts, admittance: Complex) -> Affine:
    """Return the complex power into branches at their from ends, and then at their to ends."""
    y = admittance.conj()
    at_from = pair.first_square * y[:, Y_FF] + pair.product * y[:, Y_FT]
    at_to = pair.second_square * y[:, Y_TT] + pair.product.conj() * y[:, Y_TF]
    return Affine.stack([at_from, at_to])


def _branch_links(ends: Int, admittance: Complex, unit_pu: float) -> Links:
    """With this ratio, V_from - ratio V_to is the current at the from end over y_ff."""
    own = admittance[:, Y_FF]
    mutual = admittance[:, Y_FT]
    is_tight = np.minimum(np.abs(own), np.abs(mutual)) > unit_pu
    ratio = np.divide(-mutual, own, out=np.ones(len(own), complex), where=is_tight)
    drop_pu: Float = np.divide(unit_pu, np.abs(own), out=np.ones(len(own)), where=is_tight)
    return Links(ends, ratio, drop_pu)
