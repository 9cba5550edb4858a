"""The limits of a solved net, read afresh from its own tables.

Nothing here uses the Grid or the Limits that a search works from, so that a limit which those miss or misread
is still found. A limit on a live element whose value is unknown counts as broken without bound.
"""

from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Bool, Float, Int
from ..network.elements import SIDES, Net, bus_rows, flags, label, numbers
from .capability import CapabilityCurve, read_curves
from .limits import TOLERANCE_PU, Violation
from .solved_tables import (
    apparent_power_mva,
    fused_buses,
    is_live,
    is_supplied,
    live_terminals,
    loading_percent,
    result_column,
)

# The kind of a machine, such as "gen" or "dcline_from", and its row.
Machine = tuple[str, int]


class _Reading(NamedTuple):
    """Some quantities and their limits, which are infinite where there is none."""

    value: Float
    low: Float
    high: Float


class _Columns(NamedTuple):
    """A quantity's limits for all rows of a table, and how to read its present values."""

    values: Callable[[], Float]
    low: Float
    high: Float


class _Rule(NamedTuple):
    """One kind of limit, on some elements."""

    owner: Callable[[int], str]  # names the element at a position of the reading
    quantity: str
    read: Callable[[], _Reading]  # from the net's present results
    unit: float  # one p.u., in the quantity's unit
    is_set_point: bool = False  # a set point at its bound is no binding limit


class _Supplier(NamedTuple):
    """An element that supplies reactive power: ``sign`` times a column of its table's results."""

    name: Callable[[], str]
    table: str
    row: int
    column: str
    sign: float
    low_mvar: float
    high_mvar: float
    curve: CapabilityCurve | None


class LimitCheck:
    """Judges the results of a net. It stays valid while only set points change and the net is solved again.

    Parameters
    ----------
    net : pandapowerNet
        A solved net.
    is_dispatch : bool
        Whether the slacks' power, the ranges of what is controllable and the fixed ratios count too.
    own_q : collection of (str, int)
        The machines that are held to their own reactive limits. The others at a bus are limited together.
    after_outage : bool
        Whether the slacks' power counts too, and a voltage that machines hold counts as a set point.
    """

    def __init__(
        self, net: Net, is_dispatch: bool = False, own_q: Collection[Machine] = (), after_outage: bool = False
    ) -> None:
        self._net = net
        self._is_dispatch = is_dispatch
        self._rules = [*self._voltages(after_outage), *self._branches(), *self._machines(set(own_q))]
        if after_outage:
            self._rules += [*self._slacks(), *self._held_voltages()]
        if is_dispatch:
            self._rules += [*self._slacks(), *self._sgen_curves(), *self._powers(), *self._steps()]
            self._rules += self._held_voltages()

    def judge(self, beyond_pu: float = TOLERANCE_PU) -> tuple[float, list[Violation]]:
        """Return the largest excess over a limit, at least 0, and the limits passed by more than `beyond_pu`."""
        worst_pu = 0.0
        violations = []
        for rule in self._rules:
            value, low, high = rule.read()
            listed_pu = max(beyond_pu, TOLERANCE_PU) if rule.is_set_point else beyond_pu
            for side, sign, limit in (("min", -1.0, low), ("max", 1.0, high)):
                limited = np.flatnonzero(~np.isinf(limit))
                excess_pu = sign * (value[limited] - limit[limited]) / rule.unit
                excess_pu[np.isnan(excess_pu)] = np.inf
                worst_pu = max(worst_pu, float(excess_pu.max(initial=0.0)))
                is_listed = excess_pu > listed_pu
                for i, excess in zip(limited[is_listed].tolist(), excess_pu[is_listed].tolist(), strict=True):
                    name = f"{rule.owner(i)} {side} {rule.quantity}"
                    violations.append(Violation(name, float(value[i]), float(limit[i]), excess))
        if self._is_dispatch:
            ratios = list(self._ratio_violations())
            worst_pu = max([worst_pu, *(row.violation for row in ratios)])
            violations += [row for row in ratios if row.violation > beyond_pu]
        return worst_pu, violations

    def _rule(
        self,
        table: str,
        quantity: str,
        applies: Bool,
        reading: _Columns,
        unit: float,
        is_set_point: bool = False,
    ) -> Iterator[_Rule]:
        """Yield a rule for the rows to which it applies and that have a limit, if there are any."""
        rows = np.flatnonzero(applies & (np.isfinite(reading.low) | np.isfinite(reading.high)))
        if not len(rows):
            return
        low = reading.low[rows]
        high = reading.high[rows]
        yield _Rule(
            owner=lambda position: label(self._net, table, rows[position]),
            quantity=quantity,
            read=lambda: _Reading(reading.values()[rows], low, high),
            unit=unit,
            is_set_point=is_set_point,
        )

    def _stated(self, table: str, column: str, values: Callable[[], Float] | None = None) -> _Columns:
        """Return a column's min_ and max_ columns, with its results unless other values are given."""
        low = numbers(self._net, table, f"min_{column}", -np.inf)
        high = numbers(self._net, table, f"max_{column}", np.inf)
        return _Columns(values or partial(result_column, self._net, table, column), low, high)

    # Voltages and branches

    def _voltages(self, held_are_set_points: bool) -> Iterator[_Rule]:
        net = self._net
        is_held = self._is_held() if held_are_set_points else np.zeros(len(net.bus), bool)
        for table, live in (("bus", is_supplied(net)), ("gen", is_live(net, "gen"))):
            buses = np.arange(len(net.bus)) if table == "bus" else bus_rows(net, table)
            stated = self._stated(table, "vm_pu", partial(self._vm_pu, buses))
            low = np.where(stated.low > 0, stated.low, -np.inf)  # pandapower writes 0 for none
            rule = partial(self._rule, table, "vm_pu", reading=stated._replace(low=low), unit=1.0)
            yield from rule(live & ~is_held[buses])
            yield from rule(live & is_held[buses], is_set_point=True)

    def _is_held(self) -> Bool:
        """Return whether a machine holds each bus's voltage."""
        net = self._net
        node_of_bus = fused_buses(net)
        ends = (("ext_grid", "bus"), ("gen", "bus"), ("dcline", "from_bus"), ("dcline", "to_bus"))
        buses = [bus_rows(net, table, column)[flags(net, table, "in_service")] for table, column in ends]
        return np.isin(node_of_bus, node_of_bus[np.concatenate(buses)])

    def _vm_pu(self, buses: Int) -> Float:
        return result_column(self._net, "bus", "vm_pu")[buses]

    def _branches(self) -> Iterator[_Rule]:
        net = self._net
        for table in SIDES:
            if not len(net[table]):
                continue
            live = live_terminals(net, table)
            live_sides = np.count_nonzero(live, axis=0)
            if table != "impedance":
                loading = self._up_to(table, "loading_percent", partial(loading_percent, net, table, live))
                yield from self._rule(table, "loading_percent", live_sides > 0, loading, unit=100.0)
            if table == "trafo3w":
                continue
            apparent = self._up_to(table, "s_mva", partial(self._s_mva, table, live))
            yield from self._rule(table, "s_mva", live_sides > 0, apparent, unit=net.sn_mva)

            angle = self._stated(table, "angle_degree", partial(self._angle_degree, table))
            low = np.where(angle.low > -180, angle.low, -np.inf)
            high = np.where(angle.high < 180, angle.high, np.inf)
            angle = angle._replace(low=low, high=high)
            yield from self._rule(table, "angle_degree", live_sides == len(live), angle, unit=np.degrees(1.0))

    def _up_to(self, table: str, column: str, values: Callable[[], Float]) -> _Columns:
        """Return an upper limit alone, for which zero means none."""
        high = numbers(self._net, table, f"max_{column}", 0.0)
        return _Columns(values, np.full(len(high), -np.inf), np.where(high > 0, high, np.inf))

    def _s_mva(self, table: str, live: Bool) -> Float:
        return np.asarray(np.where(live, apparent_power_mva(self._net, table), 0.0).max(axis=0))

    def _angle_degree(self, table: str) -> Float:
        va_degree = result_column(self._net, "bus", "va_degree")
        near, far = (va_degree[bus_rows(self._net, table, f"{side}_bus")] for side in SIDES[table])
        return np.asarray((near - far + 180) % 360 - 180)

    # Reactive power

    def _machines(self, own_q: set[Machine]) -> Iterator[_Rule]:
        """Yield the reactive limits of the machines, summed over those that share a bus's reactive power."""
        net = self._net
        node_of_bus = fused_buses(net)
        groups: dict[int | Machine, list[_Supplier]] = {}
        for table, side in (("ext_grid", ""), ("gen", ""), ("dcline", "to"), ("dcline", "from")):
            kind = f"{table}_{side}" if side else table
            bus_column = f"{side}_bus" if side else "bus"
            nodes = node_of_bus[bus_rows(net, table, bus_column)].tolist()
            for supplier in self._suppliers(table, side, is_live(net, table, bus_column)):
                machine = (kind, supplier.row)
                groups.setdefault(machine if machine in own_q else nodes[supplier.row], []).append(supplier)
        yield from self._reactive_rule(list(groups.values()))

    def _sgen_curves(self) -> Iterator[_Rule]:
        net = self._net
        suppliers = self._suppliers("sgen", "", is_live(net, "sgen") & flags(net, "sgen", "controllable"))
        yield from self._reactive_rule([[supplier] for supplier in suppliers if supplier.curve is not None])

    def _suppliers(self, table: str, side: str, chosen: Bool) -> Iterator[_Supplier]:
        """Yield some rows of a table. `side` is the end of a dcline, whose results count what it draws."""
        net = self._net
        column = f"q_{side}_mvar" if side else "q_mvar"
        _, low, high = self._stated(table, column)
        curves = read_curves(net, table)
        for row in np.flatnonzero(chosen).tolist():
            name = partial(_supplier_name, net, table, row, side)
            sign = -1.0 if side else 1.0
            yield _Supplier(name, table, row, column, sign, low[row], high[row], curves.get(row))

    def _reactive_rule(self, groups: list[list[_Supplier]]) -> Iterator[_Rule]:
        limited = [group for group in groups if any(_has_limit(supplier) for supplier in group)]
        if limited:
            yield _Rule(
                owner=lambda position: " + ".join(supplier.name() for supplier in limited[position]),
                quantity="q_mvar",
                read=partial(self._reactive_reading, limited),
                unit=self._net.sn_mva,
            )

    def _reactive_reading(self, groups: list[list[_Supplier]]) -> _Reading:
        """Return each group's Q and its limits, with the curves read at the P that is delivered."""
        columns: dict[tuple[str, str], Float] = {}

        def result(supplier: _Supplier, column: str) -> float:
            key = (supplier.table, column)
            if key not in columns:
                columns[key] = result_column(self._net, supplier.table, column)
            return float(columns[key][supplier.row])

        reading = _Reading(np.zeros(len(groups)), np.zeros(len(groups)), np.zeros(len(groups)))
        for position, group in enumerate(groups):
            for supplier in group:
                reading.value[position] += supplier.sign * result(supplier, supplier.column)
                if supplier.curve is None:
                    reading.low[position] += supplier.low_mvar
                    reading.high[position] += supplier.high_mvar
                else:
                    p_mw = result(supplier, "p_mw")
                    reading.low[position] += supplier.curve.low_at(p_mw)
                    reading.high[position] += supplier.curve.high_at(p_mw)
        return reading

    def _ratio_violations(self) -> Iterator[Violation]:
        net = self._net
        for table in ("gen", "sgen", "ext_grid", "load", "storage"):
            if "q_mvar_per_mw" not in net[table].columns:
                continue
            ratio = numbers(net, table, "q_mvar_per_mw")
            q_mvar = result_column(net, table, "q_mvar")
            p_mw = result_column(net, table, "p_mw")
            for row in np.flatnonzero(np.isfinite(ratio) & is_live(net, table)).tolist():
                wanted_mvar = float(ratio[row] * p_mw[row])
                excess_pu = float(abs(q_mvar[row] - wanted_mvar) / net.sn_mva)
                name = f"{label(net, table, row)} q_mvar_per_mw"
                yield Violation(
                    name, float(q_mvar[row]), wanted_mvar, np.inf if np.isnan(excess_pu) else excess_pu
                )

    # What a dispatch decides

    def _slacks(self) -> Iterator[_Rule]:
        net = self._net
        for table in ("ext_grid", "gen"):
            is_slack = flags(net, table, "slack", table == "ext_grid")
            if net.user_pf_options.get("distributed_slack"):
                is_slack |= flags(net, table, "slack_weight")
            stated = self._stated(table, "p_mw")
            yield from self._rule(table, "p_mw", is_slack & is_live(net, table), stated, net.sn_mva)

    def _powers(self) -> Iterator[_Rule]:
        """Yield the ranges of the controllable powers, on what the results say is delivered."""
        net = self._net
        rule = partial(self._rule, unit=net.sn_mva, is_set_point=True)
        free = is_live(net, "gen") & flags(net, "gen", "controllable", True) & ~flags(net, "gen", "slack")
        yield from rule("gen", "p_mw", free, self._stated("gen", "p_mw"))

        for table in ("sgen", "load", "storage"):
            free = is_live(net, table) & flags(net, table, "controllable")
            has_curve = np.isin(np.arange(len(free)), list(read_curves(net, table)))
            yield from rule(table, "p_mw", free, self._stated(table, "p_mw"))
            yield from rule(table, "q_mvar", free & ~has_curve, self._stated(table, "q_mvar"))

        both_ends_live = is_live(net, "dcline", "from_bus") & is_live(net, "dcline", "to_bus")
        stated = self._stated("dcline", "p_mw", self._dcline_sent_mw)
        stated = stated._replace(low=np.where(np.isinf(stated.low), -stated.high, stated.low))
        yield from rule("dcline", "p_mw", both_ends_live & flags(net, "dcline", "controllable", True), stated)

    def _held_voltages(self) -> Iterator[_Rule]:
        """Yield the voltage set points, which runpp gives up at a reactive limit if the net's options say so."""
        net = self._net
        if not net.user_pf_options.get("enforce_q_lims"):
            return
        for table, bus_column, column in (
            ("gen", "bus", "vm_pu"),
            ("dcline", "from_bus", "vm_from_pu"),
            ("dcline", "to_bus", "vm_to_pu"),
        ):
            set_pu = numbers(net, table, column)
            held = _Columns(partial(self._vm_pu, bus_rows(net, table, bus_column)), set_pu, set_pu)
            live = is_live(net, table, bus_column)
            yield from self._rule(table, f"held {column}", live, held, unit=1.0, is_set_point=True)

    def _dcline_sent_mw(self) -> Float:
        """Return what each dcline draws at its sending end; negative if that is its to end."""
        net = self._net
        forward = result_column(net, "dcline", "p_from_mw")
        backward = -result_column(net, "dcline", "p_to_mw")
        return np.where(numbers(net, "dcline", "p_mw") > 0, forward, backward)

    def _steps(self) -> Iterator[_Rule]:
        """Yield the ranges of the controllable taps and shunts."""
        net = self._net
        rule = partial(self._rule, unit=1.0, is_set_point=True)
        for table in ("trafo", "trafo3w"):
            free = flags(net, table, "controllable")
            if not free.any():
                continue
            position = partial(numbers, net, table, "tap_pos")
            free &= live_terminals(net, table).any(axis=0) & ~np.isnan(position())
            low = numbers(net, table, "tap_min", -np.inf)
            high = numbers(net, table, "tap_max", np.inf)
            yield from rule(table, "tap_pos", free, _Columns(position, low, high))

        free = is_live(net, "shunt") & flags(net, "shunt", "controllable")
        stated = self._stated("shunt", "step", partial(numbers, net, "shunt", "step"))
        yield from rule("shunt", "step", free, stated._replace(low=np.zeros(len(free))))


def _has_limit(supplier: _Supplier) -> bool:
    return supplier.curve is not None or supplier.low_mvar > -np.inf or supplier.high_mvar < np.inf


def _supplier_name(net: Net, table: str, row: int, side: str) -> str:
    return f"{label(net, table, row)} {side}" if side else label(net, table, row)
