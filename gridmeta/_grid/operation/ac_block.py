"""One state of a network within a nonlinear program, which may hold many: one for each outage or time step."""

from functools import partial

import numpy as np

from ..._core.arrays import Complex, Float, Int
from ..._programs.nonlinear import Expression, NonlinearBuilder
from ..network.pandapower_internals import mismatch_floor_pu
from ..powerflow.input_map import InputMap
from ..powerflow.kernel_layout import VM_SET
from ..powerflow.slots import LinearForms
from ..powerflow.starts import ColdStarts
from .ac_branches import AcBranches, tapped_branches
from .ac_equations import AcEquations
from .ac_start import unloaded_magnitudes
from .casadi_symbols import CasadiSymbols
from .constraints import LimitConstraints
from .l_index import indexed_nodes
from .limit_groups import Range
from .limits import TOLERANCE_PU
from .symbols import replaced

# The blocks of variables.
ANGLES = "voltage angles"
MAGNITUDES = "voltage magnitudes"
ABOVE_LIMITS = "above limits"
BELOW_LIMITS = "below limits"
SLACK_POWER = "distributed slack"
# The blocks of both variables and rows.
STIFF_BRANCHES = "stiff branches"
L_INDEX = "l-index"
_DROPS = "voltage drops"
# The blocks of rows.
ACTIVE_BALANCE = "active balance"
REACTIVE_BALANCE = "reactive balance"
LIMITS = "limits"

# Currents are divided by the voltage, so it must stay clear of zero. A higher floor could cut off the
# least-violating point of a badly overloaded net.
_LEAST_VM_PU = 0.05
# A limit is tightened by the rounding of the power flow that checks it, less this, which the check's own tolerance
# covers. With more, the two errors together could break the limit; with none, every net's optimum would move.
_COVERED_ROUNDING_PU = TOLERANCE_PU / 10
# The most that a limit is tightened, as a share of its range. Beyond that, the check is too blurred to satisfy.
_MAX_TIGHTENING = 1e-3
# A row is divided by the L-index. Any load at all gives a higher one.
_LEAST_L_INDEX = 1e-8


class AcBlock:
    """Adds a network's voltages, power balances and limits to a program, under names with a prefix.

    The variables are the angle va of each node but the slacks, in radians, and the magnitude vm of each node
    whose voltage no machine holds, in p.u. With the branch flows P_ij and Q_ij of `AcEquations`, the rows are::

        active balance     sum_j P_ij + g_i vm_i^2 + demand_i(vm_i) - generation_i = 0    where va is a variable
        reactive balance   sum_j Q_ij - b_i vm_i^2 + demand_i(vm_i) - generation_i = 0    where vm is a variable
        limits             low <= quantity <= high

    All are in p.u. Raising the bound of a balance is the same as lowering the node's demand, so the price of
    demand there, per MW or Mvar, is ``-dual / base_mva``.

    If the grid distributes its slack, that power s is a variable, and every node has an active balance, which
    equals the node's weight times s.

    Voltage limits are bounds on the magnitudes, and a held voltage is bounded by whoever supplies that input.
    A limit that no variable can change gets no row either, and is left to the final check.
    Stiff branches add variables and rows of their own; see `AcBranches`. They blur any power flow that checks the
    result, so the limits are then tightened by that blur: some 2e-6 p.u. for an impedance of 1e-9 p.u.

    An elastic block may break its limits. All of them, voltages included, are then rows
    ``low <= quantity - above + below <= high``, with variables above, below >= 0.

    Parameters
    ----------
    builder : NonlinearBuilder
    prefix : str
        Tells this block from the others in the program.
    input_map : InputMap
        The network, and which of its set points are inputs. Blocks may share one.
    inputs : Expression or ndarray
        A value for each input, in its column's unit: any mix of variables, parameters and numbers.
    constraints : LimitConstraints
        The limits, over the slots of `input_map`.
    dcline_forward : Expression or ndarray, optional
        The direction of each dcline whose power is an input; see `CasadiSymbols`.
    elastic : bool
    slack_va : Expression, optional
        The angles of the slack nodes in radians, in place of the net's and of any among the inputs.

    Attributes
    ----------
    vm, va : Expression
        The voltages of all nodes.
    rounding_pu : float
        How far rounding alone may keep a balance from zero.
    violation : Expression
        The sum of `above` and `below`; zero unless the block is elastic.
    active_balance_nodes, reactive_balance_nodes : ndarray of int
        The node that each row of a balance stands for. The latter are also the nodes of the magnitudes.
    constraint_of_row : ndarray of int
        The row of `constraints` that each row of the limits stands for.
    """

    def __init__(
        self,
        builder: NonlinearBuilder,
        prefix: str,
        input_map: InputMap,
        inputs: Expression,
        constraints: LimitConstraints,
        *,
        dcline_forward: Expression | None = None,
        elastic: bool = False,
        slack_va: Expression | None = None,
    ) -> None:
        self.prefix = prefix
        self.symbols = CasadiSymbols(dcline_forward)
        self._input_map = input_map
        self._grid = input_map.grid
        self._constraints = constraints
        self._cold_starts = ColdStarts(input_map)
        self._equations = AcEquations(self.symbols, input_map, self.symbols.join([inputs]))
        self.active_balance_nodes = self._equations.active_balance_nodes
        self.reactive_balance_nodes = self._equations.reactive_balance_nodes

        self._no_load_va = self._cold_starts.angles(input_map.present_features[None], loaded=False)[0]
        self.va = self._add_angles(builder, slack_va)
        self.vm = self._add_magnitudes(builder, elastic)
        self._branches = self._add_branches(builder)
        self._add_balances(builder)
        self.rounding_pu = mismatch_floor_pu(np.delete(self._grid.admittance, self._branches.stiff, axis=0))

        self.violation: Expression = 0.0
        self.constraint_of_row: Int = np.arange(len(constraints.low))
        if elastic:
            self._add_elastic_limits(builder)
        else:
            self._add_limits(builder)

    def name(self, block: str) -> str:
        """Return the program's name for one of this state's blocks, such as ACTIVE_BALANCE."""
        return f"{self.prefix}: {block}"

    def read(self, forms: LinearForms) -> Expression:
        """Return quantities of this state, such as those of `Quantities`."""
        return self._equations.read(forms)

    def add_l_index(self, builder: NonlinearBuilder) -> Expression:
        """Return a variable t that is at least this state's L-index; see `l_index`. Start it above zero.

        With variables for the drop D = V - W where no machine holds the voltage, the rows are::

            Y (V - D) = 0     at those nodes,           |D|^2 / (vm^2 s) <= s <= t     at those that are buses.

        Each bus has its own s. With t in its place, the Hessian would have a full row, and take minutes to derive.
        """
        grid = self._grid
        symbols = self.symbols
        index = builder.add_variables(self.name(L_INDEX), 1, low=_LEAST_L_INDEX)
        loads = self.reactive_balance_nodes
        if not len(loads):
            return index

        zeros = symbols.join([np.zeros(grid.nodes)])
        drop_real, drop_imag = (
            replaced(symbols, zeros, grid.nodes, loads, builder.add_variables(self.name(_DROPS), len(loads)))
            for _ in range(2)
        )
        unloaded_real = self.vm * symbols.cos(self.va) - drop_real
        unloaded_imag = self.vm * symbols.sin(self.va) - drop_imag
        size_pu = np.abs(grid.ybus).max(axis=1).toarray().ravel()
        for current in self._equations.currents(unloaded_real, unloaded_imag):
            builder.add_rows(self.name(_DROPS), symbols.take(current / size_pu, loads), low=0.0, high=0.0)

        squared = (drop_real * drop_real + drop_imag * drop_imag) / (self.vm * self.vm)
        at_buses = symbols.take(squared, np.flatnonzero(indexed_nodes(grid)))
        own = builder.add_variables(self.name(L_INDEX), at_buses.numel(), low=_LEAST_L_INDEX)
        builder.add_rows(self.name(L_INDEX), symbols.join([own - at_buses / own, index - own]), low=0.0)
        return index

    def start(self, inputs: Float, voltage: Complex | None = None) -> dict[str, Float]:
        """Return start values for this block's variables, by their names.

        They are the given voltages of all nodes, or else those of the unloaded network with these inputs.
        """
        if voltage is None:
            features = self._input_map.features(inputs[None])
            va = self._cold_starts.angles(features, loaded=False)[0]
            vm = unloaded_magnitudes(self._input_map, inputs, self.allowed_vm_pu(inputs))
            stiff_flows = np.zeros(2 * len(self._branches.stiff))
        else:
            # The limits on angles count on the same number of whole turns as in the unloaded network.
            va = self._no_load_va + np.angle(voltage * np.exp(-1j * self._no_load_va))
            vm = np.abs(voltage)
            from_nodes, to_nodes = self._grid.ends[self._branches.stiff].T
            stiff_flows = self._branches.stiff_flows(voltage[from_nodes], voltage[to_nodes])
        values = {
            self.name(ANGLES): va[: self._grid.free],
            self.name(MAGNITUDES): vm[self.reactive_balance_nodes],
        }
        if len(stiff_flows):
            values[self.name(STIFF_BRANCHES)] = stiff_flows
        return values

    def allowed_vm_pu(self, inputs: Float) -> Range:
        """Return the range of each node's magnitude: its set point where a machine holds it, or else its limits."""
        input_map = self._input_map
        slots = input_map.matrix @ input_map.features(inputs[None])[0] + input_map.offset
        set_vm = slots[input_map.slots.node(VM_SET, np.arange(self._grid.nodes))]
        limits = self._constraints.node_vm_pu
        low = np.where(self._grid.held, set_vm, np.fmax(limits.low, _LEAST_VM_PU))
        return Range(low, np.where(self._grid.held, set_vm, limits.high))

    def _add_angles(self, builder: NonlinearBuilder, slack_va: Expression | None) -> Expression:
        """Return the angles of all nodes. The slacks come last, by default with the angles that the net gives them."""
        if slack_va is None:
            if any(given.key == "ext_grid.va_degree" for given in self._input_map.inputs):
                raise ValueError("A slack's angle cannot be an input of an AC block.")
            slack_va = self._no_load_va[self._grid.free :]
        variables = builder.add_variables(self.name(ANGLES), self._grid.free)
        return self.symbols.join([variables, slack_va])

    def _add_magnitudes(self, builder: NonlinearBuilder, elastic: bool) -> Expression:
        """Return the magnitudes of all nodes: set points where a machine holds them, and otherwise variables."""
        nodes = self.reactive_balance_nodes
        if elastic:
            variables = builder.add_variables(self.name(MAGNITUDES), len(nodes), low=_LEAST_VM_PU)
        else:
            allowed = self._constraints.node_vm_pu.at(nodes)
            low = np.fmax(allowed.low, _LEAST_VM_PU)
            high = np.fmax(allowed.high, allowed.low)  # the limits of fused buses may contradict each other
            largest_impedance_pu = 1 / np.abs(self._grid.admittance).min(initial=np.inf)
            low, high = self._tightened(Range(low, high), largest_impedance_pu)
            variables = builder.add_variables(self.name(MAGNITUDES), len(nodes), low=low, high=high)
        return replaced(self.symbols, self._equations.set_vm_pu(), self._grid.nodes, nodes, variables)

    def _add_branches(self, builder: NonlinearBuilder) -> AcBranches:
        equations = self._equations
        voltages = equations.branch_voltages(self.vm, self.va)
        admittances = equations.admittances(tapped_branches(self._input_map))
        branches = AcBranches(builder, self.name(STIFF_BRANCHES), self._input_map, voltages, admittances)
        equations.set_flows(self.vm, branches.angle, self._no_load_va, branches.at_from, branches.at_to)
        return branches

    def _add_balances(self, builder: NonlinearBuilder) -> None:
        active = self._equations.active_balance()
        if self._grid.distributed_slack:
            active -= builder.add_variables(self.name(SLACK_POWER), 1) * self._grid.slack_weight
        for block, mismatch, nodes in (
            (ACTIVE_BALANCE, active, self.active_balance_nodes),
            (REACTIVE_BALANCE, self._equations.reactive_balance(), self.reactive_balance_nodes),
        ):
            labels = partial(self._node_labels, nodes)
            builder.add_rows(self.name(block), mismatch, low=0.0, high=0.0, labels=labels)

    def _add_limits(self, builder: NonlinearBuilder) -> None:
        rows = self._equations.limit_rows(self._constraints)
        kept = np.flatnonzero(builder.depends_on_variables(rows.expressions) & ~self._constraints.is_voltage)
        self.constraint_of_row = kept
        forms = self._constraints.forms
        per_pu = np.zeros(len(rows.low))
        np.maximum.at(per_pu, forms.row, np.abs(forms.weight))
        allowed = self._tightened(Range(rows.low, rows.high), per_pu).at(kept)
        builder.add_rows(
            self.name(LIMITS),
            self.symbols.take(rows.expressions, kept),
            low=allowed.low,
            high=allowed.high,
            labels=self._limit_labels,
        )

    def _tightened(self, allowed: Range, per_pu: Float | float) -> Range:
        """Return limits that hold despite rounding, for quantities that a p.u. of power moves by `per_pu`."""
        blur = per_pu * mismatch_floor_pu(self._grid.admittance)
        width = np.fmin(allowed.high - allowed.low, 1.0)
        margin = np.clip(blur - _COVERED_ROUNDING_PU, 0.0, _MAX_TIGHTENING * np.fmax(width, 0.0))
        return Range(allowed.low + margin, allowed.high - margin)

    def _add_elastic_limits(self, builder: NonlinearBuilder) -> None:
        rows = self._equations.limit_rows(self._constraints)
        above = builder.add_variables(self.name(ABOVE_LIMITS), len(rows.low), low=0.0)
        below = builder.add_variables(self.name(BELOW_LIMITS), len(rows.low), low=0.0)
        eased = rows.expressions - above + below
        builder.add_rows(self.name(LIMITS), eased, low=rows.low, high=rows.high, labels=self._limit_labels)
        self.violation = self.symbols.total(above + below)

    def _node_labels(self, nodes: Int) -> list[str]:
        return [self._grid.node_label(node) for node in nodes]

    def _limit_labels(self) -> list[str]:
        names = self._constraints.names()
        return [names[row] for row in self.constraint_of_row]
