"""The rules that hold after an outage, written as a net: its limits, and who takes up the change of power."""

import numpy as np

from ..._core.arrays import Bool, Float
from ..network.elements import Net, copy_of, flags, numbers
from ..network.validate import blame, refuse

# An emergency limit is named like the normal one, with this at the end, as in pandapower's contingency analysis.
EMERGENCY_SUFFIX = "_nminus1"
_LIMITS = {
    "bus": ("min_vm_pu", "max_vm_pu"),
    "gen": ("min_vm_pu", "max_vm_pu"),
    "line": ("max_loading_percent", "max_s_mva"),
    "trafo": ("max_loading_percent", "max_s_mva"),
    "trafo3w": ("max_loading_percent",),
    "impedance": ("max_s_mva",),
}


def emergency_net(net: Net) -> Net:
    """Return a copy whose own columns and options say what holds after an outage.

    The emergency limits stand in place of the normal ones. Fixed ratios of Q to P are gone, since a machine that
    holds its voltage cannot keep one too. If `shares_by_weights`, the copy stores distributed_slack.
    """
    emergency = copy_of(net)
    faults: list[str] = []
    for table, columns in _LIMITS.items():
        for column in columns:
            if column + EMERGENCY_SUFFIX in net[table].columns:
                is_negative = numbers(net, table, column + EMERGENCY_SUFFIX) < 0
                complaint = f"{column}{EMERGENCY_SUFFIX} is negative. Give NaN for the normal limit"
                faults += blame(net, table, is_negative, complaint)
                emergency[table][column] = emergency_limits(net, table, column)
    for table in ("bus", "gen"):
        is_crossed = numbers(emergency, table, "min_vm_pu") > numbers(emergency, table, "max_vm_pu")
        complaint = (
            f"after an outage, min_vm_pu is above max_vm_pu. Mend the columns that end in {EMERGENCY_SUFFIX}"
        )
        faults += blame(net, table, is_crossed & flags(net, table, "in_service"), complaint)
    refuse(faults)

    for table in ("gen", "sgen", "ext_grid", "load", "storage"):
        emergency[table] = emergency[table].drop(columns="q_mvar_per_mw", errors="ignore")
    if shares_by_weights(net):
        emergency["user_pf_options"] = (net.get("user_pf_options") or {}) | {"distributed_slack": True}
        emergency.gen["slack_weight"] = numbers(net, "gen", "slack_weight", 0.0)
    return emergency


def has_emergency_limit(net: Net, table: str, column: str) -> Bool:
    """Return whether each row states one. Zero, which MATPOWER and pandapower write for none, states nothing."""
    return numbers(net, table, column + EMERGENCY_SUFFIX) > 0


def emergency_limits(net: Net, table: str, column: str) -> Float:
    """Return a column of limits as it holds after an outage: the emergency limit, or else the normal one."""
    emergency = numbers(net, table, column + EMERGENCY_SUFFIX)
    return np.where(has_emergency_limit(net, table, column), emergency, numbers(net, table, column))


def unread_emergency_columns(net: Net) -> list[str]:
    """Return a note for each column that looks like an emergency limit, and is none."""
    notes = []
    for table in (*_LIMITS, "ext_grid", "sgen", "dcline"):
        known = [column + EMERGENCY_SUFFIX for column in _LIMITS.get(table, ())]
        for column in map(str, net[table].columns):
            if column.endswith(EMERGENCY_SUFFIX) and column not in known:
                notes.append(f"net.{table}.{column} is not read: after an outage, the normal limit holds.")
    return notes


def shares_by_weights(net: Net) -> bool:
    """Return whether the slack weights take up the change of power, and not the slacks alone.

    An ext_grid has a weight by default, so only that of a gen which is no slack shows that the user means them.
    """
    is_plain_gen = flags(net, "gen", "in_service") & ~flags(net, "gen", "slack")
    has_weight = numbers(net, "gen", "slack_weight", 0.0) != 0
    is_stored = bool((net.get("user_pf_options") or {}).get("distributed_slack"))
    return is_stored or bool((is_plain_gen & has_weight).any())
