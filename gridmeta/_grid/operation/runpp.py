"""Running runpp for a check, with every means by which it may converge."""

import numpy as np
import pandapower

from ..._core.arrays import Complex
from ..._core.clock import is_late
from ..network.elements import Net, copy_of, flags, numbers
from ..network.model import Grid
from ..network.options import honoured_options, stored_as
from ..network.pandapower_internals import mismatch_floor_pu, solve_from, solve_in_state, translated_errors
from ..powerflow.flows import SolvedNet
from ..powerflow.starts import cold_start
from .limits import TOLERANCE_PU

RUNPP_TOLERANCE_MVA = 1e-8  # runpp's default; despite its name, it is compared with p.u.
_RUNPP_ITERATIONS = 10  # runpp's default, which gives up on some heavily loaded nets that do have a solution
# With many more, Newton's method mostly wanders off to a collapsed solution, or delays the verdict on none.
_MORE_ITERATIONS = 50
# Beside voltage-dependent loads runpp converges only linearly, the more slowly the nearer to collapse.
_MORE_ITERATIONS_WITH_ZIP = 500
# The floor is taken from single branches, whereas a node adds up several.
_FLOOR_MARGIN = 4
# Voltages further apart than this belong to different solutions of the power flow, and not to rounding.
SAME_SOLUTION_PU = 1e-3


def least_tolerance_mva(grid: Grid) -> float:
    """Return the least tolerance that rounding lets runpp reach. A very short line lifts it above the default."""
    return _FLOOR_MARGIN * mismatch_floor_pu(grid.admittance)


def solve_at(net: Net, grid: Grid, expected_voltage: Complex) -> tuple[bool, list[str]]:
    """Solve the net in place, at the expected voltages of the grid's nodes if runpp agrees that they solve it.

    Return whether it converged, and notes on what a plain runpp would do otherwise.
    """
    notes: list[str] = []
    if not np.isfinite(expected_voltage).all():
        if is_late():  # a power flow that diverges is the slowest
            return False, ["The batched power flow diverges here, and no time was left for runpp to try."]
        return solve_somehow(net, grid), notes

    def is_as_expected() -> bool:
        return distance_pu(net, grid, expected_voltage) < SAME_SOLUTION_PU

    # On a large net from a hopeless start, more iterations only take time. Our start is then the surer way.
    is_slow = grid.zip_share.any() or least_tolerance_mva(grid) > RUNPP_TOLERANCE_MVA
    if _newton(net):
        if is_as_expected():
            return True, notes
    elif is_slow and _patient_newton(net, grid) and is_as_expected():
        return True, [*notes, _store_patience(net, grid)]

    has_same_nodes = len(net.xward) == len(grid.net.xward)
    if has_same_nodes and _newton_from(net, expected_voltage[grid.rank]) and is_as_expected():
        _store_start(net, "results")
        _store_tolerance(net, grid)
        notes.append(
            "runpp does not reach this state from its default start, so it started from ours. "
            'result.net stores init="results".'
        )
        return True, notes
    if has_same_nodes and grid.zip_share.any() and _holds_in_state(net, expected_voltage[grid.rank]):
        notes.append(
            "runpp's iteration cannot settle under these voltage-dependent loads. "
            "It confirms this state with the loads held at what they draw here."
        )
        return True, notes
    if net.user_pf_options.get("enforce_q_lims"):
        notes.append("Under the stored enforce_q_lims, runpp gives up the voltage of a gen at its limit.")
    else:
        notes.append(
            "The batched power flow solves these set points, but runpp does not confirm its voltages."
        )
    return solve_somehow(net, grid), notes


def solve_somehow(net: Net, grid: Grid) -> bool:
    """Solve the net in place from runpp's start, ours, or as its options say; return whether any converged.

    `grid` has the net's branches, but may have other set points.
    """
    # runpp's start does not see a phase shift in net.impedance, and from there it may end at collapsed voltages.
    has_hidden_shift = bool((grid.ratios.shift_rad != grid.source.shift_rad).any())
    if has_hidden_shift and _newton_from_our_start(net):
        return True
    return _newton(net) or _patient_newton(net, grid) or _newton_from_our_start(net)


def store_start_without_dc(solved: Net) -> str:
    """Store a start from which a plain runpp finds the net's results without a DC power flow. Return its name.

    After a DC power flow, the ext_grids at one bus share equally, and their weights apply only to the losses.
    """
    _store_start(solved, "flat")
    trial = copy_of(solved)
    with stored_as(trial, honoured_options(trial)):
        converged = _converges(trial, init="flat", numba=False, lightsim2grid=False)
    if not converged or np.nanmax(np.abs(_bus_voltages(trial) - _bus_voltages(solved))) > SAME_SOLUTION_PU:
        _store_start(solved, "results")
    return str(solved.user_pf_options["init"])


def rerun(net: Net) -> bool:
    """Solve a solved net again after its P and Q have changed."""
    return _converges(net, recycle={"bus_pq": True, "gen": False, "trafo": False})


def distance_pu(solved: Net, grid: Grid, node_voltage: Complex) -> float:
    """Return the largest distance of a supplied bus's complex voltage from that of its node."""
    distance = np.abs(_bus_voltages(solved) - node_voltage[grid.node_of_bus])
    return float(distance[grid.node_of_bus >= 0].max())


def _bus_voltages(solved: Net) -> Complex:
    state = SolvedNet(solved)
    return np.asarray(state.vm_pu[0] * np.exp(1j * np.radians(state.va_degree[0])))


def _newton(net: Net, iterations: int = _RUNPP_ITERATIONS, least_tolerance: float = 0.0) -> bool:
    """Run Newton's method from runpp's own start. A stored tolerance counts only if it is the finer one."""
    if net.user_pf_options.get("distributed_slack") and len(net.xward):
        return False  # runpp's own sum of the weights fails on xwards, unlike that of `solve_from`
    stored_tolerance = net.user_pf_options.get("tolerance_mva", RUNPP_TOLERANCE_MVA)
    tolerance = max(min(stored_tolerance, RUNPP_TOLERANCE_MVA), least_tolerance)
    with stored_as(net, honoured_options(net) | {"tolerance_mva": tolerance}):
        # pandapower compiles its numba kernels anew in every process, which takes longer than they save here.
        return _converges(
            net,
            max_iteration=iterations,
            init_vm_pu=default_start_vm_pu(net),
            numba=False,
            lightsim2grid=False,
        )


def default_start_vm_pu(net: Net) -> float | None:
    """Return the magnitude that runpp starts from by default: the mean set point of the machines in service.

    runpp finds it by queries that take a third of its time on a small net.
    """
    set_points = [
        numbers(net, table, "vm_pu")[flags(net, table, "in_service")] for table in ("ext_grid", "gen")
    ]
    count = sum(map(len, set_points))
    return float(sum(of_table.sum() for of_table in set_points) / count) if count else None


def _patient_newton(net: Net, grid: Grid) -> bool:
    """Run Newton's method with more iterations, to a tolerance that rounding allows."""
    return _newton(net, _more_iterations(grid), least_tolerance_mva(grid))


def _more_iterations(grid: Grid) -> int:
    return _MORE_ITERATIONS_WITH_ZIP if grid.zip_share.any() else _MORE_ITERATIONS


def _store_patience(net: Net, grid: Grid) -> str:
    """Store the options of `_patient_newton`, so that a plain runpp solves the net too. Return a note."""
    net.user_pf_options.update(algorithm="nr", max_iteration=_more_iterations(grid))
    _store_tolerance(net, grid)
    return "runpp's defaults do not converge here, so result.net stores user_pf_options that do."


def _store_tolerance(net: Net, grid: Grid) -> None:
    """Raise the net's tolerance, if it is less than rounding allows."""
    if least_tolerance_mva(grid) > net.user_pf_options.get("tolerance_mva", RUNPP_TOLERANCE_MVA):
        net.user_pf_options["tolerance_mva"] = least_tolerance_mva(grid)


def _store_start(net: Net, init: str) -> None:
    for name in ("init_vm_pu", "init_va_degree"):  # runpp refuses these beside `init`
        net.user_pf_options.pop(name, None)
    net.user_pf_options["init"] = init


def _newton_from(net: Net, voltage: Complex) -> bool:
    """Run Newton's method from voltages in pandapower's order of nodes."""
    return solve_from(net, voltage, False, iterate=True) is not None


def _holds_in_state(net: Net, voltage: Complex) -> bool:
    """Fill the net's results at these voltages, if runpp stays at them with the loads held at what they draw."""
    found = solve_in_state(copy_of(net), voltage, False, False)
    if found is None or np.abs(found - voltage).max() > TOLERANCE_PU:
        return False
    return solve_from(net, found, False, iterate=False) is not None


def _newton_from_our_start(net: Net) -> bool:
    grid = Grid(net, distributed_slack=False)  # unless the net stores the option
    return _newton_from(net, cold_start(grid)[grid.rank])


def _converges(net: Net, **options: object) -> bool:
    with translated_errors():
        try:
            pandapower.runpp(net, **options)
        except (pandapower.LoadflowNotConverged, FloatingPointError):
            return False
    return True
