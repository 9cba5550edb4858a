"""The branches of an AC block: their flows as mapped functions, in a form that suits each one's impedance."""

from typing import NamedTuple

import casadi
import numpy as np

from ..._core.arrays import Bool, Complex, Float, Int
from ..._programs.nonlinear import Expression, NonlinearBuilder
from ..network.model import Grid
from ..network.pandapower_internals import Y_FF, Y_FT, Y_TF, Y_TT
from ..powerflow.input_map import InputMap
from .ac_equations import Admittance, BranchVoltages, EndFlow, branch_flows
from .casadi_symbols import CasadiSymbols

# A branch is stiff if its admittance is above this, in p.u. of the base power or of the largest demand. Rounding
# blurs a flow by the admittance times the machine epsilon, and the optimality conditions by far more, so with a
# higher value Ipopt misses its tolerances. A lower one adds variables that it does not need.
_STIFF_ADMITTANCE = 1e4
# The rows of a stiff branch are voltages times this. With less, Ipopt's tolerance would leave the split between
# parallel couplers open; with more, rounding alone would exceed it.
_DROP_WEIGHT = 1e5

# A branch's results are the `EndFlow` of each end, and then the angle across it. The angle is one of its arguments
# too, but as a result it keeps the nodes' angles out of the limits' rows, which are then quicker to differentiate.
_END_QUANTITIES = len(EndFlow._fields)
_RESULTS = 2 * _END_QUANTITIES + 1


class ChainMatrix(NamedTuple):
    """``V_to = a V_from + b I_from`` and ``I_to = c V_from + d I_from``, with both currents into the branch."""

    a: Complex
    b: Complex
    c: Complex
    d: Complex

    @staticmethod
    def of(admittance: Complex) -> "ChainMatrix":
        """Convert admittance matrices of shape (branches, 4). The large terms cancel first, and so exactly."""
        mutual = admittance[:, Y_FT]
        a_less_one = -(admittance[:, Y_FF] + mutual) / mutual
        c = admittance[:, Y_TF] + admittance[:, Y_TT] + admittance[:, Y_TT] * a_less_one
        return ChainMatrix(a=1 + a_less_one, b=1 / mutual, c=c, d=admittance[:, Y_TT] / mutual)


def is_stiff(grid: Grid) -> Bool:
    """Return whether each branch's impedance is so near zero that its voltages hardly tell its flow."""
    largest_demand_pu = np.abs(grid.demand).max() or 1.0
    return np.abs(grid.admittance[:, Y_FT]) > _STIFF_ADMITTANCE * min(largest_demand_pu, 1.0)


class AcBranches:
    """Adds the flows of one state's branches to a program.

    An ordinary branch's flows follow from its voltages, as in `AcEquations`. Across a stiff one, such as a coupler,
    that would multiply a tiny difference by a huge admittance. There the power S that enters at the from end is a
    variable, and with the branch's `ChainMatrix` and ``I_from = conj(S / V_from)`` two rows require::

        V_to = a V_from + b I_from

    Both forms state the same physics. A branch whose tap is an input always has the first.

    Attributes
    ----------
    at_from, at_to : EndFlow
        Of all branches.
    angle : Expression
        The angle across each branch.
    stiff : ndarray of int
        The branches with variables of their own: first the P of each, and then the Q.
    """

    def __init__(
        self,
        builder: NonlinearBuilder,
        name: str,
        input_map: InputMap,
        voltages: BranchVoltages,
        tapped_admittances: list[Admittance],
    ) -> None:
        """`name` is that of the stiff branches' variables and rows, and the admittances are `tapped_branches`'."""
        self._builder = builder
        self._symbols = CasadiSymbols()
        self._admittance = input_map.grid.admittance
        self._voltages = voltages

        tapped = tapped_branches(input_map)
        self.stiff: Int = np.setdiff1d(np.flatnonzero(is_stiff(input_map.grid)), tapped)
        ordinary = np.setdiff1d(np.arange(len(self._admittance)), np.append(tapped, self.stiff))
        groups = [self._add_ordinary(ordinary)]
        if len(tapped):
            groups.append(self._add_tapped(tapped, tapped_admittances))
        if len(self.stiff):
            groups.append(self._add_stiff(name))

        position_of_branch = np.argsort(np.concatenate([ordinary, tapped, self.stiff]))
        columns = [
            self._symbols.take(self._symbols.join(list(parts)), position_of_branch)
            for parts in zip(*groups, strict=True)
        ]
        self.at_from = EndFlow._make(columns[:_END_QUANTITIES])
        self.at_to = EndFlow._make(columns[_END_QUANTITIES:-1])
        self.angle = columns[-1]

    def stiff_flows(self, from_voltage: Complex, to_voltage: Complex) -> Float:
        """Return the values of the variables, given the voltages at the ends of the stiff branches."""
        chain = ChainMatrix.of(self._admittance[self.stiff])
        current = (to_voltage - chain.a * from_voltage) / chain.b
        power = from_voltage * current.conj()
        return np.concatenate([power.real, power.imag])

    def _add_ordinary(self, branches: Int) -> list[Expression]:
        constants = _real_and_imaginary(list(self._admittance[branches].T))
        return self._builder.add_mapped(_flows_from_voltages, self._voltages_at(branches), constants)

    def _add_tapped(self, branches: Int, admittances: list[Admittance]) -> list[Expression]:
        parts = [part for entry in admittances for part in entry]
        return self._builder.add_mapped(_flows_from_voltages, self._voltages_at(branches) + parts)

    def _add_stiff(self, name: str) -> list[Expression]:
        p = self._builder.add_variables(name, len(self.stiff))
        q = self._builder.add_variables(name, len(self.stiff))
        constants = _real_and_imaginary(list(ChainMatrix.of(self._admittance[self.stiff])))
        results = self._builder.add_mapped(
            _flows_from_power, [*self._voltages_at(self.stiff), p, q], constants
        )
        flows = results[:_RESULTS]
        drop_mismatch = self._symbols.join(results[_RESULTS:])
        self._builder.add_rows(name, _DROP_WEIGHT * drop_mismatch, low=0.0, high=0.0)
        return flows

    def _voltages_at(self, branches: Int) -> list[Expression]:
        return [self._symbols.take(column, branches) for column in self._voltages]


def tapped_branches(input_map: InputMap) -> Int:
    """Return the branches whose admittances follow an input."""
    return np.flatnonzero(input_map.change_of_branch)


def _real_and_imaginary(columns: list[Complex]) -> list[Float]:
    return [part for column in columns for part in (column.real, column.imag)]


def _pairs(parts: tuple[Expression, ...]) -> list[Admittance]:
    """Undo `_real_and_imaginary`."""
    return [Admittance(real, imaginary) for real, imaginary in zip(parts[::2], parts[1::2], strict=True)]


def _flows_from_voltages(
    vm_from: Expression, vm_to: Expression, angle: Expression, *admittance_parts: Expression
) -> list[Expression]:
    """Return one branch's results."""
    voltages = BranchVoltages(vm_from, vm_to, angle)
    at_from, at_to = branch_flows(CasadiSymbols(), voltages, _pairs(admittance_parts))
    return [*at_from, *at_to, angle]


def _flows_from_power(
    vm_from: Expression,
    vm_to: Expression,
    angle: Expression,
    p: Expression,
    q: Expression,
    *chain_parts: Expression,
) -> list[Expression]:
    """Return one stiff branch's results, and then both parts of ``a V_from + b I_from - V_to``.

    A phasor is a column of its real and its imaginary part here, and V_from is real.
    """
    a, b, c, d = (casadi.blockcat([[real, -imag], [imag, real]]) for real, imag in _pairs(chain_parts))
    from_voltage = casadi.vertcat(vm_from, 0)
    from_current = casadi.vertcat(p, -q) / vm_from
    to_voltage = vm_to * casadi.vertcat(casadi.cos(angle), -casadi.sin(angle))
    to_current = c @ from_voltage + d @ from_current
    mismatch = a @ from_voltage - to_voltage + b @ from_current

    p_to = casadi.dot(to_voltage, to_current)
    q_to = to_voltage[1] * to_current[0] - to_voltage[0] * to_current[1]
    return [*EndFlow.of(p, q, vm_from), *EndFlow.of(p_to, q_to, vm_to), angle, *casadi.vertsplit(mismatch)]
