"""The lower bound of a dispatch: finding it, and putting it into a result."""

import dataclasses
import time
from typing import NamedTuple

import numpy as np

from ..._core.result import Result
from ..._programs.solution import Status
from ..opf import OptimalPowerFlow
from .errors import NoBound
from .relaxation import Relaxation

# Up to this many nodes, a dispatch gets its bound unasked. It then takes about as long as the dispatch, or less.
CHEAP_NODES = 150
# What the semidefinite blocks may cost; see `affordable_cliques`. This admits every clique of PGLib's case1354_pegase.
# A network of thousands of buses then takes some fifteen times as long as with cones alone.
CLIQUE_WORK = 1e8
# Unasked, they may cost this much. It admits every clique of the 118-bus case, but not those of a dense small net.
_CHEAP_CLIQUE_WORK = 2e6
# A bound this near to the relaxation's optimum, relative to it, is not worth a second try with cones alone.
_ACCURATE = 2e-4
_CLARABEL_OPTIONS: dict[str, bool | float] = {
    # The relaxation is scaled by what its quantities mean, and Clarabel's own scaling undoes that.
    "equilibrate_enable": False,
    # With the default, a tenth of this, large semidefinite programs end early in a numerical error.
    "static_regularization_constant": 1e-7,
}
# The words by which other notes say that a failed search proves nothing.
_NO_PROOF = " That does not prove that none is feasible."


class LowerBound(NamedTuple):
    """What the relaxation of a dispatch proves.

    Attributes
    ----------
    value : float
        No feasible point has a lower objective. Infinity if there is no feasible point, and minus infinity if
        nothing is proved.
    shortfall : str
        Why nothing is proved, or less than a relaxation could; empty if either relaxation was solved.
    """

    value: float
    shortfall: str = ""


def lower_bound(
    opf: OptimalPowerFlow, time_limit: float | None = None, clique_work: float = CLIQUE_WORK
) -> LowerBound:
    """Return a proved lower bound on the objective of every point that the final check accepts.

    Semidefinite blocks give the tighter relaxation, and second-order cones alone the one that Clarabel solves sooner
    and more surely. So the cones come first under a time limit, and otherwise only if the blocks were not solved
    accurately. The higher bound counts.
    """
    deadline = time.monotonic() + (np.inf if time_limit is None else time_limit)
    try:
        relaxation = Relaxation(opf, clique_work)
    except NoBound as reason:
        return LowerBound(-np.inf, str(reason))

    def by_cones() -> LowerBound:
        return _solve(Relaxation(opf, clique_work=0.0), deadline)[0]

    bounds = [by_cones()] if relaxation.has_cliques and deadline < np.inf else []
    tightest, is_accurate = _solve(relaxation, deadline)
    if relaxation.has_cliques and not is_accurate and not bounds:
        bounds.append(by_cones())
    bounds.append(tightest)

    is_solved = any(not bound.shortfall for bound in bounds)
    found = LowerBound(max(bound.value for bound in bounds), "" if is_solved else tightest.shortfall)
    unrelaxed = unrelaxed_term(opf)
    if unrelaxed and found.value < np.inf:  # the limits alone were relaxed, which may prove infeasibility
        return LowerBound(-np.inf, f"{unrelaxed} cannot be relaxed")
    return found


def with_lower_bound(
    result: Result, opf: OptimalPowerFlow, bound: bool | None, time_limit: float | None = None
) -> Result:
    """Return a dispatch's result with its `lower_bound`, its `gap` and the notes on them.

    Parameters
    ----------
    result : Result
        Of this dispatch, or of one with further limits, such as those after outages.
    opf : OptimalPowerFlow
    bound : bool or None
        True seeks a bound, and says why if there is none. None seeks one on a small net, and is silent if there
        is none. False changes nothing.
    time_limit : float, optional
        The seconds that the bound may take.
    """
    is_cheap = opf.grid.nodes <= CHEAP_NODES and not (unrelaxed_term(opf) and result.feasible)
    is_wanted = is_cheap if bound is None else bound
    if not is_wanted:
        return result

    found = LowerBound(-np.inf, "the run was interrupted")
    if result.stop != "interrupted":
        try:
            found = lower_bound(opf, time_limit, CLIQUE_WORK if bound else _CHEAP_CLIQUE_WORK)
        except KeyboardInterrupt:  # as in the search, what has been found is kept
            result = dataclasses.replace(result, stop="interrupted")
    if found.shortfall and not bound:
        return result
    return _with_bound(result, found)


def unrelaxed_term(opf: OptimalPowerFlow) -> str:
    """Name the part of the objective that the relaxation lacks; an empty text if it has all."""
    if opf.has_function:
        return "a function as the objective"
    return "the L-index" if opf.weights.l_index else ""


def _solve(relaxation: Relaxation, deadline: float) -> tuple[LowerBound, bool]:
    """Return the bound, and whether it is as good as this relaxation can give."""
    from ..._programs.clarabel import solve_conic  # Clarabel is loaded only if it is needed

    solution = solve_conic(relaxation.program, deadline - time.monotonic(), _CLARABEL_OPTIONS)
    value = float(solution.bound * relaxation.objective_unit)
    if solution.status is Status.INFEASIBLE:
        return LowerBound(value), True
    if solution.status is Status.OPTIMAL and np.isfinite(value):
        is_accurate = solution.objective - solution.bound <= _ACCURATE * abs(solution.objective)
        return LowerBound(value), is_accurate
    if solution.status is Status.TIME_LIMIT:
        return LowerBound(value, "the time ran out before the relaxation was solved"), False
    return LowerBound(
        value, f"Clarabel left the relaxation unsolved, with the status {solution.message}"
    ), False


def _with_bound(result: Result, found: LowerBound) -> Result:
    notes = list(result.notes)
    if found.value == -np.inf:
        return dataclasses.replace(result, notes=[*notes, f"There is no lower bound: {found.shortfall}."])
    if found.shortfall:
        notes.append(f"The lower bound holds, but may be weak: {found.shortfall}.")

    if result.feasible and result.objective < found.value:
        notes.append(
            "This checked point lies below the lower bound, so one of the two is wrong. Trust neither, and "
            "report this as a fault in gridmeta."
        )
    elif found.value == np.inf:
        notes = [note.removesuffix(_NO_PROOF) for note in notes]
        notes.append("Infeasibility is proved: even a convex relaxation has no point within the limits.")

    gap = None
    if result.feasible and result.objective != 0:
        gap = (result.objective - found.value) / abs(result.objective)
    return dataclasses.replace(result, lower_bound=found.value, gap=gap, notes=notes)
