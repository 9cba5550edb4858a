"""Refuse a net that cannot be solved as it stands, naming every culprit."""

from collections.abc import Iterator

import numpy as np
import pandapower

from ..._core.arrays import Bool
from ..._core.errors import InputError, listing
from .elements import Net, bus_rows, flags, label, numbers

_UNSUPPORTED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc", "load_dc", "source_dc")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_WINDINGS = ("hv", "mv", "lv")
_FINITE = {
    "bus": (),
    "line": ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"),
    "trafo": ("vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "shift_degree"),
    "trafo3w": (
        *(f"{kind}_{side}_percent" for kind in ("vk", "vkr") for side in _WINDINGS),
        *("pfe_kw", "i0_percent", "shift_mv_degree", "shift_lv_degree"),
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
_POSITIVE = {
    "bus": ("vn_kv",),
    "line": ("length_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "parallel", "df"),
    "trafo3w": tuple(name for side in _WINDINGS for name in (f"sn_{side}_mva", f"vn_{side}_kv")),
    "impedance": ("sn_mva",),
    "motor": ("cos_phi", "efficiency_percent"),
    "gen": ("vm_pu",),
    "ext_grid": ("vm_pu",),
    "xward": ("vm_pu",),
    "dcline": ("vm_from_pu", "vm_to_pu"),
}
_IMPEDANCE = {
    "line": ("r_ohm_per_km", "x_ohm_per_km"),
    "trafo": ("vk_percent", "vk_percent"),
    "impedance": ("rft_pu", "xft_pu"),
    "xward": ("r_ohm", "x_ohm"),
}


def validate(net: Net, unsupported: bool = True) -> None:
    """`unsupported=False` lets a sound net pass that has devices which gridmeta does not model."""
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(
            f"Expected a pandapower net, not {type(net).__name__}. For a file, call read_network first."
        )
    faults = list(_unsupported(net)) if unsupported else []
    faults += [fault for table in _FINITE if len(net[table]) for fault in _faults(net, table)]
    refuse(faults or list(_missing_slack(net)))


def refuse(faults: list[str]) -> None:
    if faults:
        raise InputError("\n".join(faults))


def blame(net: Net, table: str, culprits: Bool, complaint: str) -> Iterator[str]:
    """Yield one sentence about all the culprits of a table, if there are any."""
    if culprits.any():
        yield f"{listing(label(net, table, int(row)) for row in np.flatnonzero(culprits))}: {complaint}."


def _unsupported(net: Net) -> Iterator[str]:
    for table in _UNSUPPORTED:
        if table in net and len(net[table]):
            remedy = "FACTS devices and DC grids are not modelled. Take them out of service, or use runpp"
            yield from blame(net, table, flags(net, table, "in_service", True), remedy)
    for option in ("distributed_slack", "tdpf"):
        if net.user_pf_options.get(option):
            yield f"The option {option} is not modelled. Remove it from net.user_pf_options, or use runpp."
    if not 0 < net.sn_mva < np.inf:
        yield f"net.sn_mva is {net.sn_mva}. Give a base power above 0."


def _faults(net: Net, table: str) -> Iterator[str]:
    if not net[table].index.is_unique:
        yield from blame(
            net, table, net[table].index.duplicated(), "the index is used twice. Renumber the rows"
        )
        return
    for column in _BUS_COLUMNS if net.bus.index.is_unique else ():
        if column in net[table].columns:
            yield from blame(
                net, table, bus_rows(net, table, column) < 0, f"{column} is not in net.bus. Mend it"
            )
    live = flags(net, table, "in_service", True)
    for column in _FINITE[table]:
        missing = ~np.isfinite(numbers(net, table, column))
        yield from blame(net, table, live & missing, f"{column} is missing or infinite. Give a number")
    for column in _POSITIVE.get(table, ()):
        values = numbers(net, table, column)
        yield from blame(
            net, table, live & ~((values > 0) & (values < np.inf)), f"{column} must be a number above 0"
        )
    if table in _IMPEDANCE:
        zero = np.hypot(*(numbers(net, table, column) for column in _IMPEDANCE[table])) == 0
        yield from blame(
            net, table, live & zero, "the impedance is zero. Give one, or use a closed bus-bus switch"
        )
    if table == "trafo":
        resistive = np.abs(numbers(net, table, "vkr_percent")) > np.abs(numbers(net, table, "vk_percent"))
        yield from blame(net, table, live & resistive, "vkr_percent exceeds vk_percent. Mend either")
    if table in ("trafo", "trafo3w", "shunt"):
        yield from _missing_steps(net, table)


def _missing_steps(net: Net, table: str) -> Iterator[str]:
    """pandapower silently invents values for a position that its table lacks."""
    kind, column, source = ("step", "step", "shunt") if table == "shunt" else ("tap", "tap_pos", "trafo")
    tabulated, source = flags(net, table, f"{kind}_dependency_table"), f"{source}_characteristic_table"
    if tabulated.any():
        listed = [numbers(net, source, name) for name in ("id_characteristic", "step") if source in net]
        known = set(zip(*listed, strict=True))
        wanted = zip(numbers(net, table, "id_characteristic_table"), numbers(net, table, column), strict=True)
        missing = (
            tabulated & np.array([step not in known for step in wanted]) & flags(net, table, "in_service")
        )
        yield from blame(
            net, table, missing, f"net.{source} has no row for its {column}. Add one, or move it"
        )


def _missing_slack(net: Net) -> Iterator[str]:
    bus_is_live = flags(net, "bus", "in_service", True)
    for table in ("ext_grid", "gen"):
        slack = flags(net, table, "slack", table == "ext_grid") & flags(net, table, "in_service", True)
        if bus_is_live[bus_rows(net, table)[slack]].any():
            return
    yield "The net has no slack. Put an ext_grid, or a gen with slack=True, in service on a bus in service."
