"""The one way to HiGHS."""

import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from .._core.arrays import Float
from .linear import LinearProgram
from .solution import Solution, Status
from .threads import run_interruptibly
from .warm_start import WarmStart

_ModelStatus = highspy.HighsModelStatus
_STATUSES = {
    _ModelStatus.kOptimal: Status.OPTIMAL,
    _ModelStatus.kInfeasible: Status.INFEASIBLE,
    _ModelStatus.kUnbounded: Status.UNBOUNDED,
    _ModelStatus.kTimeLimit: Status.TIME_LIMIT,
    _ModelStatus.kIterationLimit: Status.WORK_LIMIT,
    _ModelStatus.kSolutionLimit: Status.WORK_LIMIT,  # also the limit on nodes
}
# HiGHS refuses a negative time limit, and would then run without any.
_LEAST_SECONDS = 1e-3
# The pricing for a warm start. HiGHS's default would first spend a solve for each row on its weights.
_DEVEX = 1
_OWN_CHOICE = -1

# Gets the better points of a mixed-integer program that were found since its last call. It may raise to end the solve.
Watcher = Callable[[list[Float]], None]


class Effort(NamedTuple):
    """When to stop. Only `seconds` depends on the machine, so the others keep a run repeatable."""

    gap: float = 1e-4  # between the best point and the bound, relative to the objective
    nodes: int = highspy.kHighsIInf
    seconds: float = np.inf


def solve_linear(
    program: LinearProgram,
    effort: Effort,
    options: Mapping[str, bool | int | float | str] | None = None,
    watcher: Watcher | None = None,
    warm_start: WarmStart | None = None,
) -> Solution:
    """Solve a linear or mixed-integer linear program. Ctrl-C interrupts HiGHS, and is then raised.

    `options` are HiGHS's own, by its names. The `watcher` is called several times a second, in the caller's thread.
    A `warm_start` counts only for a program without integers.
    """
    highs = highspy.Highs()
    settings = {
        "output_flag": False,
        "threads": 1,
        "mip_rel_gap": float(effort.gap),
        "mip_max_nodes": int(effort.nodes),
        "time_limit": max(float(effort.seconds), _LEAST_SECONDS),
        **(options or {}),
    }
    for name, value in settings.items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ValueError(f"HiGHS refuses the option {name} = {value!r}.")
    if highs.passModel(_model(program)) == highspy.HighsStatus.kError:
        return Solution(Status.FAILED)
    if warm_start is None or program.has_integers:
        _run_interruptibly(highs, watcher)
    else:
        _set_basis(highs, warm_start)
        _run_interruptibly(highs, watcher)
        # HiGHS gives up on some carried bases, as nearly singular.
        if highs.getModelStatus() not in _STATUSES:
            highs.clearSolver()
            highs.setOptionValue("simplex_dual_edge_weight_strategy", _OWN_CHOICE)
            _run_interruptibly(highs, watcher)
        basis = highs.getBasis()
        if highs.getModelStatus() == _ModelStatus.kOptimal and basis.valid:
            warm_start.keep(basis.col_status, basis.row_status)
    return _solution(highs, program.has_integers)


def _model(program: LinearProgram) -> highspy.HighsLp:
    by_column = program.matrix.tocsc()
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = by_column.shape
    model.col_cost_ = program.cost
    model.col_lower_ = program.low
    model.col_upper_ = program.high
    model.row_lower_ = program.row_low
    model.row_upper_ = program.row_high
    model.a_matrix_.format_ = highspy.MatrixFormat.kColwise
    model.a_matrix_.start_ = by_column.indptr
    model.a_matrix_.index_ = by_column.indices
    model.a_matrix_.value_ = by_column.data
    # Fixed integers count as continuous: a program that has no others then gets its duals.
    if program.has_integers:
        is_choice = program.is_integer & (program.low < program.high)
        kinds = highspy.HighsVarType
        model.integrality_ = [kinds.kInteger if flag else kinds.kContinuous for flag in is_choice.tolist()]
    return model


def _set_basis(highs: highspy.Highs, warm_start: WarmStart) -> None:
    """Set the basis, if there is one yet. A new variable starts at a bound, and a new row as not binding."""
    statuses = warm_start.basis(highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic)
    if statuses is None:
        return
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = statuses
    basis.alien = True  # it may have too many or too few basic entries
    highs.setBasis(basis)
    highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)


def _run_interruptibly(highs: highspy.Highs, watcher: Watcher | None) -> None:
    cancelled = threading.Event()
    new_points: deque[Float] = deque()
    kinds = highspy.cb.HighsCallbackType

    def hear(kind: Any, _message: str, progress: Any, reply: Any, _data: None) -> None:
        if kind == int(kinds.kCallbackMipImprovingSolution):
            new_points.append(np.array(progress.mip_solution))
        elif cancelled.is_set():
            reply.user_interrupt = True

    def run() -> None:
        highs.run()
        highspy.Highs.resetGlobalScheduler(False)  # HiGHS keeps a scheduler for each thread that calls it

    highs.setCallback(hear, None)
    if watcher is not None:
        highs.startCallback(kinds.kCallbackMipImprovingSolution)
    for kind in (kinds.kCallbackSimplexInterrupt, kinds.kCallbackIpmInterrupt, kinds.kCallbackMipInterrupt):
        highs.startCallback(kind)

    def watch() -> None:
        if watcher is not None:
            watcher([new_points.popleft() for _ in range(len(new_points))])

    run_interruptibly(run, cancelled, watch)


def _solution(highs: highspy.Highs, has_integers: bool) -> Solution:
    status = _STATUSES.get(highs.getModelStatus(), Status.FAILED)
    info = highs.getInfo()
    iterations = max(0, info.simplex_iteration_count)
    work = max(0, info.mip_node_count) if has_integers else iterations
    ending = Solution(status, work=work, simplex_iterations=iterations)
    was_cut_short = status in (Status.TIME_LIMIT, Status.WORK_LIMIT)
    has_feasible_point = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    if not (status is Status.OPTIMAL or (was_cut_short and has_feasible_point)):
        has_bound = has_integers and was_cut_short and work > 0
        return replace(ending, bound=info.mip_dual_bound) if has_bound else ending

    found = highs.getSolution()
    ending = replace(ending, x=np.array(found.col_value), objective=info.objective_function_value)
    if has_integers:
        return replace(ending, bound=info.mip_dual_bound)
    if was_cut_short:
        return ending
    return replace(
        ending,
        bound=ending.objective,
        row_duals=np.array(found.row_dual),
        variable_duals=np.array(found.col_dual),
    )
