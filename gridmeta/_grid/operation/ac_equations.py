"""The AC equations in symbols: the kernel's slots as expressions of controls and voltages."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..._core.arrays import Float, Int
from ..powerflow import kernel
from ..powerflow.devices import Maths, Tabulated
from ..powerflow.input_map import InputMap
from ..powerflow.slots import LinearForms
from .rules import Rule

Vector = Any  # a casadi column, or an array of Pyomo expressions


class Symbols(Maths, Protocol):
    def take(self, vector: Vector, positions: Int) -> Vector: ...
    def join(self, parts: list[Vector]) -> Vector: ...
    def times(self, matrix: sparse.csr_array, vector: Vector) -> Vector: ...
    def abs(self, x: Vector) -> Vector: ...


def spline_weights(symbols: Symbols, table: Tabulated, position: Vector) -> Vector:
    distance = symbols.take(position, np.zeros(len(table.positions), int)) - table.positions
    basis = symbols.join([symbols.abs(distance) * distance * distance, np.ones(1), position])
    return symbols.times(sparse.csr_array(table.spline), basis)


class Equations:
    """Sizes of currents and apparent powers stand squared in their slots, which keeps them smooth."""

    def __init__(self, symbols: Symbols, input_map: InputMap, x: Vector) -> None:
        self.symbols, self.input_map, self.grid = symbols, input_map, input_map.grid
        parts = [
            p
            for device, columns in input_map.devices
            for p in device.features(symbols.take(x, columns), symbols)
        ]
        self.slots = symbols.times(input_map.matrix, symbols.join([x, *parts])) + np.nan_to_num(
            input_map.offset
        )

    def node(self, kind: int, nodes: Int | None = None) -> Vector:
        every = np.arange(self.grid.nodes)
        return self.symbols.take(
            self.slots, self.input_map.slots.node(kind, every if nodes is None else nodes)
        )

    def read(self, forms: LinearForms) -> Vector:
        return self.symbols.times(forms.matrix(self.input_map.size), self.slots) + forms.offset

    def rules(self, rule: Rule) -> tuple[Vector, Float, Float]:
        """Return the limited expressions and their bounds; squared ones keep their slope at the limit."""
        forms, limit = rule.forms, np.where(rule.is_size, rule.high, 1.0)
        squared = np.where(rule.is_size[forms.row], forms.weight**2 / (2 * limit[forms.row]), forms.weight)
        return (
            self.read(forms._replace(weight=squared)),
            rule.low,
            np.where(rule.is_size, limit / 2, rule.high),
        )

    def connect(self, vm: Vector, va: Vector, near_va: Float) -> None:
        """Fill the slots that follow from the voltages. `near_va` tells which angle differences wrap round."""
        symbols, grid, layout = self.symbols, self.grid, self.input_map.slots
        near, far = grid.ends.T
        angle = symbols.take(va, near) - symbols.take(va, far)
        ends = [symbols.take(vm, near), symbols.take(vm, far)]
        cos, sin = ends[0] * ends[1] * symbols.cos(angle), ends[0] * ends[1] * symbols.sin(angle)
        p, q = [], []
        for end, turn in ((0, sin), (1, -sin)):
            (own_g, own_b), (g, b) = self._admittance(3 * end), self._admittance(1 + end)
            p.append(ends[end] * ends[end] * own_g + cos * g + turn * b)
            q.append(turn * g - cos * b - ends[end] * ends[end] * own_b)
        sizes = [p[end] * p[end] + q[end] * q[end] for end in (0, 1)]
        currents = [sizes[end] / (ends[end] * ends[end]) for end in (0, 1)]
        wraps = 2 * np.pi * np.round((near_va[near] - near_va[far]) / (2 * np.pi))
        rest_p, rest_q = self._rests(vm, symbols.join(p), symbols.join(q))
        computed = symbols.join([vm, rest_p, rest_q, *p, *q, *sizes, *currents, angle - wraps])
        nodes, branches = np.arange(grid.nodes), np.arange(len(near))
        places = [layout.node(kind, nodes) for kind in (kernel.VM, kernel.REST_P, kernel.REST_Q)]
        places += [layout.branch(kind, branches) for kind in range(kernel.BRANCH_SLOTS)]
        source = np.arange(self.input_map.size)
        source[np.concatenate(places)] = self.input_map.size + np.arange(sum(map(len, places)))
        self.slots = symbols.take(symbols.join([self.slots, computed]), source)

    def balances(self) -> tuple[Vector, Vector]:
        """Return the active mismatch at free nodes, and the reactive one where no machine holds the voltage."""
        return self.node(kernel.REST_P, np.arange(self.grid.free)), self.node(
            kernel.REST_Q, np.flatnonzero(~self.grid.held)
        )

    def _admittance(self, entry: int) -> tuple[Vector, Vector]:
        change, fixed = self.input_map.change_of_branch, self.grid.admittance[:, entry]
        return (
            self.read(LinearForms.of(change + 2 * entry * (change > 0), np.sign(change) * 1.0, fixed.real)),
            self.read(
                LinearForms.of(change + (2 * entry + 1) * (change > 0), np.sign(change) * 1.0, fixed.imag)
            ),
        )

    def _rests(self, vm: Vector, p: Vector, q: Vector) -> tuple[Vector, Vector]:
        grid, count = self.grid, self.grid.ends.size
        incidence = sparse.csr_array(
            (np.ones(count), (grid.ends.T.ravel(), np.arange(count))), shape=(grid.nodes, count)
        )
        nodes, slots = self.input_map.varied_shunts
        g, b = (
            self.read(LinearForms(nodes, slots + part, np.ones(len(nodes)), fixed))
            for part, fixed in enumerate((grid.shunt.real, grid.shunt.imag))
        )
        rest_p = self.symbols.times(incidence, p) + vm * vm * g - self.node(kernel.P)
        rest_q = self.symbols.times(incidence, q) - vm * vm * b - self.node(kernel.Q)
        if grid.zip_share.any():
            ip, zp, iq, zq = grid.zip_share.T
            rest_p = rest_p + self.node(kernel.DEMAND_P) * ((vm - 1) * ip + (vm * vm - 1) * zp)
            rest_q = rest_q + self.node(kernel.DEMAND_Q) * (
                (vm - 1) * (iq * ~grid.held) + (vm * vm - 1) * (zq * ~grid.held)
            )
        return rest_p, rest_q
