"""The AC equations in symbols: the kernel's slots as expressions of inputs and voltages."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.arrays import Float, Int
from ..network.pandapower_internals import Y_FF, Y_FT, Y_TF, Y_TT
from ..powerflow import kernel
from ..powerflow.input_map import ENTRY_ENDS, InputMap
from ..powerflow.slots import LinearForms
from .constraints import LimitConstraints
from .symbols import Symbols, Vector, replaced


class Admittance(NamedTuple):
    """g + jb, in p.u."""

    g: Vector
    b: Vector


class EndFlow(NamedTuple):
    """What enters each branch at one of its ends, in p.u."""

    p: Vector
    q: Vector
    s_squared: Vector
    i_squared: Vector

    @staticmethod
    def of(p: Vector, q: Vector, vm: Vector) -> "EndFlow":
        """Return the flow with these powers, at this voltage."""
        s_squared = p * p + q * q
        return EndFlow(p, q, s_squared, i_squared=s_squared / (vm * vm))


class BranchVoltages(NamedTuple):
    """The magnitudes at both ends of each branch in p.u., and the from end's angle less the to end's in radians."""

    vm_from: Vector
    vm_to: Vector
    angle: Vector


class BoundedRows(NamedTuple):
    """``low <= expressions <= high``."""

    expressions: Vector
    low: Float
    high: Float


class AcEquations:
    """The power flow of one state of a network, in polar coordinates and p.u.

    With t = va_i - va_j, the power that enters a branch at its end i, whose other end is j, is::

        P_ij =  g_ii vm_i^2 + vm_i vm_j (g_ij cos t + b_ij sin t)
        Q_ij = -b_ii vm_i^2 + vm_i vm_j (g_ij sin t - b_ij cos t)

    Here g + jb are the entries of the branch's admittance matrix, which follow its tap if that is an input.
    At a node i with the shunt g_i + jb_i, the set injection P_i + jQ_i and the demand Pd_i + jQd_i::

        rest_P_i = sum_j P_ij + g_i vm_i^2 - P_i + Pd_i (ip_i (vm_i - 1) + zp_i (vm_i^2 - 1))
        rest_Q_i = sum_j Q_ij - b_i vm_i^2 - Q_i + Qd_i (iq_i (vm_i - 1) + zq_i (vm_i^2 - 1))

    ip, zp, iq and zq are the demand's shares of constant current and constant impedance. The rest is what the
    node's machines must supply beyond their set points. So rest_P is zero at all nodes but the slacks, and
    rest_Q is zero where no machine holds the voltage.

    The constructor fills the slots that follow from the inputs, and `set_voltages` the others. The slots of
    currents and apparent powers hold their squares, which are smooth also at zero.
    """

    def __init__(self, symbols: Symbols, input_map: InputMap, inputs: Vector) -> None:
        self._symbols = symbols
        self._input_map = input_map
        self._grid = input_map.grid
        features = [inputs]
        for device, columns in input_map.devices:
            features += device.features(symbols.take(inputs, columns), symbols)
        offset = np.nan_to_num(input_map.offset)  # one slot holds NaN, for buses without supply
        self._slots = symbols.times(input_map.matrix, symbols.join(features)) + offset

        self.active_balance_nodes: Int = np.arange(
            self._grid.nodes if self._grid.distributed_slack else self._grid.free
        )
        self.reactive_balance_nodes: Int = np.flatnonzero(~self._grid.held)

    # Reading the slots

    def read(self, forms: LinearForms) -> Vector:
        """Return the values of linear forms over the slots."""
        return self._symbols.times(forms.matrix(self._input_map.size), self._slots) + forms.offset

    def set_vm_pu(self, nodes: Int | None = None) -> Vector:
        """Return the voltage set points of some nodes, or of all. They count only where a machine holds them."""
        return self._at_nodes(kernel.VM_SET, nodes)

    def active_balance(self) -> Vector:
        """Return rest_P at `active_balance_nodes`."""
        return self._at_nodes(kernel.REST_P, self.active_balance_nodes)

    def reactive_balance(self) -> Vector:
        """Return rest_Q at `reactive_balance_nodes`."""
        return self._at_nodes(kernel.REST_Q, self.reactive_balance_nodes)

    def limit_rows(self, constraints: LimitConstraints) -> BoundedRows:
        """Return the constraints as smooth rows.

        A limit ``w |s| <= h`` on a magnitude becomes ``w^2 |s|^2 / (2 h) <= h / 2``, which at the limit has
        the same slope. So a small excess, and a dual, mean the same for both.
        """
        forms = constraints.forms
        is_magnitude = constraints.is_magnitude
        limit = np.where(is_magnitude, constraints.high, 1.0)
        weight = np.where(is_magnitude[forms.row], forms.weight**2 / (2 * limit[forms.row]), forms.weight)
        high = np.where(is_magnitude, limit / 2, constraints.high)
        return BoundedRows(self.read(forms._replace(weight=weight)), constraints.low, high)

    def _at_nodes(self, kind: int, nodes: Int | None = None) -> Vector:
        if nodes is None:
            nodes = np.arange(self._grid.nodes)
        return self._symbols.take(self._slots, self._input_map.slots.node(kind, nodes))

    # Filling the slots that follow from the voltages

    def branch_voltages(self, vm: Vector, va: Vector) -> BranchVoltages:
        """Return what each branch sees of the magnitudes and the angles of all nodes."""
        take = self._symbols.take
        from_nodes, to_nodes = self._grid.ends.T
        angle = take(va, from_nodes) - take(va, to_nodes)
        return BranchVoltages(take(vm, from_nodes), take(vm, to_nodes), angle)

    def admittances(self, branches: Int) -> list[Admittance]:
        """Return the four entries of these branches' admittance matrices: the net's own, plus what a tap changes."""
        first_change = self._input_map.change_of_branch[branches]  # two slots for each entry, or 0
        is_varied = first_change > 0
        weight = np.where(is_varied, 1.0, 0.0)
        entries = []
        for entry, present in enumerate(self._grid.admittance[branches].T):
            real_slots = np.where(is_varied, first_change + 2 * entry, 0)
            g = self.read(LinearForms.of(real_slots, weight, present.real))
            b = self.read(LinearForms.of(real_slots + 1, weight, present.imag))
            entries.append(Admittance(g, b))
        return entries

    def currents(self, real: Vector, imag: Vector) -> tuple[Vector, Vector]:
        """Return the real and imaginary part of Y V at all nodes, for any voltages V."""
        symbols = self._symbols
        ends = self._grid.ends
        admittances = self.admittances(np.arange(len(ends)))
        shunt = self._shunts()
        current_real = real * shunt.g - imag * shunt.b
        current_imag = imag * shunt.g + real * shunt.b
        branches = np.arange(len(ends))
        for (g, b), (own_end, other_end) in zip(admittances, ENTRY_ENDS, strict=True):
            entries = (np.ones(len(ends)), (ends[:, own_end], branches))
            at_nodes = sparse.csr_array(entries, shape=(self._grid.nodes, len(ends)))
            e = symbols.take(real, ends[:, other_end])
            f = symbols.take(imag, ends[:, other_end])
            current_real = current_real + symbols.times(at_nodes, e * g - f * b)
            current_imag = current_imag + symbols.times(at_nodes, f * g + e * b)
        return current_real, current_imag

    def set_voltages(self, vm: Vector, va: Vector, no_load_va: Float) -> None:
        """Fill in the flows and the rests, for the magnitudes and the angles (in radians) of all nodes.

        `no_load_va` are angles near `va`. They tell across which branches the difference has whole turns
        in it, as phase shifts round a ring can add up to.
        """
        voltages = self.branch_voltages(vm, va)
        admittances = self.admittances(np.arange(len(self._grid.ends)))
        at_from, at_to = branch_flows(self._symbols, voltages, admittances)
        self.set_flows(vm, voltages.angle, no_load_va, at_from, at_to)

    def set_flows(
        self, vm: Vector, angle: Vector, no_load_va: Float, at_from: EndFlow, at_to: EndFlow
    ) -> None:
        """Like `set_voltages`, for a caller who has worked out the angle across each branch and its flows."""
        symbols = self._symbols
        from_nodes, to_nodes = self._grid.ends.T
        rest_p, rest_q = self._rests(vm, at_from, at_to)
        whole_turns = np.round((no_load_va[from_nodes] - no_load_va[to_nodes]) / (2 * np.pi))

        of_nodes = {kernel.VM: vm, kernel.REST_P: rest_p, kernel.REST_Q: rest_q}
        of_branches = {kernel.ANGLE: angle - 2 * np.pi * whole_turns}
        for end, flow in enumerate((at_from, at_to)):
            of_branches[kernel.FLOW_P + end] = flow.p
            of_branches[kernel.FLOW_Q + end] = flow.q
            of_branches[kernel.FLOW_S + end] = flow.s_squared
            of_branches[kernel.FLOW_I + end] = flow.i_squared

        layout = self._input_map.slots
        positions = [layout.node(kind, np.arange(self._grid.nodes)) for kind in of_nodes]
        positions += [layout.branch(kind, np.arange(len(from_nodes))) for kind in of_branches]
        values = symbols.join([*of_nodes.values(), *of_branches.values()])
        self._slots = replaced(symbols, self._slots, self._input_map.size, np.concatenate(positions), values)

    def _shunts(self) -> Admittance:
        """Return each node's shunt admittance: the net's own, plus what switched shunts change."""
        nodes, real_slots = self._input_map.varied_shunts
        ones = np.ones(len(nodes))
        return Admittance(
            g=self.read(LinearForms(nodes, real_slots, ones, self._grid.shunt.real)),
            b=self.read(LinearForms(nodes, real_slots + 1, ones, self._grid.shunt.imag)),
        )

    def _rests(self, vm: Vector, at_from: EndFlow, at_to: EndFlow) -> tuple[Vector, Vector]:
        """Return rest_P and rest_Q of all nodes."""
        symbols = self._symbols
        grid = self._grid
        node_of_end = grid.ends.T.ravel()  # all from ends, then all to ends
        ends = np.arange(len(node_of_end))
        incidence = sparse.csr_array((np.ones(len(ends)), (node_of_end, ends)), shape=(grid.nodes, len(ends)))
        p_into_branches = symbols.times(incidence, symbols.join([at_from.p, at_to.p]))
        q_into_branches = symbols.times(incidence, symbols.join([at_from.q, at_to.q]))

        shunt = self._shunts()
        rest_p = p_into_branches + vm * vm * shunt.g - self._at_nodes(kernel.P)
        rest_q = q_into_branches - vm * vm * shunt.b - self._at_nodes(kernel.Q)
        if not grid.zip_share.any():
            return rest_p, rest_q

        ip, zp, iq, zq = grid.zip_share.T
        # Where a machine holds the voltage, runpp books the reactive demand as constant power.
        iq = np.where(grid.held, 0.0, iq)
        zq = np.where(grid.held, 0.0, zq)
        rest_p = rest_p + self._at_nodes(kernel.DEMAND_P) * ((vm - 1) * ip + (vm * vm - 1) * zp)
        rest_q = rest_q + self._at_nodes(kernel.DEMAND_Q) * ((vm - 1) * iq + (vm * vm - 1) * zq)
        return rest_p, rest_q


def branch_flows(
    symbols: Symbols, voltages: BranchVoltages, admittances: list[Admittance]
) -> tuple[EndFlow, EndFlow]:
    """Return the flows at the from and the to ends. The admittances are in the order of `Grid.admittance`."""
    vm_from, vm_to, angle = voltages
    in_phase = vm_from * vm_to * symbols.cos(angle)
    quadrature = vm_from * vm_to * symbols.sin(angle)
    at_from = _end_flow(vm_from, in_phase, quadrature, own=admittances[Y_FF], mutual=admittances[Y_FT])
    at_to = _end_flow(vm_to, in_phase, -quadrature, own=admittances[Y_TT], mutual=admittances[Y_TF])
    return at_from, at_to


def _end_flow(
    vm: Vector, in_phase: Vector, quadrature: Vector, own: Admittance, mutual: Admittance
) -> EndFlow:
    """Return P_ij and Q_ij, given ``in_phase = vm_i vm_j cos t`` and ``quadrature = vm_i vm_j sin t``."""
    p = vm * vm * own.g + in_phase * mutual.g + quadrature * mutual.b
    q = quadrature * mutual.g - in_phase * mutual.b - vm * vm * own.b
    return EndFlow.of(p, q, vm)
