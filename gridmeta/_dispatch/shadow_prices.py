"""From the program's multipliers to a price for each limit that the user stated.

One limit may be several bounds of the program: both ends of a line, the segments of a curve, or a control's bound
and its cost's span. Their multipliers add up. One bound may also be several limits, as where fused buses have the
same max_vm_pu. Those gain only if all are relaxed, and share the price equally.
"""

from collections import defaultdict

import numpy as np

from .._core.arrays import Float, Int
from .._grid.network.elements import label
from .._grid.operation.capability import has_curve
from .._grid.operation.constraints import GroupRows
from .._grid.operation.control_groups import LEAST_FORWARD_MW
from .._grid.operation.costs import Power
from .._grid.operation.limit_groups import stated_range
from .._grid.operation.limits import Violation
from .multipliers import Multipliers
from .nonsmooth_costs import NonsmoothCost, Span
from .opf import OptimalPowerFlow
from .regions import OperatingPoint, Regions
from .zones import zone_name

# A control or a power this near to a bound is at it; a power counts in typical demands. Ipopt ends slightly inside
# its bounds, the more so the lower their price, so with less the cheap ones would be missed.
_AT_BOUND = 1e-5
# The step of a cost's one-sided slope, in typical demands. A longer one bends with a valve's sine, and a shorter
# one is lost in rounding.
_SLOPE_STEP = 1e-8
# The direction in which each side of a range is relaxed.
_OUTWARD = {"min": -1.0, "max": 1.0}
# The table and the end of each kind of machine, in the order in which the final check names a node's machines.
_MACHINE_KINDS = {
    "ext_grid": ("ext_grid", ""),
    "gen": ("gen", ""),
    "dcline_to": ("dcline", "to"),
    "dcline_from": ("dcline", "from"),
}


class ShadowPrices:
    """The fall of the objective per unit by which each limit is relaxed, in the limit's own unit.

    Attributes
    ----------
    by_name : dict of float
        The prices above zero, by the names that the final check gives the limits.
    set_points : list of Violation
        The priced bounds of controls, which that check does not list.
    is_unbounded : bool
        Whether only the stand-in for a missing bound keeps a power from gaining more.
    """

    def __init__(
        self, opf: OptimalPowerFlow, regions: Regions, optimum: OperatingPoint, multipliers: Multipliers
    ) -> None:
        self._opf = opf
        self._net = opf.grid.net
        self._optimum = optimum
        self._multipliers = multipliers
        self._prices: defaultdict[str, float] = defaultdict(float)
        self._at_bounds: list[Violation] = []
        self.is_unbounded = False

        for side in _OUTWARD:
            self._add_voltages(side)
            self._add_controls(side)
        self._add_constraints()
        self._add_built_in_ratios()
        self._add_nonlinear_limits(regions)
        for term, span, multiplier in zip(
            regions.nonsmooth, optimum.region.spans, multipliers.spans, strict=True
        ):
            self._add_span(term, span, multiplier)

        self.by_name = {name: float(price) for name, price in self._prices.items() if price > 0}
        self.set_points = [row for row in self._at_bounds if row.constraint in self.by_name]

    # Bounds on variables

    def _add_voltages(self, side: str) -> None:
        """Share each node's price between the buses and gens that state its tightest limit."""
        grid = self._opf.grid
        limits = self._opf.limits
        gain = -_OUTWARD[side] * self._multipliers.node_vm
        allowed = self._opf.constraints.node_vm_pu
        tightest = allowed.low if side == "min" else allowed.high

        names_at: defaultdict[int, list[str]] = defaultdict(list)
        for group in limits.groups:
            if group.quantity != "vm_pu":
                continue
            nodes = (grid.node_of_bus if group.table == "bus" else grid.nodes_of("gen"))[group.rows]
            stated = group.low if side == "min" else group.high
            binds = (gain[nodes] > 0) & np.isfinite(stated) & (stated == tightest[nodes])
            for row, node in zip(group.rows[binds].tolist(), nodes[binds].tolist(), strict=True):
                names_at[node].append(limits.name(group, row, side))
        for node, names in names_at.items():
            self._share(gain[node], names)

    def _add_controls(self, side: str) -> None:
        controls = self._opf.controls
        x = self._optimum.x
        bound = controls.low if side == "min" else controls.high
        is_stand_in = controls.lacks_low if side == "min" else controls.lacks_high
        unit = np.where(controls.is_power, self._opf.typical_mw, 1.0)
        gain = np.maximum(-_OUTWARD[side] * self._multipliers.controls, 0.0)

        is_at_bound = (np.abs(x - bound) <= _AT_BOUND * unit) & ~controls.is_integer & ~controls.is_voltage
        is_at_bound &= ~controls.is_held
        self.is_unbounded |= bool((is_at_bound & is_stand_in).any())
        for position in np.flatnonzero(is_at_bound & ~is_stand_in).tolist():
            row = self._control_limit(position, side, float(x[position]), float(bound[position]))
            if row is not None:
                self._prices[row.constraint] += gain[position]
                self._at_bounds.append(row)

    def _control_limit(self, position: int, side: str, value: float, bound: float) -> Violation | None:
        """Return the limit that a control's bound stands for, if the net states one."""
        control = self._opf.controls.each[position]
        owner = label(self._net, control.table, control.row)
        if control.key == "dcline.q_from_mvar":
            # Its limits are on what it supplies, and the control is what it draws.
            other_side = "max" if side == "min" else "min"
            return Violation(f"{owner} from {other_side} q_mvar", -value, -bound, 0.0)
        if control.key == "dcline.p_mw" and abs(bound) <= LEAST_FORWARD_MW:  # its direction is held
            return None

        is_injection = control.table != "dcline" and control.column in ("p_mw", "q_mvar")
        if is_injection and f"{side}_{control.column}" not in self._net[control.table].columns:
            follows_curve = control.column == "q_mvar" and has_curve(self._net, control.table)[control.row]
            if not follows_curve:  # it stays as it is, for want of limits
                return None
        return Violation(f"{owner} {side} {control.column}", value, bound, 0.0)

    # Rows

    def _add_constraints(self) -> None:
        first = 0
        for part in self._opf.constraints.parts:
            count = len(part.group.rows)
            multipliers = self._multipliers.constraints[first : first + count]
            first += count
            for position in np.flatnonzero(multipliers).tolist():
                side = "min" if multipliers[position] > 0 else "max"
                self._prices[self._row_name(part, position, side)] += (
                    abs(multipliers[position]) / part.group.unit
                )

    def _row_name(self, part: GroupRows, position: int, side: str) -> str:
        group = part.group
        row = int(group.rows[position])
        if part.limit_names is not None:
            return part.limit_names[position]
        if group.table != "machines":
            return self._opf.limits.name(group, row, side)

        # The rows are nodes; or, beside a machine with its own Q, the first of the machines that are meant.
        node_of = self._opf.grid.machines.node
        is_own = self._opf.own_q.is_own
        if part.names is not None and is_own[row]:
            return f"{self._machines_label(np.array([row]))} {side} q_mvar"
        node = row if part.names is None else node_of[row]
        return f"{self._machines_label(np.flatnonzero((node_of == node) & ~is_own))} {side} q_mvar"

    def _machines_label(self, chosen: Int) -> str:
        machines = self._opf.grid.machines
        labels = []
        for kind, (table, end) in _MACHINE_KINDS.items():
            of_kind = chosen[machines.table[chosen] == kind]
            for row in sorted(machines.row[of_kind].tolist()):
                labels.append(f"{label(self._net, table, row)} {end}".rstrip())
        return " + ".join(labels)

    def _add_built_in_ratios(self) -> None:
        """Price the ratios that define a machine's Q, and so have no row.

        A Mvar more from that machine has its own cost, and spares the others at its node as a Mvar less of demand.
        """
        opf = self._opf
        machines = opf.grid.machines
        for machine in np.flatnonzero(np.isfinite(opf.own_q.q_mvar_per_mw)).tolist():
            reactive = Power(str(machines.table[machine]), int(machines.row[machine]), "q_mvar")
            owner = label(self._net, reactive.table, reactive.row)
            own_cost = self._prices[f"{owner} max q_mvar"] - self._prices[f"{owner} min q_mvar"]
            if reactive in opf.position_of:
                own_cost += self._multipliers.powers[opf.position_of[reactive]]
            spared = self._multipliers.reactive_demand[machines.node[machine]]
            self._prices[f"{owner} q_mvar_per_mw"] = abs(own_cost - spared)

    def _add_nonlinear_limits(self, regions: Regions) -> None:
        first = 0
        for term in regions.nonsmooth:
            for curve in term.curves:
                lines = self._multipliers.curve_lines[first : first + len(term.corners)]
                self._prices[curve.limit.name] += lines.sum()
                first += len(term.corners)
        factors = self._opf.constraints.nonlinear_power_factors
        for factor, multiplier in zip(factors, self._multipliers.ratios, strict=True):
            self._prices[factor.name] += abs(multiplier)

    # Powers with a non-smooth cost

    def _add_span(self, term: NonsmoothCost, span: Span, multiplier: float) -> None:
        """Price the limits at which a power's span ends. Any other end is a corner of its cost, which is held.

        The multipliers go by the cost's slope within the span, whereas a relaxed limit pays the slope beyond it.
        """
        power = self._opf.powers[term.position]
        bound_names = {side: f"{term.name} {side} {power.column}" for side in _OUTWARD}
        rise = multiplier + self._prices[bound_names["min"]] - self._prices[bound_names["max"]]
        for side, end in zip(_OUTWARD, span, strict=True):
            if abs(self._optimum.powers[term.position] - end) > _AT_BOUND * self._opf.typical_mw:
                continue
            names = self._zones_beyond(term, side, end)
            stated = stated_range(self._net, power.table, power.column)
            if end == (stated.low if side == "min" else stated.high)[power.row]:
                names.append(bound_names[side])
            gain = -_OUTWARD[side] * (rise + self._slope_change(term, span, side, end))
            self._share(max(gain, 0.0), names)

    def _zones_beyond(self, term: NonsmoothCost, side: str, end: float) -> list[str]:
        """Name the zone that begins where a span ends, if there is one."""
        zones: Float = self._opf.zones.get(term.position, np.empty((0, 2)))
        starts, ends = zones.T
        near_edges = ends if side == "min" else starts
        return [zone_name(term.name, start, stop) for start, stop in zones[near_edges == end]]

    def _slope_change(self, term: NonsmoothCost, span: Span, side: str, end: float) -> float:
        """Return the objective's slope beyond the end of a span, less the slope that the program has within it."""
        step = _OUTWARD[side] * _SLOPE_STEP * self._opf.typical_mw
        # The valve points count from min_p_mw. They move with that limit, and so stay as cheap at it.
        valves_move = side == "min" and term.valve is not None and term.valve.min_p_mw == end
        beyond = np.diff(term.cost(np.array([end, end + step]), with_curved=not valves_move))[0] / step
        within = np.diff(term.cost(np.array([end - step, end])))[0] / step if span.low < span.high else 0.0
        return float(self._opf.weights.cost * (beyond - within))

    def _share(self, price: float, names: list[str]) -> None:
        for name in names:
            self._prices[name] = price / len(names)
