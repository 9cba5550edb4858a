"""The one module that touches pandapower's private functions and array layout.

pandapower converts a net into a `ppc`, a dict of MATPOWER-like arrays, and that into a `ppci`, which has only
what is energised. What differs between the supported versions of pandapower is settled here too.
"""

import copy
import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from pandapower import auxiliary, build_branch, pd2ppc, powerflow, results
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors, makeYbus
from pandapower.pypower.pfsoln import pfsoln

from ..._core.arrays import Bool, Complex, Float, Int
from ..._core.errors import InputError
from .elements import Net, flags, numbers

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
# These say how to iterate, not what the network is, so a net's stored options do not replace them.
_ITERATION_OPTIONS = (
    "algorithm",
    "init",
    "init_vm_pu",
    "init_va_degree",
    "max_iteration",
    "numba",
    "lightsim2grid",
    "recycle",
)
# The set points that runpp clips to their limits, and the option that asks for it.
_CLIPPING_OPTIONS = {
    "sgen.q_mvar": "enforce_q_lims",
    "sgen.p_mw": "enforce_p_lims",
    "gen.p_mw": "enforce_p_lims",
}
# Before pandapower 3.4, runpp clips none of them.
_RUNPP_CLIPS = "enforce_p_lims" in inspect.signature(auxiliary._init_runpp_options).parameters
# The tables that conversion or tabulation writes to.
_WRITTEN_TABLES = ("gen", "shunt", "trafo", "trafo3w")

# A mismatch is a sum of terms as large as the admittances, so it is uncertain by some ten times the machine
# epsilon times the largest. With less, a net with a very short line could never converge.
_ROUNDING_PER_ADMITTANCE = 2e-15
# runpp's floor is taken from single branches, whereas a node adds up several.
_RUNPP_FLOOR_MARGIN = 4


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
        The voltage is the set one where there is a set point.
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

    def __init__(self, net: Net, enforce_q_lims: bool) -> None:
        self._net = copy.copy(net)
        for table in _WRITTEN_TABLES:
            self._net[table] = net[table].copy()
        self._ppc, ppci = _convert(self._net, enforce_q_lims)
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
    """Turn the many kinds of error by which pandapower refuses a net into InputError, and mute its warnings."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    except (UserWarning, ValueError, LookupError, ArithmeticError, TypeError, AttributeError) as error:
        raise InputError(
            f"pandapower cannot model this net: {error} ({type(error).__name__}). "
            "pandapower.diagnostic can help to find the element."
        ) from error


def mismatch_floor_pu(admittances: Complex) -> float:
    """Return the mismatch that rounding alone can cause. A very short line lifts it above usual tolerances."""
    return _ROUNDING_PER_ADMITTANCE * float(np.abs(admittances).max(initial=0.0))


def solve_from(net: Net, voltage: Complex, enforce_q_lims: bool, iterate: bool) -> Complex | None:
    """Fill the net's result tables by runpp's Newton method from these voltages, or at them as they are.

    runpp itself takes no start for the nodes that it adds. The voltages are in p.u. and in pandapower's order
    of nodes. Return the final ones, or None on failure.
    """
    ppc, ppci = _convert(net, enforce_q_lims)
    results.init_results(net)
    net["_ppc"] = ppc
    wanted_tolerance = min(net._options["tolerance_mva"], _RUNPP_TOLERANCE)
    least_tolerance = _RUNPP_FLOOR_MARGIN * mismatch_floor_pu(_admittances(ppci["branch"]))
    net._options["tolerance_mva"] = max(wanted_tolerance, least_tolerance)
    ppci["bus"][:, idx_bus.VM] = np.abs(voltage)
    ppci["bus"][:, idx_bus.VA] = np.angle(voltage, deg=True)
    try:
        with translated_errors():
            solved = powerflow._run_pf_algorithm(ppci, net._options) if iterate else _flows_at(ppci, voltage)
            powerflow._ppci_to_net(solved, net)
    except auxiliary.LoadflowNotConverged:
        return None
    return _voltages(solved["bus"])


def reactive_limits_mvar(net: Net, table: str) -> tuple[Float, Float]:
    """Return the Q limits; a capability curve, read at the present p_mw, replaces the columns."""
    low = numbers(net, table, "min_q_mvar", -np.inf)
    high = numbers(net, table, "max_q_mvar", np.inf)
    if table in ("gen", "sgen") and "q_capability_characteristic" in net:
        curve_low = _capability_mvar(net, table, "q_min_characteristic")
        curve_high = _capability_mvar(net, table, "q_max_characteristic")
        low = np.where(np.isnan(curve_low), low, curve_low)
        high = np.where(np.isnan(curve_high), high, curve_high)
    return low, high


def _capability_mvar(net: Net, table: str, side: str) -> Float:
    """Return one side of each element's capability curve at its p_mw; NaN if it has none.

    pandapower's own function for this differs between its versions, but the table of curves does not.
    """
    elements = net[table]
    q_mvar = np.full(len(elements), np.nan)
    for row in np.flatnonzero(flags(net, table, "reactive_capability_curve")):
        with translated_errors():
            curve_id = elements["id_q_capability_characteristic"].iat[row]
            curve = net.q_capability_characteristic.loc[curve_id, side]
            q_mvar[row] = curve(elements["p_mw"].iat[row])
    return q_mvar


def _convert(net: Net, enforce_q_lims: bool) -> tuple[Ppc, Ppc]:
    """Do what runpp does before it iterates, and return the ppc and the ppci. This changes the net."""
    options = _RUNPP_DEFAULTS | {"enforce_q_lims": enforce_q_lims}
    # pandapower lets a net's stored options replace all but those that count as passed by the caller.
    passed = dict.fromkeys(_ITERATION_OPTIONS)
    if enforce_q_lims:
        passed["enforce_q_lims"] = None
    with translated_errors():
        auxiliary._init_runpp_options(net, passed_parameters=passed, **options)
        auxiliary._add_auxiliary_elements(net)
        tables = ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
        net._pd2ppc_lookups = {table: np.array([], dtype=np.int64) for table in tables}
        ppc, ppci = pd2ppc._pd2ppc(net)
    return ppc, ppci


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


def _flows_at(ppci: Ppc, voltage: Complex) -> Ppc:
    """Return the ppci as pandapower's solver would leave it if it had ended at these voltages."""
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
        ref=np.flatnonzero(ppci["bus"][:, idx_bus.BUS_TYPE] == idx_bus.REF),
        ref_gens=ppci["internal"]["ref_gens"],
    )
    return ppci | {"bus": bus, "gen": gen, "branch": branch, "success": True, "iterations": 0, "et": 0.0}
