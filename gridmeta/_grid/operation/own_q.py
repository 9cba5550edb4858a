"""Which of the machines at one node have a reactive power of their own.

The power flow gives only the node's sum, and as a rule the machines share it by their ranges. That will not do for
a machine whose Q has a cost, a fixed ratio to its P or a capability curve.
"""

from collections.abc import Collection

import numpy as np

from ..._core.arrays import Bool, Float
from ..network.elements import numbers
from ..powerflow.slots import reactive_shares
from .costs import Power
from .limits import Limits

# The kind of machine whose power each priced table's cost is on.
_MACHINE_KINDS = {"gen": "gen", "ext_grid": "ext_grid", "dcline": "dcline_from"}


class OwnQ:
    """Sorts the machines into those whose Q is a control, those whose Q follows their P, and the sharing ones.

    The sharing machines supply the rest of their node's Q, so each node keeps at least one.

    Parameters
    ----------
    limits : Limits
    priced : collection of Power
        The powers that have a cost.

    Attributes
    ----------
    is_control : ndarray of bool, shape (machines,)
    q_mvar_per_mw : ndarray of shape (machines,)
        NaN unless the machine's Q follows its P.
    is_own : ndarray of bool, shape (machines,)
        Either of the two.
    share, offset_pu : ndarray of shape (machines,)
        A sharing machine supplies ``share * rest + offset_pu``.
    """

    def __init__(self, limits: Limits, priced: Collection[Power] = ()) -> None:
        grid = limits.grid
        node = grid.machines.node
        ratio = _ratios(limits)
        has_ratio = np.isfinite(ratio)
        matters = has_ratio | _has_reactive_cost(limits, priced)
        matters[list(limits.machine_curves)] = True

        # Where it matters for all, the rest goes to the widest range, and if possible not to a fixed ratio.
        q_range = limits.sharing_range_pu()
        by_preference = np.lexsort((q_range.low - q_range.high, has_ratio, matters))
        _, first_at_node = np.unique(node[by_preference], return_index=True)
        self.is_own: Bool = matters
        self.is_own[by_preference[first_at_node]] = False

        self.is_control: Bool = self.is_own & ~has_ratio
        self.q_mvar_per_mw: Float = np.where(self.is_own, ratio, np.nan)
        group = np.where(self.is_own, grid.nodes + np.arange(len(node)), node)
        self.share, self.offset_pu = reactive_shares(group, q_range.low, q_range.high)


def _ratios(limits: Limits) -> Float:
    """Return each machine's `q_mvar_per_mw`, or NaN."""
    machines = limits.grid.machines
    ratio = np.full(len(machines.node), np.nan)
    for table in ("gen", "ext_grid"):
        of_table = machines.table == table
        ratio[of_table] = numbers(limits.grid.net, table, "q_mvar_per_mw")[machines.row[of_table]]
    return np.where(np.isfinite(ratio), ratio, np.nan)


def _has_reactive_cost(limits: Limits, priced: Collection[Power]) -> Bool:
    machines = limits.grid.machines
    has_cost = np.zeros(len(machines.node), bool)
    for table, kind in _MACHINE_KINDS.items():
        rows = [power.row for power in priced if power.key == f"{table}.q_mvar"]
        has_cost |= (machines.table == kind) & np.isin(machines.row, rows)
    return has_cost
