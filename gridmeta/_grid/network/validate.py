"""Refuse a net that cannot be solved as it stands, naming every culprit."""

from collections.abc import Iterator

import numpy as np
import pandapower

from ..._core.arrays import Bool
from ..._core.errors import InputError, listing
from .elements import Net, bus_rows, flags, labels, numbers
from .options import option_faults

_UNSUPPORTED_TABLES = (
    "svc",
    "tcsc",
    "ssc",
    "vsc",
    "vsc_stacked",
    "vsc_bipolar",
    "line_dc",
    "load_dc",
    "source_dc",
)
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
# Every table that is checked, with the columns that must be finite for an element in service.
_FINITE = {
    "bus": (),
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": (
        "vk_hv_percent",
        "vk_mv_percent",
        "vk_lv_percent",
        "vkr_hv_percent",
        "vkr_mv_percent",
        "vkr_lv_percent",
        "pfe_kw",
        "i0_percent",
        "shift_mv_degree",
        "shift_lv_degree",
    ),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu"),
    "load": ("p_mw", "q_mvar", "scaling"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "motor": ("pn_mech_mw", "loading_percent", "scaling"),
    "gen": ("p_mw", "scaling"),
    "ext_grid": ("va_degree",),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm", "x_ohm"),
    "dcline": ("p_mw", "loss_percent", "loss_mw"),
}
# The columns that must also be above zero.
_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "trafo3w": ("sn_hv_mva", "vn_hv_kv", "sn_mv_mva", "vn_mv_kv", "sn_lv_mva", "vn_lv_kv"),
    "impedance": ("sn_mva",),
    "motor": ("cos_phi", "efficiency_percent"),
    "gen": ("vm_pu",),
    "ext_grid": ("vm_pu",),
    "xward": ("vm_pu",),
    "dcline": ("vm_from_pu", "vm_to_pu"),
}
# The columns that must not all be zero.
_IMPEDANCE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km"),
    "trafo": ("vk_percent",),
    "impedance": ("rft_pu", "xft_pu"),
    "xward": ("r_ohm", "x_ohm"),
}


def validate(net: Net, unsupported: bool = True) -> None:
    """Raise one InputError that lists all of a net's faults.

    `unsupported=False` lets a sound net pass that has devices which gridmeta does not model.
    """
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(
            f"Expected a pandapower net, not {type(net).__name__}. For a file, call read_network first."
        )
    faults: list[str] = []
    if unsupported:
        faults += _unsupported(net)
    for table in _FINITE:
        if len(net[table]):
            faults += _table_faults(net, table)
    refuse(faults)

    # The search for a slack relies on sound tables.
    if not _has_slack(net):
        raise InputError(
            "The net has no slack. Put an ext_grid, or a gen with slack=True, in service on a bus in service."
        )


def validate_slack_weights(net: Net) -> None:
    """Raise an InputError if an element that could share the slack has no number as its weight."""
    faults: list[str] = []
    for table in ("ext_grid", "gen", "xward"):
        is_missing = flags(net, table, "in_service", True) & ~np.isfinite(numbers(net, table, "slack_weight"))
        complaint = "slack_weight is missing or infinite. Give a number, or 0 for no share"
        faults += blame(net, table, is_missing, complaint)
    refuse(faults)


def refuse(faults: list[str]) -> None:
    """Raise an InputError with a line for each fault, if there are any."""
    if faults:
        raise InputError("\n".join(faults))


def blame(net: Net, table: str, culprits: Bool, complaint: str) -> Iterator[str]:
    """Yield one sentence about all the rows of a table at which `culprits` is true, if there are any."""
    if culprits.any():
        yield f"{listing(labels(net, table, np.flatnonzero(culprits)))}: {complaint}."


def _unsupported(net: Net) -> Iterator[str]:
    """Yield the devices, options and base power that gridmeta cannot model."""
    for table in _UNSUPPORTED_TABLES:
        if table in net and len(net[table]):
            remedy = "FACTS devices and DC grids are not modelled. Take them out of service, or use runpp"
            yield from blame(net, table, flags(net, table, "in_service", True), remedy)
    yield from option_faults(net)
    if not 0 < net.sn_mva < np.inf:
        yield f"net.sn_mva is {net.sn_mva}. Give a base power above 0."


def _table_faults(net: Net, table: str) -> Iterator[str]:
    index = net[table].index
    if not index.is_unique:
        yield from blame(net, table, index.duplicated(), "the index is used twice. Renumber the rows")
        return
    if net.bus.index.is_unique:  # otherwise buses cannot be looked up
        yield from _unknown_buses(net, table)
    yield from _bad_numbers(net, table)
    if table in ("trafo", "trafo3w", "shunt"):
        yield from _missing_steps(net, table)


def _unknown_buses(net: Net, table: str) -> Iterator[str]:
    for column in _BUS_COLUMNS:
        if column in net[table].columns:
            is_unknown = bus_rows(net, table, column) < 0
            yield from blame(net, table, is_unknown, f"{column} is not in net.bus. Mend it")


def _bad_numbers(net: Net, table: str) -> Iterator[str]:
    """Yield the faults in the values of the elements that are in service."""
    in_service = flags(net, table, "in_service", True)
    for column in _FINITE[table]:
        is_finite = np.isfinite(numbers(net, table, column))
        complaint = f"{column} is missing or infinite. Give a number"
        yield from blame(net, table, in_service & ~is_finite, complaint)

    for column in _POSITIVE.get(table, ()):
        values = numbers(net, table, column)
        is_positive = np.isfinite(values) & (values > 0)
        yield from blame(net, table, in_service & ~is_positive, f"{column} must be a number above 0")

    if table in _IMPEDANCE:
        is_zero = np.all([numbers(net, table, column) == 0 for column in _IMPEDANCE[table]], axis=0)
        complaint = "the impedance is zero. Give one, or use a closed bus-bus switch"
        yield from blame(net, table, in_service & is_zero, complaint)

    if table == "trafo":
        resistance = np.abs(numbers(net, table, "vkr_percent"))
        impedance = np.abs(numbers(net, table, "vk_percent"))
        complaint = "vkr_percent exceeds vk_percent. Mend either"
        yield from blame(net, table, in_service & (resistance > impedance), complaint)


def _missing_steps(net: Net, table: str) -> Iterator[str]:
    """Yield the elements at a position that their table lacks, for which pandapower silently invents values."""
    if table == "shunt":
        has_table = flags(net, table, "step_dependency_table")
        position_column = "step"
        source = "shunt_characteristic_table"
    else:
        has_table = flags(net, table, "tap_dependency_table")
        position_column = "tap_pos"
        source = "trafo_characteristic_table"
    if not has_table.any():
        return

    listed = set()
    if source in net:
        listed = set(
            zip(numbers(net, source, "id_characteristic"), numbers(net, source, "step"), strict=True)
        )
    ids = numbers(net, table, "id_characteristic_table")
    positions = numbers(net, table, position_column)
    is_listed = np.array([step in listed for step in zip(ids, positions, strict=True)])
    is_missing = has_table & ~is_listed & flags(net, table, "in_service")
    complaint = f"net.{source} has no row for its {position_column}. Add one, or move it"
    yield from blame(net, table, is_missing, complaint)


def _has_slack(net: Net) -> bool:
    """Return whether a slack is in service on a bus in service."""
    bus_in_service = flags(net, "bus", "in_service", True)
    for table, is_slack_by_default in (("ext_grid", True), ("gen", False)):
        is_slack = flags(net, table, "slack", is_slack_by_default) & flags(net, table, "in_service", True)
        if bus_in_service[bus_rows(net, table)[is_slack]].any():
            return True
    return False
