"""What the user gives as `init`, turned into a voltage for each node."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandapower
import pandas as pd

from .._core.arrays import Complex, Float
from .._core.errors import InputError, listing, note, unknown
from .._core.result import Result
from .._grid.network.elements import Net
from .._grid.network.model import Grid
from .._grid.network.validate import blame, refuse
from .._grid.powerflow.input_map import InputMap
from .._grid.powerflow.starts import ColdStarts

_NAMES = ("auto", "flat", "dc", "results")
_FORMS = 'Give "auto", "flat", "dc", "results", a Result, a solved net, or a voltage in p.u. for each bus.'


class _BusVoltages(NamedTuple):
    """A value for each row of net.bus; NaN where none is given."""

    vm_pu: Float
    va_degree: Float


def given_start(grid: Grid, init: Any) -> Complex | None:
    """Return the voltages (nodes,) that `init` stands for, or None for gridmeta's own start."""
    if isinstance(init, str):
        if init not in _NAMES:
            raise unknown("init", init, _NAMES)
        if init == "auto":
            return None
        if init == "results" and not _has_results(grid.net):
            note(grid.notes, 'The net has no results to start from, so init="results" counts as "auto".')
            return None

    input_map = InputMap(grid, [])
    starts = ColdStarts(input_map)
    features = input_map.present_features[None]
    if isinstance(init, str) and init != "results":
        angle = starts.angles(features, loaded=init == "dc")[0]
        return np.where(grid.held, np.abs(grid.set_voltage), 1.0) * np.exp(1j * angle)

    given = _bus_voltages(grid.net, grid.net if isinstance(init, str) else init)
    cold = starts.voltages(features, follow_ratios=True)[0]
    return starts.completed(_at_nodes(grid, given, cold), cold)


def _has_results(net: Net) -> bool:
    return "vm_pu" in net.res_bus and bool(net.res_bus["vm_pu"].notna().any())


def _bus_voltages(net: Net, init: Any) -> _BusVoltages:
    """Read any form of `init` but a name."""
    if isinstance(init, Result):
        if init.net is None:
            raise InputError("init is a Result without a net. Give that of a load flow or a dispatch.")
        init = init.net
    if isinstance(init, pandapower.pandapowerNet):
        if not _has_results(init):
            raise InputError("init is a net without results. Solve it first, or leave init out.")
        init = init.res_bus
    if isinstance(init, Mapping):
        init = pd.Series(dict(init))

    if isinstance(init, pd.DataFrame):
        if "vm_pu" not in init.columns:
            raise InputError("init is a table without the column vm_pu. Give one like net.res_bus.")
        table = _by_bus(net, init).reindex(columns=["vm_pu", "va_degree"])
        return _BusVoltages(_as_numbers(table["vm_pu"]).real, _as_numbers(table["va_degree"]).real)

    values = _as_numbers(_by_bus(net, init) if isinstance(init, pd.Series) else init)
    if values.shape != (len(net.bus),):
        raise InputError(f"init has shape {values.shape}, and the net has {len(net.bus)} buses. {_FORMS}")
    if np.nan_to_num(values.imag).any():
        return _BusVoltages(np.abs(values), np.angle(values, deg=True))
    return _BusVoltages(values.real, np.full(len(values), np.nan))


def _by_bus(net: Net, labelled: Any) -> Any:
    """Return a table or a series in the order of net.bus."""
    strangers = [str(index) for index in labelled.index[~labelled.index.isin(net.bus.index)]]
    if strangers:
        raise InputError(
            f"init has buses that the net lacks: {listing(strangers)}. Use the index of net.bus."
        )
    if not labelled.index.is_unique:
        raise InputError("init lists a bus twice. Give each at most one voltage.")
    return labelled.reindex(net.bus.index)


def _as_numbers(values: Any) -> Complex:
    try:
        return np.asarray(values, dtype=complex)
    except (TypeError, ValueError) as error:
        raise InputError(f"init holds something other than numbers. {_FORMS}") from error


def _at_nodes(grid: Grid, given: _BusVoltages, cold: Complex) -> Complex:
    """Return the nodes' voltages, NaN where none is given. A missing angle is that of the cold start."""
    is_supplied = grid.node_of_bus >= 0
    is_unusable = (given.vm_pu <= 0) | np.isinf(given.vm_pu) | np.isinf(given.va_degree)
    complaint = "init must have a finite voltage above 0 here, or NaN for none"
    refuse(list(blame(grid.net, "bus", is_supplied & is_unusable, complaint)))
    rows = np.flatnonzero(is_supplied & ~np.isnan(given.vm_pu))
    if not len(rows):
        raise InputError(f"init has no voltage for any bus with a supply. {_FORMS}")

    nodes = grid.node_of_bus[rows]
    angle = np.radians(given.va_degree[rows])
    angle = np.where(np.isnan(angle), np.angle(cold[nodes]), angle)
    voltage = np.full(grid.nodes, np.nan, complex)
    voltage[nodes] = given.vm_pu[rows] * np.exp(1j * angle)
    return voltage
