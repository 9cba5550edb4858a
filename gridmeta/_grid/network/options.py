"""The options that a net stores in `user_pf_options`: which count, which are refused, and which get a note."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .elements import Net

# These say what the network is, or how exact its solution must be. They count in the search and in the check.
_HONOURED = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "delta",
    "delta_q",
    "distributed_slack",
    "enforce_p_lims",
    "enforce_q_lims",
    "neglect_open_switch_branches",
    "p_lim_default",
    "q_lim_default",
    "switch_rx_ratio",
    "tolerance_mva",
    "trafo3w_losses",
    "trafo_loading",
    "trafo_model",
    "voltage_depend_loads",
)
# gridmeta always works with these values, so a net that stores one of them needs no note.
_FIXED = {
    "ac": True,
    "algorithm": "nr",
    "check_connectivity": True,
    "init": "auto",
    "lightsim2grid": False,
    "max_iteration": "auto",
    "mode": "pf",
    "numba": False,
    "only_v_results": False,
    "recycle": None,
    "run_control": False,
    "tdpf": False,
}
# Another value of one of these asks for another calculation, which a note could not make up for.
_REFUSED_IF_CHANGED = ("ac", "mode", "tdpf")
_ONE_AT_A_TIME = 2  # this value of enforce_q_lims makes runpp pin only the worst machine in each round


def honoured_options(net: Net) -> dict[str, Any]:
    """Return the stored options that count."""
    options = {name: value for name, value in _stored(net).items() if name in _HONOURED}
    if "enforce_q_lims" in options:
        options["enforce_q_lims"] = bool(options["enforce_q_lims"])
    return options


@contextmanager
def stored_as(net: Net, options: dict[str, Any]) -> Iterator[None]:
    """Let the net store just these options for a while, such as its `honoured_options` during a runpp."""
    stored = _stored(net)
    net["user_pf_options"] = options
    try:
        yield
    finally:
        net["user_pf_options"] = stored


def option_faults(net: Net) -> Iterator[str]:
    """Yield a sentence for each stored option that asks for something that is not modelled."""
    for name in _REFUSED_IF_CHANGED:
        value = _stored(net).get(name)
        if value is not None and value != _FIXED[name]:
            yield (
                f"The option {name} is not modelled with the value {value!r}. "
                "Remove it from net.user_pf_options, or use runpp."
            )


def option_notes(net: Net) -> Iterator[str]:
    """Yield notes on the stored options that do not count, or not as they stand."""
    stored = _stored(net)
    unused = [name for name, value in stored.items() if name not in _HONOURED and not _is_fixed(name, value)]
    if unused:
        yield (
            f"Not used from net.user_pf_options: {', '.join(map(str, unused))}. "
            "gridmeta has its own start and iteration, and always leaves out what has no supply."
        )
    if stored.get("enforce_q_lims") == _ONE_AT_A_TIME:
        yield "The stored enforce_q_lims=2 counts as True: all machines beyond a limit are pinned at once."


def _stored(net: Net) -> dict[str, Any]:
    return net.get("user_pf_options") or {}


def _is_fixed(name: str, value: object) -> bool:
    is_plain = value is None or isinstance(value, str | int)  # a start may be an array
    return is_plain and name in _FIXED and value == _FIXED[name]
