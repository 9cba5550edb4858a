"""The one module that touches pandapower's private functions and array layout."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from pandapower import auxiliary, build_branch, build_gen, pd2ppc, powerflow, results
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors, makeYbus
from pandapower.pypower.pfsoln import pfsoln

from ..._core.arrays import Bool, Complex, Float, Int
from ..._core.errors import InputError
from .elements import Net, numbers

_RUNPP_DEFAULTS: dict[str, Any] = {
    "algorithm": "nr",
    "calculate_voltage_angles": True,
    "init": "flat",
    "max_iteration": 30,
    "tolerance_mva": 1e-8,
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
_OURS = (
    "algorithm",
    "init",
    "init_vm_pu",
    "init_va_degree",
    "max_iteration",
    "numba",
    "lightsim2grid",
    "recycle",
)


class Machines(NamedTuple):
    """Whatever holds a voltage: ext_grid, gen, the two ends of a dcline, an xward's source. Per unit."""

    table: Any  # "ext_grid", "gen", "dcline_from", "dcline_to" or "xward"
    row: Int
    node: Int
    p: Float
    q_min: Float  # as runpp shares reactive power: 0 for an ext_grid, and huge for no limit
    q_max: Float
    is_slack: Bool
    slack_weight: Float


class BusBranchModel:
    """The energised part of a net as runpp sees it, in per unit and in pandapower's node order."""

    def __init__(self, net: Net, enforce_q_lims: bool) -> None:
        self._net = work = copy.copy(net)
        for table in (
            "gen",
            "shunt",
            "trafo",
            "trafo3w",
        ):  # the tables that conversion or tabulation writes to
            work[table] = net[table].copy()
        self._ppc, ppci = _convert(work, enforce_q_lims)
        bus, branch, base = ppci["bus"], ppci["branch"], float(ppci["baseMVA"])
        self.options: dict[str, Any] = work._options
        nodes = work._pd2ppc_lookups["bus"][net.bus.index.to_numpy()]
        self.node_of_bus: Int = np.where(nodes < len(bus), nodes, -1)
        self.is_slack: Bool = bus[:, idx_bus.BUS_TYPE] == idx_bus.REF
        self.base_kv: Float = bus[:, idx_bus.BASE_KV]
        self.voltage: Complex = bus[:, idx_bus.VM] * np.exp(1j * np.radians(bus[:, idx_bus.VA]))
        self.demand: Complex = (bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / base
        self.shunt: Complex = (bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / base
        self.zip_share: Float = bus[:, [idx_bus.CID_P, idx_bus.CZD_P, idx_bus.CID_Q, idx_bus.CZD_Q]]
        self.ends: Int = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64)
        self.admittance = _admittances(branch)
        self.shift_rad: Float = np.radians(branch[:, idx_brch.SHIFT].real)
        self._is_live: Bool = ppci["internal"]["branch_is"]
        position = np.where(self._is_live, np.cumsum(self._is_live) - 1, -1)
        self.branches_of: dict[str, Int] = {
            table: position[first:end] for table, (first, end) in work._pd2ppc_lookups["branch"].items()
        }
        self.machines = self._machines(ppci, len(net.gen), base)

    def _machines(self, ppci: dict[str, Any], own_gens: int, base: float) -> Machines:
        groups = [(table, np.flatnonzero(self._net._is_elements[table])) for table in self._net._gen_order]
        table = np.array([name for name, rows in groups for _ in rows], dtype=object)
        row = np.concatenate([rows for _, rows in groups])
        added = (table == "gen") & (row >= own_gens)  # two for each dcline: the far end first
        table[added] = np.where((row[added] - own_gens) % 2, "dcline_from", "dcline_to")
        is_slack = table == "ext_grid"
        is_slack[table == "gen"] = self._net.gen["slack"].to_numpy(bool)[row[table == "gen"]]
        row[added] = (row[added] - own_gens) // 2
        live, gen = ppci["internal"]["gen_is"], ppci["gen"]
        p, q_min, q_max = (gen[:, column] / base for column in (idx_gen.PG, idx_gen.QMIN, idx_gen.QMAX))
        node, weight = gen[:, idx_gen.GEN_BUS].astype(np.int64), np.nan_to_num(gen[:, idx_gen.SL_FAC])
        return Machines(table[live], row[live], node, p, q_min, q_max, is_slack[live], weight)

    def admittances_at(self, table: str, tap_pos: Float) -> Complex:
        """Return every branch's admittances with the transformers of a table at other positions."""
        ppc = {**self._ppc, "branch": self._ppc["branch"].copy()}
        self._net[table]["tap_pos"] = tap_pos
        build = (
            build_branch._calc_trafo_parameter if table == "trafo" else build_branch._calc_trafo3w_parameter
        )
        with translated_errors():
            build(self._net, ppc)
            return _admittances(ppc["branch"][self._is_live])


@contextmanager
def translated_errors() -> Iterator[None]:
    """pandapower refuses a net with errors of many kinds, and warns of its own deprecations."""
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    except (UserWarning, ValueError, LookupError, ArithmeticError, TypeError, AttributeError) as error:
        raise InputError(
            f"pandapower cannot model this net: {error} ({type(error).__name__}). "
            "pandapower.diagnostic can help to find the element."
        ) from error


def _convert(net: Net, enforce_q_lims: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    passed = dict.fromkeys([*_OURS, *(["enforce_q_lims"] if enforce_q_lims else [])])
    with translated_errors():
        options = _RUNPP_DEFAULTS | {"enforce_q_lims": enforce_q_lims}
        auxiliary._init_runpp_options(net, passed_parameters=passed, **options)
        auxiliary._add_auxiliary_elements(net)
        tables = ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
        net._pd2ppc_lookups = {table: np.array([], dtype=np.int64) for table in tables}
        ppc, ppci = pd2ppc._pd2ppc(net)
    return ppc, ppci


def _admittances(branch: Float) -> Complex:
    """Return ff, ft, tf and tt of each branch."""
    with translated_errors():
        tt, ff, ft, tf = branch_vectors(branch, len(branch))
    return np.column_stack([ff, ft, tf, tt]).astype(complex)


def mismatch_floor_pu(admittances: Complex) -> float:
    """Return the mismatch that rounding alone can cause. A very short line lifts it above usual tolerances."""
    return 2e-15 * float(np.abs(admittances).max(initial=0.0))


def solve_from(net: Net, voltage: Complex, enforce_q_lims: bool, iterate: bool) -> Complex | None:
    """Fill the net's result tables by runpp's Newton method from these voltages, or at them as they are.

    runpp itself takes no start for the nodes that it adds. Return the final voltages, or None on failure.
    """
    ppc, ppci = _convert(net, enforce_q_lims)
    results.init_results(net)
    net["_ppc"] = ppc
    floor = 4 * mismatch_floor_pu(_admittances(ppci["branch"]))
    net._options["tolerance_mva"] = max(min(net._options["tolerance_mva"], 1e-8), floor)
    ppci["bus"][:, idx_bus.VM], ppci["bus"][:, idx_bus.VA] = np.abs(voltage), np.angle(voltage, deg=True)
    try:
        with translated_errors():
            solved = powerflow._run_pf_algorithm(ppci, net._options) if iterate else _evaluated(ppci, voltage)
            powerflow._ppci_to_net(solved, net)
    except auxiliary.LoadflowNotConverged:
        return None
    return solved["bus"][:, idx_bus.VM] * np.exp(1j * np.radians(solved["bus"][:, idx_bus.VA]))


def _evaluated(ppci: dict[str, Any], voltage: Complex) -> dict[str, Any]:
    tables = [ppci[name] for name in ("baseMVA", "bus", "gen", "branch", "svc", "tcsc", "ssc", "vsc")]
    matrices = makeYbus(ppci["baseMVA"], ppci["bus"], ppci["branch"])
    slacks = np.flatnonzero(ppci["bus"][:, idx_bus.BUS_TYPE] == idx_bus.REF)
    bus, gen, branch = pfsoln(*tables, *matrices, voltage, slacks, ppci["internal"]["ref_gens"])
    return ppci | {"bus": bus, "gen": gen, "branch": branch, "success": True, "iterations": 0, "et": 0.0}


def reactive_limits_mvar(net: Net, table: str) -> tuple[Float, Float]:
    """Return the Q limits; a capability curve, read at the present p_mw, replaces the columns."""
    low, high = numbers(net, table, "min_q_mvar", -np.inf), numbers(net, table, "max_q_mvar", np.inf)
    if table in ("gen", "sgen") and "q_capability_characteristic" in net:
        with translated_errors():
            curve = build_gen._calculate_qmin_qmax_from_q_capability_characteristics(net, table)
        if curve is not None and not curve.empty:
            given = curve.reindex(net[table].index)[["min_q_mvar", "max_q_mvar"]].to_numpy(float).T
            low, high = np.where(np.isnan(given), [low, high], given)
    return low, high
