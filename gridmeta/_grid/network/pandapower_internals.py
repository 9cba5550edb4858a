"""The one module that touches pandapower's private functions and array layout.

pandapower converts a net into a `ppc`, a dict of MATPOWER-like arrays, and that into a `ppci`, which has only
what is energised. What differs between the supported versions of pandapower is settled here too.
"""

import copy
import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from pandapower import auxiliary, build_branch, pd2ppc, powerflow, results
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeSbus import makeSbus
from pandapower.pypower.makeYbus import branch_vectors, makeYbus
from pandapower.pypower.pfsoln import pfsoln
from scipy import sparse

from ..._core.arrays import Bool, Complex, Float, Int
from ..._core.errors import InputError
from .elements import Net, flags, numbers
from .options import honoured_options, stored_as
from .sharing import share_within_limits

Ppc = dict[str, Any]

# The columns of branches' admittances: I_from = ff V_from + ft V_to, and I_to = tf V_from + tt V_to.
Y_FF = 0
Y_FT = 1
Y_TF = 2
Y_TT = 3

_RUNPP_TOLERANCE = 1e-8  # runpp's default; despite its name, tolerance_mva is compared with p.u.
_RUNPP_DEFAULTS: dict[str, Any] = {
    "algorithm": "nr",
    "calculate_voltage_angles": True,
    "init": "flat",
    "max_iteration": 30,
    "tolerance_mva": _RUNPP_TOLERANCE,
    "trafo_model": "t",
    "trafo_loading": "current",
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "check_connectivity": True,
    "voltage_depend_loads": True,
    "numba": False,  # pandapower compiles its kernels anew in every process, which takes seconds
    "lightsim2grid": False,
}
# runpp's Jacobian leaves out the slopes of ZIP loads, so it converges slowly with them: far fewer steps would
# give up on heavily loaded nets.
_MAX_ITERATIONS_WITH_ZIP = 200
# The set points that runpp clips to their limits, and the option that asks for it.
_CLIPPING_OPTIONS = {
    "sgen.q_mvar": "enforce_q_lims",
    "sgen.p_mw": "enforce_p_lims",
    "gen.p_mw": "enforce_p_lims",
}
# Before pandapower 3.4, runpp clips none of them.
_RUNPP_CLIPS = "enforce_p_lims" in inspect.signature(auxiliary._init_runpp_options).parameters
_REFUSALS = (
    UserWarning,
    ValueError,
    LookupError,
    ArithmeticError,
    TypeError,
    AttributeError,
    NotImplementedError,
)
# The tables that conversion or tabulation writes to.
_WRITTEN_TABLES = ("gen", "shunt", "trafo", "trafo3w")

# A mismatch is a sum of terms as large as the admittances, so it is uncertain by some ten times the machine
# epsilon times the largest. With less, a net with a very short line could never converge.
_ROUNDING_PER_ADMITTANCE = 2e-15
# runpp's floor is taken from single branches, whereas a node adds up several.
_RUNPP_FLOOR_MARGIN = 4
_Q_LIMIT_TOLERANCE_PU = 1e-6  # as for every limit that gridmeta checks


class Machines(NamedTuple):
    """Whatever holds a voltage: ext_grid, gen, the two ends of a dcline, an xward's source.

    Each array has an entry for each machine that is in service and has a supply. Powers are in p.u.
    """

    table: Any  # "ext_grid", "gen", "dcline_from", "dcline_to" or "xward"
    row: Int  # the position in that table
    node: Int
    p: Float
    q_min: Float  # as runpp shares reactive power: 0 for an ext_grid, and huge for no limit
    q_max: Float
    is_slack: Bool
    slack_weight: Float


class BusBranchModel:
    """The energised part of a net as runpp sees it, in per unit and in pandapower's node order.

    Attributes
    ----------
    options : dict
        runpp's options, with those that the net stores.
    clipped_keys : set of str
        The columns, as "table.column", that runpp clips to their limits under these options.
    node_of_bus : ndarray of shape (buses,)
        The node of each row of net.bus, or -1.
    is_slack, base_kv, voltage : ndarray of shape (nodes,)
        The voltage is the set one where there is a set point. With distributed slack, as in runpp, only the
        first slack keeps its angle, and so only that one counts here.
    slack_weight : ndarray of shape (nodes,)
        Each node's share of the distributed slack; all zero without that.
    demand, shunt : complex ndarray of shape (nodes,)
        The power drawn at 1 p.u. by all but machines and shunts, and the admittance to earth.
    zip_share : ndarray of shape (nodes, 4)
        The demand's shares of constant current and constant impedance, of P and then of Q.
    ends : ndarray of shape (branches, 2)
        The from node and the to node.
    admittance : complex ndarray of shape (branches, 4)
        In the columns Y_FF, Y_FT, Y_TF and Y_TT.
    shift_rad : ndarray of shape (branches,)
        The phase shifts that transformers state. `Grid.ratios` has those of all branches.
    branches_of : dict of ndarray
        For each table that has branches, the branch of each row, or -1. trafo3w lists its hv, mv and lv ones.
    machines : Machines
    """

    def __init__(self, net: Net, enforce_q_lims: bool, distributed_slack: bool = False) -> None:
        self._net = copy.copy(net)
        for table in _WRITTEN_TABLES:
            self._net[table] = net[table].copy()
        self._ppc, ppci = _convert(self._net, enforce_q_lims, distributed_slack)
        lookups = self._net._pd2ppc_lookups
        self.options: dict[str, Any] = self._net._options
        self.clipped_keys = {
            key for key, option in _CLIPPING_OPTIONS.items() if _RUNPP_CLIPS and self.options[option]
        }

        bus = ppci["bus"]
        base_mva = float(ppci["baseMVA"])
        nodes = lookups["bus"][net.bus.index.to_numpy()]
        self.node_of_bus: Int = np.where(nodes < len(bus), nodes, -1)  # the ppc has its dead nodes last
        self.is_slack: Bool = bus[:, idx_bus.BUS_TYPE] == idx_bus.REF
        self.slack_weight: Float = np.zeros(len(bus))
        if self.options["distributed_slack"]:
            self.is_slack[np.flatnonzero(self.is_slack)[1:]] = False
            self.slack_weight = bus[:, idx_bus.SL_FAC]
        self.base_kv: Float = bus[:, idx_bus.BASE_KV]
        self.voltage = _voltages(bus)
        self.demand: Complex = (bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / base_mva
        self.shunt: Complex = (bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / base_mva
        self.zip_share: Float = bus[:, [idx_bus.CID_P, idx_bus.CZD_P, idx_bus.CID_Q, idx_bus.CZD_Q]]

        branch = ppci["branch"]
        self.ends: Int = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64)
        self.admittance = _admittances(branch)
        self.shift_rad: Float = np.radians(branch[:, idx_brch.SHIFT].real)
        self._is_live_branch: Bool = ppci["internal"]["branch_is"]
        live_position = np.where(self._is_live_branch, np.cumsum(self._is_live_branch) - 1, -1)
        self.branches_of: dict[str, Int] = {
            table: live_position[first:end] for table, (first, end) in lookups["branch"].items()
        }
        if "switch" in self.branches_of:  # only those with an impedance are listed
            branch_of_switch = np.full(len(net.switch), -1)
            branch_of_switch[np.asarray(self._net._impedance_bb_switches)] = self.branches_of["switch"]
            self.branches_of["switch"] = branch_of_switch
        self.machines = _machines(self._net, ppci, own_gens=len(net.gen))

    def admittances_at(self, table: str, tap_pos: Float) -> Complex:
        """Return every branch's admittances with the transformers of a table at other positions."""
        ppc = {**self._ppc, "branch": self._ppc["branch"].copy()}
        self._net[table]["tap_pos"] = tap_pos
        with translated_errors():
            if table == "trafo":
                build_branch._calc_trafo_parameter(self._net, ppc)
            else:
                build_branch._calc_trafo3w_parameter(self._net, ppc)
            return _admittances(ppc["branch"][self._is_live_branch])


@contextmanager
def translated_errors() -> Iterator[None]:
    """Turn the many kinds of error by which pandapower refuses a net into InputError, and mute NumPy's warnings."""
    try:
        with np.errstate(all="ignore"):
            yield
    except _REFUSALS as error:
        raise InputError(
            f"pandapower cannot model this net: {error} ({type(error).__name__}). "
            "pandapower.diagnostic can help to find the element."
        ) from error


def mismatch_floor_pu(admittances: Complex) -> float:
    """Return the mismatch that rounding alone can cause. A very short line lifts it above usual tolerances."""
    return _ROUNDING_PER_ADMITTANCE * float(np.abs(admittances).max(initial=0.0))


def node_floors_pu(ybus: sparse.csr_array) -> Float:
    """Return the mismatch that rounding alone can cause at each node, from that node's own admittances."""
    largest = np.zeros(ybus.shape[0])
    row_of_entry = np.repeat(np.arange(len(largest)), np.diff(ybus.indptr))
    np.maximum.at(largest, row_of_entry, np.abs(ybus.data))
    return _ROUNDING_PER_ADMITTANCE * largest


def solved_voltages(solved: Net) -> Complex:
    """Return the voltages of the last runpp in pandapower's order of nodes, with those that no table shows."""
    return _voltages(solved._ppc["bus"])


def solve_from(
    net: Net, voltage: Complex, enforce_q_lims: bool, iterate: bool, *, distributed_slack: bool = False
) -> Complex | None:
    """Fill the net's result tables by runpp's Newton method from these voltages, or at them as they are.

    runpp itself takes no start for the nodes that it adds. The voltages are in p.u. and in pandapower's order
    of nodes. Return the final ones, or None on failure.
    """
    ppc, ppci = _convert(net, enforce_q_lims, distributed_slack)
    results.init_results(net)
    net["_ppc"] = ppc
    demand_mw = ppci["bus"][:, idx_bus.PD].copy()
    try:
        with translated_errors():
            solved = (
                _iterated(ppci, net._options, voltage) if iterate else _flows_at(ppci, net._options, voltage)
            )
            _tabulate(net, solved, demand_mw)
    except auxiliary.LoadflowNotConverged:
        return None
    return _voltages(solved["bus"])


def solve_in_state(
    net: Net, voltage: Complex, enforce_q_lims: bool, distributed_slack: bool
) -> Complex | None:
    """Like `solve_from`, but with the ZIP loads and the pinned machines as they are at these voltages.

    runpp can leave a solution that it starts at: it first releases every machine, and its first step takes all
    loads as constant. This cannot. It fills no tables, and also fails if a machine is beyond an enforced limit.
    The net is used up.
    """
    _, ppci = _convert(net, enforce_q_lims, distributed_slack)
    bus = ppci["bus"]
    gen = ppci["gen"]
    with translated_errors():
        if net._options["enforce_q_lims"]:
            state = _reactive_state(ppci, voltage)
            if state.is_beyond:
                return None
            pinned = np.flatnonzero(np.isfinite(state.pinned_mvar))
            nodes = gen[pinned, idx_gen.GEN_BUS].astype(np.int64)
            # As in runpp, a pinned machine becomes a negative load.
            np.subtract.at(bus[:, idx_bus.PD], nodes, gen[pinned, idx_gen.PG])
            np.subtract.at(bus[:, idx_bus.QD], nodes, state.pinned_mvar[pinned])
            bus[nodes, idx_bus.BUS_TYPE] = idx_bus.PQ
            gen[pinned, idx_gen.GEN_STATUS] = 0
        factor = _zip_factors(ppci, voltage)
        bus[:, idx_bus.PD] *= factor.real
        bus[:, idx_bus.QD] *= factor.imag
        options = net._options | {"enforce_q_lims": False, "voltage_depend_loads": False}
        solved = _iterated(ppci, options, voltage)
    return _voltages(solved["bus"]) if solved["success"] else None


def reactive_limits_mvar(net: Net, table: str, p_mw: Float | None = None) -> tuple[Float, Float]:
    """Return the Q limits; a capability curve replaces the columns. It is read at `p_mw`, or at the table's."""
    low = numbers(net, table, "min_q_mvar", -np.inf)
    high = numbers(net, table, "max_q_mvar", np.inf)
    if table in ("gen", "sgen") and "q_capability_characteristic" in net:
        at_mw = numbers(net, table, "p_mw") if p_mw is None else p_mw
        curve_low, curve_high = capability_limits_mvar(net, table, at_mw)
        low = np.where(np.isnan(curve_low), low, curve_low)
        high = np.where(np.isnan(curve_high), high, curve_high)
    return low, high


def capability_limits_mvar(net: Net, table: str, p_mw: Float) -> tuple[Float, Float]:
    """Return both sides of each element's capability curve at `p_mw`, shape (..., rows); NaN if it has none.

    pandapower's own function for this differs between its versions, but the table of curves does not.
    """
    low = np.full(p_mw.shape, np.nan)
    high = np.full(p_mw.shape, np.nan)
    has_curve = flags(net, table, "reactive_capability_curve")
    curve_ids = numbers(net, table, "id_q_capability_characteristic")
    with translated_errors():
        for curve_id in np.unique(curve_ids[has_curve]):
            rows = has_curve & (curve_ids == curve_id)
            sides = net.q_capability_characteristic.loc[int(curve_id)]
            low[..., rows] = sides["q_min_characteristic"](p_mw[..., rows])
            high[..., rows] = sides["q_max_characteristic"](p_mw[..., rows])
    return low, high


def _convert(net: Net, enforce_q_lims: bool, distributed_slack: bool) -> tuple[Ppc, Ppc]:
    """Do what runpp does before it iterates, and return the ppc and the ppci. This changes the net."""
    options = honoured_options(net)
    if enforce_q_lims:
        options["enforce_q_lims"] = True
    distributed_slack = options.pop("distributed_slack", False) or distributed_slack
    with translated_errors():
        with stored_as(net, options):  # stored options replace all that do not count as passed
            auxiliary._init_runpp_options(net, passed_parameters={}, **_RUNPP_DEFAULTS)
        auxiliary._add_auxiliary_elements(net)
        tables = ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
        net._pd2ppc_lookups = {table: np.array([], dtype=np.int64) for table in tables}
        ppc, ppci = pd2ppc._pd2ppc(net)
    if distributed_slack:
        net._options["distributed_slack"] = True
        ppci["bus"][:, idx_bus.SL_FAC] = _slack_weights(net, ppci)
    return ppc, ppci


def _slack_weights(converted: Net, ppci: Ppc) -> Float:
    """Return each node's share of the slack. An xward's weight counts at its bus, and not at its inner node.

    pandapower's own sum fails on xwards unless the buses are numbered from 0, and can mix up their weights.
    """
    nodes = len(ppci["bus"])
    machines = _machines(converted, ppci, own_gens=len(converted.gen))
    is_xward = machines.table == "xward"
    node = machines.node.copy()
    node[is_xward] = converted._pd2ppc_lookups["bus"][
        converted.xward["bus"].to_numpy()[machines.row[is_xward]]
    ]
    weights = np.bincount(node, machines.slack_weight, nodes)
    if weights.sum() <= 0:
        raise InputError(
            f"With distributed_slack, the slack_weight of all elements with a supply adds up to {weights.sum():g}. "
            "Give an ext_grid, a gen or an xward a weight above 0."
        )
    return weights / weights.sum()


def _tabulate(net: Net, solved: Ppc, demand_mw: Float) -> None:
    """Fill the result tables. `demand_mw` is each node's demand from before the iteration.

    pandapower would add each xward's share of a distributed slack to all xwards, or lose it under Q limits.
    """
    is_distributed = net._options["distributed_slack"]
    net._options["distributed_slack"] = False
    voltage = _voltages(solved["bus"])
    weights = np.where(net._is_elements["xward"], numbers(net, "xward", "slack_weight", 0.0), 0.0)
    rows = np.flatnonzero(weights) if is_distributed else np.empty(0, int)
    if len(rows):
        ybus, _, _ = makeYbus(solved["baseMVA"], solved["bus"], solved["branch"])
        injected_mw = (voltage * (ybus @ voltage).conj()).real * solved["baseMVA"]
        slack_mw = injected_mw + demand_mw * _zip_factors(solved, voltage).real

    powerflow._ppci_to_net(solved, net)
    net._options["distributed_slack"] = is_distributed
    buses = net.xward["bus"].to_numpy()[rows]
    nodes = net._pd2ppc_lookups["bus"][buses]
    for row, bus, node in zip(rows, buses, nodes, strict=True):
        share_mw = slack_mw[node] * weights[row] / weights[rows][nodes == node].sum()
        net.res_xward.loc[net.xward.index[row], "p_mw"] -= share_mw
        net.res_bus.loc[bus, "p_mw"] -= share_mw


def _iterated(ppci: Ppc, options: dict[str, Any], voltage: Complex) -> Ppc:
    """Return the ppci as pandapower's Newton method leaves it, started at these voltages."""
    bus = ppci["bus"]
    has_unknowns = (bus[:, idx_bus.BUS_TYPE] != idx_bus.REF).any() or options["distributed_slack"]
    if not has_unknowns:  # runpp's short cut for this case drops the slacks' angles
        return _flows_at(ppci, options, _voltages(bus))

    bus[:, idx_bus.VM] = np.abs(voltage)
    bus[:, idx_bus.VA] = np.angle(voltage, deg=True)
    wanted_tolerance = min(options["tolerance_mva"], _RUNPP_TOLERANCE)
    least_tolerance = _RUNPP_FLOOR_MARGIN * mismatch_floor_pu(_admittances(ppci["branch"]))
    if least_tolerance > _RUNPP_TOLERANCE:
        # runpp has one tolerance for all nodes. Within one so wide, a wrong start would pass without a step.
        one_step = options | {"tolerance_mva": 0.0, "max_iteration": 1, "enforce_q_lims": False}
        stepped = powerflow._run_pf_algorithm(ppci | {"bus": bus.copy(), "gen": ppci["gen"].copy()}, one_step)
        columns = [idx_bus.VM, idx_bus.VA]
        bus[:, columns] = stepped["bus"][:, columns]

    options["tolerance_mva"] = max(wanted_tolerance, least_tolerance)
    if options["voltage_depend_loads"]:
        options["max_iteration"] = _MAX_ITERATIONS_WITH_ZIP
    solved: Ppc = powerflow._run_pf_algorithm(ppci, options)
    return solved


def _machines(converted: Net, ppci: Ppc, own_gens: int) -> Machines:
    """Trace the rows of the ppci's `gen` back to their elements. `own_gens` counts the user's rows of net.gen."""
    rows_of = {table: np.flatnonzero(converted._is_elements[table]) for table in converted._gen_order}
    table = np.array([name for name, rows in rows_of.items() for _ in rows], dtype=object)
    row = np.concatenate(list(rows_of.values()))

    # The conversion has appended two gens for each dcline, its to end first.
    is_dcline = (table == "gen") & (row >= own_gens)
    dcline_row, is_from_end = np.divmod(row[is_dcline] - own_gens, 2)
    table[is_dcline] = np.where(is_from_end, "dcline_from", "dcline_to")
    row[is_dcline] = dcline_row

    is_gen = table == "gen"
    is_slack = table == "ext_grid"
    is_slack[is_gen] = converted.gen["slack"].to_numpy(bool)[row[is_gen]]

    is_live = ppci["internal"]["gen_is"]
    gen = ppci["gen"]
    base_mva = float(ppci["baseMVA"])
    return Machines(
        table=table[is_live],
        row=row[is_live],
        node=gen[:, idx_gen.GEN_BUS].astype(np.int64),
        p=gen[:, idx_gen.PG] / base_mva,
        q_min=gen[:, idx_gen.QMIN] / base_mva,
        q_max=gen[:, idx_gen.QMAX] / base_mva,
        is_slack=is_slack[is_live],
        slack_weight=np.nan_to_num(gen[:, idx_gen.SL_FAC]),
    )


def _voltages(bus: Float) -> Complex:
    """Return the voltages in a ppc's `bus` array."""
    direction: Complex = np.exp(1j * np.radians(bus[:, idx_bus.VA]))
    return direction * bus[:, idx_bus.VM]


def _admittances(branch: Float) -> Complex:
    """Return ff, ft, tf and tt of each row of a ppc's `branch` array."""
    with translated_errors():
        tt, ff, ft, tf = branch_vectors(branch, len(branch))
    return np.column_stack([ff, ft, tf, tt]).astype(complex)


def _zip_factors(ppci: Ppc, voltage: Complex) -> Complex:
    """Return the factors on each node's demand at these voltages: the real part for P, and the imaginary for Q."""
    bus = ppci["bus"].copy()
    bus[:, [idx_bus.PD, idx_bus.QD]] = 1.0
    factors: Complex = -makeSbus(1.0, bus, ppci["gen"][:0], vm=np.abs(voltage))
    return factors


class _ReactiveState(NamedTuple):
    """What some voltages mean for the machines that can give up their voltage."""

    pinned_mvar: Float  # for each row of the ppci's `gen`, the limit at which it stands; or else NaN
    is_beyond: bool  # whether any of the others is beyond a limit


def _reactive_state(ppci: Ppc, voltage: Complex) -> _ReactiveState:
    """Find the pinned machines: those that are nearer to a limit than to their set voltage."""
    base_mva = ppci["baseMVA"]
    gen = ppci["gen"]
    node = gen[:, idx_gen.GEN_BUS].astype(np.int64)
    ybus, _, _ = makeYbus(base_mva, ppci["bus"], ppci["branch"])

    # Each of these has the value of its node for each machine.
    can_be_pinned = ppci["bus"][node, idx_bus.BUS_TYPE] == idx_bus.PV
    low_mvar = np.bincount(node, gen[:, idx_gen.QMIN])[node]
    high_mvar = np.bincount(node, gen[:, idx_gen.QMAX])[node]
    injected_mvar = (voltage * (ybus @ voltage).conj()).imag[node] * base_mva
    demand_mvar = ppci["bus"][node, idx_bus.QD]
    own_admittance = np.abs(ybus.diagonal())[node]

    if_pinned_mvar = demand_mvar + injected_mvar / _zip_factors(ppci, voltage).imag[node]
    from_low_mvar = np.abs(if_pinned_mvar - low_mvar)
    from_high_mvar = np.abs(if_pinned_mvar - high_mvar)
    from_set_voltage_mvar = np.abs(np.abs(voltage[node]) - gen[:, idx_gen.VG]) * own_admittance * base_mva
    is_pinned = can_be_pinned & (np.minimum(from_low_mvar, from_high_mvar) < from_set_voltage_mvar)
    limit_mvar = np.where(from_low_mvar < from_high_mvar, gen[:, idx_gen.QMIN], gen[:, idx_gen.QMAX])

    if_held_mvar = demand_mvar + injected_mvar
    excess_pu = np.maximum(low_mvar - if_held_mvar, if_held_mvar - high_mvar) / base_mva
    allowed_pu = _Q_LIMIT_TOLERANCE_PU + _ROUNDING_PER_ADMITTANCE * own_admittance
    is_beyond = can_be_pinned & ~is_pinned & (excess_pu > allowed_pu)
    return _ReactiveState(np.where(is_pinned, limit_mvar, np.nan), bool(is_beyond.any()))


def _flows_at(ppci: Ppc, options: dict[str, Any], voltage: Complex) -> Ppc:
    """Return the ppci as pandapower's solver would leave it if it had ended at these voltages."""
    is_slack_node = ppci["bus"][:, idx_bus.BUS_TYPE] == idx_bus.REF
    is_slack_machine = np.isin(np.arange(len(ppci["gen"])), ppci["internal"]["ref_gens"])
    is_balancing_node = is_slack_node.copy()
    is_balancing_machine = is_slack_machine.copy()
    if options["distributed_slack"]:
        is_balancing_node |= ppci["bus"][:, idx_bus.SL_FAC] != 0
        is_balancing_machine |= ppci["gen"][:, idx_gen.SL_FAC] != 0

    ybus, y_from, y_to = makeYbus(ppci["baseMVA"], ppci["bus"], ppci["branch"])
    bus, gen, branch = pfsoln(
        ppci["baseMVA"],
        ppci["bus"],
        ppci["gen"],
        ppci["branch"],
        svc=ppci["svc"],
        tcsc=ppci["tcsc"],
        ssc=ppci["ssc"],
        vsc=ppci["vsc"],
        Ybus=ybus,
        Yf=y_from,
        Yt=y_to,
        V=voltage,
        ref=np.flatnonzero(is_balancing_node),
        ref_gens=np.flatnonzero(is_balancing_machine),
    )
    if options["enforce_q_lims"]:
        node = gen[:, idx_gen.GEN_BUS].astype(np.int64)
        q_mvar = gen[:, idx_gen.QG]
        (shared_mvar,) = share_within_limits(
            node, is_slack_machine, q_mvar[None], gen[:, idx_gen.QMIN], gen[:, idx_gen.QMAX]
        )
        q_mvar = np.where(is_slack_node[node], shared_mvar, q_mvar)
        pinned_mvar = _reactive_state(ppci, voltage).pinned_mvar
        gen[:, idx_gen.QG] = np.where(np.isnan(pinned_mvar), q_mvar, pinned_mvar)
    return ppci | {"bus": bus, "gen": gen, "branch": branch, "success": True, "iterations": 0, "et": 0.0}
