"""What `auto` and a polish do on a dispatch: Ipopt for all that is smooth, and a search over the rest."""

from .._core.arrays import Complex, Float
from .._core.stage import Stage
from .branch_and_bound import DiscreteSearch, Unsettled
from .ipopt_runs import IpoptRuns
from .regions import OperatingPoint
from .relaxation import least_violation, solve_relaxation


def optimise(runs: IpoptRuns, x: Float, voltage: Complex) -> Unsettled:
    """Search from the net's own set points and their voltages, which may be NaN."""
    root = solve_relaxation(runs, x, voltage)
    unsettled = search_regions(runs, root) if root.is_solved else Unsettled([], [])
    if not runs.opf.has_function:  # for which Ipopt gives only the start
        note_unsettled(runs.stage, unsettled)
        runs.conclude()
    return unsettled


def search_regions(runs: IpoptRuns, root: OperatingPoint) -> Unsettled:
    """Go from the relaxed optimum to whole steps, true costs and the best directions of the dclines."""
    discrete = DiscreteSearch(runs)
    if not runs.regions.branches(root):
        if runs.regions.reversible_dclines:
            with runs.substage("neighbours"):
                discrete.try_neighbours(root)
        return Unsettled([], [])

    with runs.substage("rounding"):
        discrete.dive(root)
    with runs.substage("neighbours"):
        discrete.try_neighbours(root)
    with runs.substage("branch and bound") as substage:
        unsettled = discrete.branch_and_bound(root)
        if unsettled.open:
            substage.note = f"stopped with regions open down to {min(unsettled.open):.10g}; "
    if runs.best is None:
        least_violation(runs, root.x, root.voltage)
    return unsettled


def note_unsettled(stage: Stage, unsettled: Unsettled) -> None:
    """Say in the result's notes where a better point may lie."""
    if unsettled.open:
        stage.add_note(
            f"Branch and bound used up its runs with {_regions(unsettled.open)} open. "
            f"A better point may lie there, with an objective down to {min(unsettled.open):.10g}."
        )
    if unsettled.failed:
        stage.add_note(
            f"Ipopt failed in {_regions(unsettled.failed)} of branch and bound. "
            f"A better point may lie there, with an objective down to {min(unsettled.failed):.10g}."
        )


def _regions(bounds: list[float]) -> str:
    return "1 region" if len(bounds) == 1 else f"{len(bounds)} regions"


def refine(runs: IpoptRuns, point: OperatingPoint) -> None:
    """Improve a point, with its whole steps, smooth pieces and dclines' directions held."""
    with runs.substage("ipopt"):
        DiscreteSearch(runs).round_and_solve(point)
    runs.conclude()
