"""How the slack's power and the limits change with each node's injection, from the power flow's Jacobian.

Let x be all angles and then the logarithms of all magnitudes, and F = d(P, Q)/dx that of the nodes' injections.
J is the part of F that the power flow solves. For a quantity r(x), one solve gives its slope at every node::

    dr/d(P, Q) = J^-T dr/dx

So the work grows with the number of quantities, and not with that of the devices.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._core.arrays import Bool, Complex, Float, Int
from .limit_groups import LimitGroup
from .limits import Limits

# The kinds of quantity.
_SLACK_POWER, _VOLTAGE, _MACHINE_Q, _ANGLE, _FLOW = range(5)
_MOST_TERMINALS = 3
# The power flows of one factorisation have about this many slopes in all, which bounds the memory.
_SLOPES_AT_ONCE = 2_000_000


class _Quantities(NamedTuple):
    """What each quantity is, shape (quantities,). Those of a branch's terminals have a second axis."""

    kind: Int
    per_pu: Float  # the quantity's change for a p.u. of what it measures
    node: Int
    is_current: Bool  # a flow is a current, or else an apparent power
    branch: Int
    end: Int
    weight: Float  # a flow is the largest weighted one of its terminals; 0 for a terminal that is missing

    @staticmethod
    def of_kind(kind: int, per_pu: float, node: Int) -> "_Quantities":
        count = len(node)
        return _Quantities(
            kind=np.full(count, kind),
            per_pu=np.full(count, per_pu),
            node=node,
            is_current=np.zeros(count, dtype=bool),
            branch=np.zeros((count, _MOST_TERMINALS), dtype=int),
            end=np.zeros((count, _MOST_TERMINALS), dtype=int),
            weight=np.zeros((count, _MOST_TERMINALS)),
        )

    def at(self, positions: Int | Bool) -> "_Quantities":
        return _Quantities._make(field[positions] for field in self)


def has_plain_jacobian(limits: Limits) -> bool:
    """Tell whether `Sensitivities` covers a net: whether only constant powers and one slack set its state."""
    grid = limits.grid
    has_other_rules = grid.zip_share.any() or grid.enforce_q_lims or grid.distributed_slack
    return not has_other_rules and not limits.machine_curves and grid.nodes - grid.free == 1 and grid.free > 0


class Sensitivities:
    """The slopes of quantity 0, the slack's power in MW, and from 1 on those of the columns of `Limits.excess`."""

    def __init__(self, limits: Limits) -> None:
        grid = limits.grid
        self._grid = grid
        self._ybus = sparse.coo_array(grid.ybus)
        self._is_unknown: Bool = np.append(np.arange(grid.nodes) < grid.free, ~grid.held)

        parts = [_Quantities.of_kind(_SLACK_POWER, grid.base_mva, node=np.array([grid.free]))]
        for group in limits.groups:
            of_group = self._quantities_of(group)
            parts.append(of_group._replace(per_pu=-of_group.per_pu).at(np.isfinite(group.low)))
            parts.append(of_group.at(np.isfinite(group.high)))
        self._quantities = _Quantities._make(np.concatenate(fields) for fields in zip(*parts, strict=True))

    def slopes(self, voltage: Complex, chosen: Int) -> Float:
        """Return the change of some quantities per MW and then per Mvar injected, shape (n, k, 2 nodes).

        `voltage` has the shape (n, nodes), and `chosen` the shape (n, k). Slopes are NaN where the voltages are.
        """
        slopes = np.full((*chosen.shape, len(self._is_unknown)), np.nan)
        solved = np.flatnonzero(np.isfinite(voltage).all(axis=1))
        at_once = max(1, _SLOPES_AT_ONCE // (chosen.shape[1] * len(self._is_unknown)))
        for first in range(0, len(solved), at_once):
            rows = solved[first : first + at_once]
            slopes[rows] = self._slopes_pu(voltage[rows], chosen[rows]) / self._grid.base_mva
        return slopes

    def _quantities_of(self, group: LimitGroup) -> _Quantities:
        grid = self._grid
        rows = group.rows
        if group.quantity == "vm_pu":
            node_of_row = grid.node_of_bus if group.table == "bus" else grid.nodes_of(group.table)
            return _Quantities.of_kind(_VOLTAGE, 1.0, node_of_row[rows])
        if group.quantity == "q_mvar":
            return _Quantities.of_kind(_MACHINE_Q, 1.0, rows)

        kind = _ANGLE if group.quantity == "angle_degree" else _FLOW
        quantities = _Quantities.of_kind(kind, 1.0, node=np.zeros(len(rows), dtype=int))
        branches, ends = grid.terminals(group.table)
        weights = np.ones(branches.shape)
        if group.quantity == "loading_percent":
            percent_per_pu, by_current = grid.loading_percent_per_pu(group.table)
            weights = percent_per_pu / group.unit
            quantities.is_current[:] = by_current
        terminals = slice(len(branches))
        quantities.branch[:, terminals] = branches[:, rows].T
        quantities.end[:, terminals] = ends[:, rows].T
        quantities.weight[:, terminals] = np.where(branches >= 0, weights, 0.0)[:, rows].T
        return quantities

    def _slopes_pu(self, voltage: Complex, chosen: Int) -> Float:
        count, per_flow = chosen.shape
        nodes = self._grid.nodes
        flow, rank = np.indices(chosen.shape).reshape(2, -1)
        quantities = self._quantities.at(chosen.ravel())

        # What machines supply is a node's injection less its set power, so its gradient is a row of F.
        supplies: Float = np.zeros((count, 2 * nodes, per_flow))
        for kind, first_row in ((_SLACK_POWER, 0), (_MACHINE_Q, nodes)):
            is_kind = quantities.kind == kind
            supplies[flow[is_kind], first_row + quantities.node[is_kind], rank[is_kind]] = 1.0

        gradients: Float = np.zeros_like(supplies)
        is_voltage = quantities.kind == _VOLTAGE
        node = quantities.node[is_voltage]
        gradients[flow[is_voltage], nodes + node, rank[is_voltage]] = np.abs(voltage[flow[is_voltage], node])
        of_branch = np.isin(quantities.kind, (_ANGLE, _FLOW))
        positions, values = self._branch_gradients(quantities.at(of_branch), voltage, flow[of_branch])
        np.add.at(gradients, (flow[of_branch], positions, rank[of_branch]), values)

        # From here on, the flows stand one below the other.
        jacobian = self._jacobian(voltage)
        supplies = supplies.reshape(-1, per_flow)
        gradients = gradients.reshape(-1, per_flow) + jacobian.T @ supplies
        unknown = np.flatnonzero(np.tile(self._is_unknown, count))
        slopes = -supplies
        try:
            slopes[unknown] += splu(jacobian[unknown][:, unknown].T.tocsc()).solve(gradients[unknown])
        except RuntimeError:  # exactly singular
            slopes[:] = np.nan
        by_flow = slopes.reshape(count, 2 * nodes, per_flow).transpose(0, 2, 1)
        return np.asarray(by_flow * quantities.per_pu.reshape(count, per_flow, 1))

    def _branch_gradients(self, quantities: _Quantities, voltage: Complex, flow: Int) -> tuple[Int, Float]:
        """Return where in x the gradients of angles and flows are not zero, and their values; shape (4, quantities).

        The power into a branch at its end a, whose other end is b, is ``S = T_aa + T_ab``, with the terms
        ``T_ab = V_a conj(y_ab V_b)``. A current's size is ``|S| / vm_a``.
        """
        grid = self._grid
        branch = quantities.branch
        end = quantities.end
        near = grid.ends[branch, end]
        far = grid.ends[branch, 1 - end]
        admittance = grid.admittance.reshape(-1, 2, 2)
        near_voltage = voltage[flow[:, None], near]
        own = near_voltage * (admittance[branch, end, end] * near_voltage).conj()
        mutual = near_voltage * (admittance[branch, end, 1 - end] * voltage[flow[:, None], far]).conj()
        is_current = quantities.is_current[:, None]
        weight = quantities.weight / np.where(is_current, np.abs(near_voltage), 1.0)

        size = np.abs(own + mutual)
        along = weight * (own + mutual).conj() / np.where(size > 0, size, 1.0)
        by_angle = (along * 1j * mutual).real
        by_near = (along * (2 * own + mutual)).real - np.where(is_current, weight * size, 0.0)
        values = np.array([by_angle, -by_angle, by_near, (along * mutual).real])
        positions = np.array([near, far, grid.nodes + near, grid.nodes + far])

        is_angle = quantities.kind == _ANGLE
        values[:, is_angle] = np.array([1.0, -1.0, 0.0, 0.0])[:, None, None]
        terminal = np.where(is_angle, 0, (weight * size).argmax(axis=1))
        each = np.arange(len(terminal))
        return positions[:, each, terminal], values[:, each, terminal]

    def _jacobian(self, voltage: Complex) -> sparse.csr_array:
        """Return F, with a block on the diagonal for each flow.

        With the terms T and their row sums S, the injections change by ``j (diag(S) - T)`` with the angles, and
        by ``diag(S) + T`` with the logarithms of the magnitudes.
        """
        nodes = self._grid.nodes
        ybus = self._ybus
        terms = voltage[:, ybus.row] * (ybus.data * voltage[:, ybus.col]).conj()
        injections = voltage * (self._grid.ybus @ voltage.T).T.conj()
        by_angle = 1j * np.hstack([injections, -terms])
        by_magnitude = np.hstack([injections, terms])

        first = 2 * nodes * np.arange(len(voltage))[:, None]
        row = first + np.append(np.arange(nodes), ybus.row)
        column = first + np.append(np.arange(nodes), ybus.col)
        values = np.ravel([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        rows = np.ravel([row, row, row + nodes, row + nodes])
        columns = np.ravel([column, column + nodes, column, column + nodes])
        return sparse.csr_array((values, (rows, columns)), shape=(2 * voltage.size, 2 * voltage.size))
