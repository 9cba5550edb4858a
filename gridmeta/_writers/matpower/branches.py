"""The matrix `branch`: every two-port of pandapower's model, with its limits.

A MATPOWER branch has a ratio N = TAP exp(j SHIFT), a series admittance y and a charging susceptance b::

    Yff = (y + j b/2) / |N|^2      Yft = -y / conj(N)
    Ytf = -y / N                   Ytt = y + j b/2

What that leaves of Yff and Ytt, such as a transformer's iron losses, becomes a shunt at the bus.
"""

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Complex, Float, Int
from ..._core.errors import InputError
from ..._grid.network.elements import SIDES, Net, numbers
from ..._grid.network.empty import empty_network
from ..._grid.network.model import Grid
from ..._grid.network.validate import blame
from ..._grid.operation.emergency import emergency_limits, has_emergency_limit
from ..._readers.matpower.tables import filled_table
from .buses import BusNumbers
from .rounding import rounded

_TWO_ENDED_TABLES = ("line", "trafo", "impedance")
# To MATPOWER, an angle limit of a full turn is none.
_FULL_TURN_DEGREE = 360.0
# MATPOWER takes two limits of 0 for none, so equal angles are written as this narrow range.
_NARROWEST_DEGREE = 1e-9
# Admittances that differ by less than this share differ by rounding alone.
_ROUNDING = 1e-12


def branch_table(grid: Grid, buses: BusNumbers, unseen: list[str]) -> pd.DataFrame:
    """Return MATPOWER's columns, and the admittances `from_shunt` and `to_shunt` in p.u. for the buses.

    The order is lines, transformers and impedances, each with their rows out of service, and then the live
    windings of three-winding transformers, xwards and switches with an impedance.
    """
    net = grid.net
    live = _circuits(grid).assign(
        F_BUS=buses.of_node[grid.ends[:, 0]],
        T_BUS=buses.of_node[grid.ends[:, 1]],
        BR_STATUS=1,
        ANGMIN=-_FULL_TURN_DEGREE,
        ANGMAX=_FULL_TURN_DEGREE,
    )
    parts = [_two_ended(grid, buses, table, live, unseen) for table in _TWO_ENDED_TABLES if len(net[table])]
    if len(net.trafo3w):
        parts.append(_windings(grid, live, unseen))
    for table in ("xward", "switch"):
        branches = grid.source.branches_of.get(table, np.empty(0, int))
        parts.append(live.iloc[branches[branches >= 0]])
    filled_parts = [part for part in parts if len(part)]
    return pd.concat(filled_parts, ignore_index=True) if filled_parts else live


def _two_ended(
    grid: Grid, buses: BusNumbers, table: str, live: pd.DataFrame, unseen: list[str]
) -> pd.DataFrame:
    """Return the branches of one table, indexed by the position of their rows."""
    net = grid.net
    branches = grid.terminals(table).branches[0]
    is_live = branches >= 0
    from_bus, to_bus = (buses.of_elements(table, f"{side}_bus") for side in SIDES[table])

    part = live.iloc[branches[is_live]].set_axis(np.flatnonzero(is_live))
    if not is_live.all():
        idle = _idle_circuits(net, table, np.flatnonzero(~is_live))
        idle = idle.assign(F_BUS=from_bus[idle.index], T_BUS=to_bus[idle.index], BR_STATUS=0)
        part = pd.concat([piece for piece in (part, idle) if len(piece)] or [part]).sort_index()
    rows = part.index.to_numpy()
    is_left_out = ~np.isin(np.arange(len(branches)), rows)
    unseen += blame(net, table, is_left_out, "left out, being out of service and without a sound impedance")
    is_averaged = np.isin(np.arange(len(branches)), rows[~part.is_reciprocal.to_numpy(bool)])
    unseen += blame(net, table, is_averaged, "both directions get the mean of their two admittances")

    # Behind an open switch a branch ends at a node of its own, and does not tie its buses' angles.
    is_closed = (from_bus[rows] == part.F_BUS) & (to_bus[rows] == part.T_BUS)
    low = numbers(net, table, "min_angle_degree", -np.inf)[rows]
    high = numbers(net, table, "max_angle_degree", np.inf)[rows]
    high = np.where((low == 0) & (high == 0), _NARROWEST_DEGREE, high)
    part["ANGMIN"] = np.where(is_closed, np.maximum(low, -_FULL_TURN_DEGREE), -_FULL_TURN_DEGREE)
    part["ANGMAX"] = np.where(is_closed, np.minimum(high, _FULL_TURN_DEGREE), _FULL_TURN_DEGREE)

    for column, rating_mva in _ratings_mva(grid, table, unseen).items():
        part[column] = _lowest_rating(rating_mva)[rows]
    if table == "trafo":
        part["TAP"] = part.TAP.replace(0.0, 1.0)
    return part


def _windings(grid: Grid, live: pd.DataFrame, unseen: list[str]) -> pd.DataFrame:
    """Return a branch for each live winding, each with the limit of its own terminal."""
    branches = grid.terminals("trafo3w").branches
    is_live = branches >= 0
    ratings_mva = _ratings_mva(grid, "trafo3w", unseen)
    lacks_winding = np.asarray(~is_live.all(axis=0))
    unseen += blame(grid.net, "trafo3w", lacks_winding, "windings out of service are left out")
    is_limited = _lowest_rating(np.vstack(list(ratings_mva.values()))) > 0
    unseen += blame(grid.net, "trafo3w", is_limited, "each winding's limit holds at the star point too")
    part = live.iloc[branches[is_live]]
    ratings = {column: rating_mva[is_live] for column, rating_mva in ratings_mva.items()}
    return part.assign(TAP=part.TAP.replace(0.0, 1.0), **ratings)


def _ratings_mva(grid: Grid, table: str, unseen: list[str]) -> dict[str, Float]:
    """Return RATE_A and RATE_C at each terminal, shape (sides, rows). They are 0 where the net states none."""
    net = grid.net
    columns = ("max_s_mva", "max_loading_percent")
    normal = _limits_mva(grid, table, *(numbers(net, table, column) for column in columns))
    emergency = _limits_mva(grid, table, *(emergency_limits(net, table, column) for column in columns))
    has_emergency = np.any([has_emergency_limit(net, table, column) for column in columns], axis=0)

    if table != "impedance" and grid.loading_percent_per_pu(table).by_current:
        no_limit = np.zeros(len(net[table]))
        percent = np.fmin(numbers(net, table, columns[1]), emergency_limits(net, table, columns[1]))
        on_current = np.isfinite(_limits_mva(grid, table, no_limit, percent).min(axis=0))
        complaint = "the limit on current becomes one on apparent power, which is the same only at 1 p.u"
        unseen += blame(net, table, on_current, complaint)
    return {
        "RATE_A": np.where(np.isfinite(normal), normal, 0.0),
        "RATE_C": np.where(has_emergency & np.isfinite(emergency), emergency, 0.0),
    }


def _limits_mva(grid: Grid, table: str, max_s_mva: Float, max_percent: Float) -> Float:
    """Return the power that both limits allow at each terminal at 1 p.u., shape (sides, rows)."""
    limits_mva = np.full((len(SIDES[table]), len(max_s_mva)), np.inf)
    if table != "impedance":
        with np.errstate(divide="ignore", invalid="ignore"):
            of_loading = max_percent / grid.loading_percent_per_pu(table).percent_per_pu * grid.base_mva
        limits_mva = np.where(of_loading > 0, of_loading, np.inf)
    if table != "trafo3w":
        limits_mva = np.minimum(limits_mva, np.where(max_s_mva > 0, max_s_mva, np.inf))
    return limits_mva


def _lowest_rating(ratings_mva: Float) -> Float:
    """Return the lowest in each column, where 0 is none."""
    lowest_mva = np.where(ratings_mva > 0, ratings_mva, np.inf).min(axis=0)
    return np.where(np.isfinite(lowest_mva), lowest_mva, 0.0)


# From admittances to MATPOWER's parameters


def _circuits(grid: Grid) -> pd.DataFrame:
    """Return the parameters of each live branch. `is_reciprocal` says whether they are exact."""
    y_ff, y_ft, y_tf, y_tt = grid.admittance.T
    # An impedance may differ between its directions by more than a turn of the angle, which no ratio does.
    is_reciprocal: Bool = np.isclose(np.abs(y_ft), np.abs(y_tf), rtol=_ROUNDING, atol=0)
    mean = (y_ft + y_tf) / 2
    y_ff = np.where(is_reciprocal, y_ff, y_ff + y_ft - mean)
    y_tt = np.where(is_reciprocal, y_tt, y_tt + y_tf - mean)
    y_ft = np.where(is_reciprocal, y_ft, mean)
    y_tf = np.where(is_reciprocal, y_tf, mean)

    ratio = np.sqrt(np.abs(y_tt / y_ff))
    shift_rad = _shifts_rad(y_ft, y_tf, grid.source.shift_rad)
    series = -y_tf * ratio * np.exp(1j * shift_rad)
    at_from = y_ff * ratio**2 - series
    at_to = y_tt - series
    charging = (at_from + at_to).imag
    size = np.abs(series)

    impedance = rounded(1 / series, 1 / size)
    shift_degree = np.degrees(shift_rad).round(12)
    is_plain = (np.abs(ratio - 1) < _ROUNDING) & (shift_degree == 0)
    return pd.DataFrame(
        {
            "BR_R": impedance.real,
            "BR_X": impedance.imag,
            "BR_B": rounded(charging, size),
            "TAP": np.where(is_plain, 0.0, ratio),
            "SHIFT": shift_degree,
            "from_shunt": rounded((at_from - 0.5j * charging) / ratio**2, size),
            "to_shunt": rounded(at_to - 0.5j * charging, size),
            "is_reciprocal": is_reciprocal,
        }
    )


def _shifts_rad(y_ft: Complex, y_tf: Complex, stated_rad: Float) -> Float:
    """Return each phase shift. Only an impedance hides one in its admittances: Yft / Ytf = exp(2j SHIFT)."""
    hidden_rad = np.angle(y_ft / y_tf * np.exp(-2j * stated_rad)) / 2
    is_hidden = np.abs(hidden_rad) > _ROUNDING
    # Half a turn more with the opposite impedance is the same branch. Take the one that is not negative.
    impedance = -1 / (y_tf * np.exp(1j * hidden_rad))
    is_negative = impedance.real + impedance.imag < 0
    hidden_rad = np.where(is_negative, hidden_rad - np.copysign(np.pi, hidden_rad), hidden_rad)
    return np.where(is_hidden, stated_rad + hidden_rad, stated_rad)


def _idle_circuits(net: Net, table: str, rows: Int) -> pd.DataFrame:
    """Return the parameters of branches that are out of service, for those that have sound data."""
    try:
        grid = Grid(_energised(net, table, rows))
    except InputError:
        if len(rows) == 1:
            return pd.DataFrame(index=rows[:0])
        # Halving finds the faulty rows without a conversion for each sound one.
        halves = [_idle_circuits(net, table, half) for half in np.array_split(rows, 2)]
        return pd.concat(halves)
    return _circuits(grid).iloc[grid.terminals(table).branches[0]].set_axis(rows)


def _energised(net: Net, table: str, rows: Int) -> Net:
    """Return a net of only these branches, in service, with a slack at each of their buses."""
    part = empty_network()
    for name in ("sn_mva", "f_hz", "user_pf_options", "trafo_characteristic_table", "characteristic"):
        if name in net:
            part[name] = net[name]
    part[table] = net[table].iloc[rows].assign(in_service=True)
    ends = np.unique([part[table][f"{side}_bus"] for side in SIDES[table]])
    part["bus"] = net.bus.loc[ends].assign(in_service=True)
    slacks = {"bus": ends, "vm_pu": 1.0, "va_degree": 0.0, "slack_weight": 1.0, "in_service": True}
    part["ext_grid"] = filled_table(part.ext_grid, slacks)
    return part
