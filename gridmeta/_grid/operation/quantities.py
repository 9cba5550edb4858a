"""What costs and limits are stated on (powers, losses and voltages), as linear forms over the kernel's slots.

The batched power flow and the AC equations fill the same slots, so one form serves numbers and symbols alike.
"""

import numpy as np
from scipy import sparse

from ..._core.arrays import Bool, Int
from ..network.model import Grid
from ..powerflow import kernel
from ..powerflow.flows import LOSSY_TABLES, MACHINE_KEYS
from ..powerflow.input_map import InputMap, present_values
from ..powerflow.slots import LinearForms
from .control_groups import OWN_Q_KEYS
from .costs import Power
from .limits import Limits
from .own_q import OwnQ

_NO_ECHO = 0  # a slot of a node, and so never one of an input


class Quantities:
    """Builds the linear forms for an InputMap that echoes its inputs.

    By default, `own_q` is that of a net in which no cost depends on a machine's Q.
    """

    def __init__(self, input_map: InputMap, limits: Limits, own_q: OwnQ | None = None) -> None:
        self.own_q = own_q or OwnQ(limits)
        self._size = input_map.size
        self.limits = limits
        self.grid = input_map.grid
        self.slots = input_map.slots
        inputs = [(key, row) for key, rows in input_map.inputs for row in rows.tolist()]
        self._echo_slots = dict(zip(inputs, input_map.slots.echo.tolist(), strict=True))

    def is_live(self, powers: list[Power]) -> Bool:
        """Return whether each power's element is in service and has a supply."""
        tables = {power.table for power in powers}
        nodes = {
            table: self.grid.nodes_of(table, "from_bus" if table == "dcline" else "bus") for table in tables
        }
        return np.array([nodes[power.table][power.row] >= 0 for power in powers], dtype=bool)

    def powers(self, powers: list[Power]) -> LinearForms:
        """Return live elements' powers in MW or Mvar, each in its own sign. A load's is that at 1 p.u."""
        positions_by_key: dict[str, list[int]] = {}
        for position, power in enumerate(powers):
            positions_by_key.setdefault(power.key, []).append(position)

        forms = LinearForms.zeros(len(powers))
        for key, positions in positions_by_key.items():
            rows = np.array([powers[position].row for position in positions])
            of_column = self._column(key, rows)
            forms = forms.plus(_spread(of_column, np.array(positions), len(powers)))
        return forms

    def losses_mw(self) -> LinearForms:
        """Return one form: the power that enters all branches and dclines at their ends."""
        grid = self.grid
        no_branches = np.empty(0, int)
        branches = np.concatenate([grid.source.branches_of.get(table, no_branches) for table in LOSSY_TABLES])
        at_both_ends = [[kernel.FLOW_P], [kernel.FLOW_P + 1]]
        into_branches = LinearForms.of(self.slots.branch(at_both_ends, branches[branches >= 0]))
        dcline_ends = np.flatnonzero(np.isin(grid.machines.table, ["dcline_from", "dcline_to"]))
        into_dclines = self.slots.machine_p(dcline_ends).scaled(-1.0)
        return LinearForms.stack([into_branches, into_dclines]).summed().scaled(grid.base_mva)

    def deviations_pu(self) -> LinearForms:
        """Return vm - 1 at each bus whose voltage no machine holds."""
        nodes = self.grid.node_of_bus[load_buses(self.grid)]
        return LinearForms.of(self.slots.node(kernel.VM, nodes), 1.0, -1.0)

    def _column(self, key: str, rows: Int) -> LinearForms:
        """Return some rows of a column of powers, such as "gen.q_mvar"."""
        table, column = key.split(".")
        if table == "dcline":  # it draws what the machine at its from end supplies
            return self._machines("dcline_from", rows, column).scaled(-self.grid.base_mva)
        if table in ("gen", "ext_grid"):
            return self._machines(table, rows, column).scaled(self.grid.base_mva)
        # Any other power is either an input or a constant.
        echo = np.array([self._echo_slots.get((key, row), _NO_ECHO) for row in rows.tolist()])
        is_input = echo != _NO_ECHO
        constant = np.where(is_input, 0.0, present_values(self.grid, key, rows))
        return LinearForms.of(echo, np.where(is_input, 1.0, 0.0), constant)

    def _machines(self, kind: str, rows: Int, column: str) -> LinearForms:
        """Return what some machines supply, in p.u."""
        machines = self.grid.machines_of(kind)[rows]
        if column == "p_mw":
            return self.slots.machine_p(machines)
        return self.machine_q_pu(machines)

    def machine_q_pu(self, machines: Int) -> LinearForms:
        """Return what some machines supply: their own Q, or their share of the rest."""
        own_q = self.own_q
        is_own = own_q.is_own[machines]
        share = np.where(is_own, 0.0, own_q.share[machines])
        offset = np.where(is_own, 0.0, own_q.offset_pu[machines])
        shared = self.shared_q_pu(self.grid.machines.node[machines]).scaled(share, offset)
        return shared.plus(self._own_q_pu(machines)) if is_own.any() else shared

    def shared_q_pu(self, nodes: Int) -> LinearForms:
        """Return the Q of each of these nodes, less that of the machines which have their own."""
        of_all = self.slots.node_q(nodes)
        own = np.flatnonzero(self.own_q.is_own)
        if not len(own):
            return of_all
        entries = (np.ones(len(own)), (self.grid.machines.node[own], np.arange(len(own))))
        at_node = sparse.csr_array(entries, shape=(self.grid.nodes, len(own)))[nodes]
        own_forms = self._own_q_pu(own)
        terms = (at_node @ own_forms.matrix(self._size)).tocoo()
        of_own = LinearForms(terms.row, terms.col, terms.data, at_node @ own_forms.offset)
        return of_all.plus(of_own.scaled(-1.0))

    def _own_q_pu(self, machines: Int) -> LinearForms:
        """Return the Q of machines that have their own, as an input or as a multiple of P; zero for others."""
        table = self.grid.machines.table
        row = self.grid.machines.row
        key_of_kind = {kind: key for key, kind in OWN_Q_KEYS.items()}
        echo = np.full(len(machines), _NO_ECHO)
        weight = np.zeros(len(machines))
        for position in np.flatnonzero(self.own_q.is_control[machines]):
            machine = machines[position]
            echo[position] = self._echo_slots[key_of_kind[table[machine]], row[machine]]
            weight[position] = MACHINE_KEYS[table[machine]].sign / self.grid.base_mva
        ratio = np.nan_to_num(self.own_q.q_mvar_per_mw[machines])
        return LinearForms.of(echo, weight).plus(self.slots.machine_p(machines).scaled(ratio))


def load_buses(grid: Grid) -> Bool:
    """Return whether each bus has a supply, and no machine that holds its voltage."""
    nodes = grid.node_of_bus
    return (nodes >= 0) & ~grid.held[nodes]


def _spread(forms: LinearForms, positions: Int, count: int) -> LinearForms:
    """Return `count` forms: the given ones at these positions, and zero at the others."""
    offset = np.bincount(positions, forms.offset, count).astype(float)
    return LinearForms(positions[forms.row], forms.slot, forms.weight, offset)
