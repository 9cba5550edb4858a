"""The first step of `auto`: the dispatch with continuous steps and convex envelopes, and what to do if it fails."""

from collections.abc import Iterator

import numpy as np

from .._core.arrays import Complex, Float
from .ipopt_runs import IpoptRuns
from .nlp import DispatchNlp
from .regions import OperatingPoint, Region

# Random starts times nodes. A run's time grows with the network, so more would slow down the large ones,
# and fewer would leave small ones in a poor local optimum more often.
_RANDOM_START_EFFORT = 150
_MAX_RANDOM_STARTS = 8
# These runs may fail, so they save the eighth of their time that checking each linear solve takes.
# Ipopt's test of the optimum stays the same.
_RANDOM_START_OPTIONS = {"fast_step_computation": "yes"}


def solve_relaxation(runs: IpoptRuns, x: Float, voltage: Complex) -> OperatingPoint:
    """Return the relaxed optimum, which is accepted if it needs no branching; an unsolved point if none is found.

    `x` are the net's own set points, and `voltage` their power flow, or NaN.
    """
    with runs.substage("ipopt") as stage:
        root = _first_optimum(runs, x, voltage)
        if root.is_solved:
            root = _no_worse_than_start(runs, root, x, voltage)
            root = _best_of_random_starts(runs, root)
            if runs.regions.branches(root):
                stage.note = f"relaxed optimum {root.objective:.10g}; "
            else:
                runs.accept(root)
    return root if root.is_solved else _retry_from_feasible_point(runs, x, voltage)


def least_violation(runs: IpoptRuns, x: Float, voltage: Complex) -> OperatingPoint:
    """Break the limits as little as possible. Evaluate that point with whole steps, and return it without."""
    regions = runs.regions
    elastic = DispatchNlp(runs.opf, regions, elastic=True)
    with runs.substage("least violation", elastic):
        for start in _starts(elastic, regions.root(), x, voltage):
            relaxed = runs.run(elastic, regions.root(), start)
            if relaxed.is_solved:
                break
        exact = relaxed
        if relaxed.is_solved and regions.branches(relaxed):
            exact = runs.run(elastic, regions.nearest_exact(relaxed), relaxed.variables)
        runs.evaluate(exact)
    return relaxed


def _starts(nlp: DispatchNlp, region: Region, x: Float, voltage: Complex) -> Iterator[Float]:
    """Yield a cold start, and then the given point if its power flow is known."""
    yield nlp.cold_start(region)
    if np.isfinite(voltage).all():
        yield nlp.start(x, voltage)


def _first_optimum(runs: IpoptRuns, x: Float, voltage: Complex) -> OperatingPoint:
    """Try each start, also with each dcline reversed in turn, until Ipopt finds an optimum."""
    root = runs.regions.root()
    regions = [root, *(root.with_reversed(dcline) for dcline in runs.regions.reversible_dclines)]
    for start in _starts(runs.nlp, root, x, voltage):
        for region in regions:
            point = runs.solve_or_retry_cautiously(region, start)
            if point.is_solved:
                return point
    return point


def _no_worse_than_start(runs: IpoptRuns, best: OperatingPoint, x: Float, voltage: Complex) -> OperatingPoint:
    """Solve from the net's own set points too, if they are feasible and beat the local optimum in hand."""
    present = runs.stage.incumbent
    if present is None or present.violation > runs.stage.problem.tolerance or runs.opf.has_function:
        return best
    if present.cost >= best.objective - runs.regions.negligible_gain(best):
        return best
    other = runs.run(runs.nlp, runs.regions.root(), runs.nlp.start(x, voltage))
    return other if other.objective < best.objective else best


def _best_of_random_starts(runs: IpoptRuns, best: OperatingPoint) -> OperatingPoint:
    """Look for a better local optimum where a run is cheap: the AC equations are not convex."""
    controls = runs.opf.controls
    stage = runs.stage
    for _ in range(min(_MAX_RANDOM_STARTS, _RANDOM_START_EFFORT // runs.opf.grid.nodes)):
        if stage.seconds_left <= 0:
            break
        x = np.where(controls.lacks_bound, best.x, stage.rng.uniform(controls.low, controls.high))
        # Not through `runs.solve`, whose halt would lose the optimum that is yet to be evaluated.
        other = runs.run(runs.nlp, best.region, runs.nlp.start(x), _RANDOM_START_OPTIONS)
        if other.objective < best.objective - runs.regions.negligible_gain(best):
            best = other
    return best


def _retry_from_feasible_point(runs: IpoptRuns, x: Float, voltage: Complex) -> OperatingPoint:
    """Minimise the violation, and if that leaves none, solve the relaxation from there."""
    nearest = least_violation(runs, x, voltage)
    incumbent = runs.stage.incumbent
    if incumbent is None or incumbent.violation > runs.stage.problem.tolerance:
        return nearest._replace(objective=np.inf)
    with runs.substage("ipopt"):
        root = runs.solve(nearest.region, runs.nlp.start(nearest.x, nearest.voltage))
        if root.is_solved and not runs.regions.branches(root):
            runs.accept(root)
    return root
