"""Whether a point is an optimum of the dispatch with its whole steps held, and if so, its prices."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .._core.arrays import Complex, Float
from .._core.run import Halt
from .._core.stage import Stage
from .ipopt_runs import Evaluate, IpoptRuns
from .multipliers import read_multipliers
from .nlp import DispatchNlp
from .opf import OptimalPowerFlow
from .prices import Prices
from .regions import OperatingPoint, Regions
from .shadow_prices import ShadowPrices

# Returns the nodes' voltages and the values of `OptimalPowerFlow.powers` at some controls.
SolveFlow = Callable[[Float], tuple[Complex, Float]]

# A point is as good as an optimum if their objectives differ by at most this many negligible gains. With fewer,
# a point that gains from the limits' tolerance would get no prices; with more, one that is not stationary would.
_EQUAL_WITHIN_GAINS = 50
# Controls that differ by less than this, in the program's units, are the same. With less, Ipopt would run again
# only because a tap was rounded.
_SAME_CONTROL = 1e-5
# Ipopt leaves a bound's dual times its distance below this. With less, limits that are only near would be listed as
# binding; with more, cheap ones beside a stiff branch would not.
_COMPLEMENTARITY = 1e-7


@contextmanager
def priced_runs(
    opf: OptimalPowerFlow,
    stage: Stage,
    evaluate: Evaluate,
    solve_flow: SolveFlow,
    prices_at: dict[bytes, Prices],
) -> Iterator[IpoptRuns]:
    """Yield Ipopt's runs for a stage. Afterwards, store the incumbent's prices under its controls, if it has any.

    Once the search is halted, Ipopt does not run again for that.
    """
    runs = IpoptRuns(opf, stage, evaluate)
    try:
        yield runs
    except Halt:
        prices_at.update(incumbents_prices(runs, solve_flow, seconds=0.0))
        raise
    prices_at.update(incumbents_prices(runs, solve_flow, runs.stage.seconds_left))


def prices_without_controls(opf: OptimalPowerFlow, x: Float, voltage: Complex) -> Prices | None:
    """Return the prices of a dispatch that has only one point, for which no search ran Ipopt."""
    regions = Regions(opf)
    nlp = DispatchNlp(opf, regions)
    start = nlp.start(x, voltage)
    optimum = nlp.solve(regions.root(), start, np.inf)
    if optimum.is_solved and not _has_true_slopes(opf, regions, optimum):
        optimum = nlp.solve(regions.nearest_exact(optimum), start, np.inf)
    return _prices(opf, regions, nlp, optimum)


def incumbents_prices(runs: IpoptRuns, solve_flow: SolveFlow, seconds: float) -> dict[bytes, Prices]:
    """Use the multipliers of Ipopt's best point if they are the incumbent's, and otherwise solve from there."""
    opf = runs.opf
    regions = runs.regions
    incumbent = runs.stage.incumbent
    optimum = runs.best
    if opf.has_function or optimum is None or incumbent is None:
        return {}
    if incumbent.violation > runs.stage.problem.tolerance:
        return {}

    distance = np.abs(incumbent.x - optimum.x) / runs.nlp.control_unit
    is_same_point = distance.max(initial=0.0) <= _SAME_CONTROL
    if not (is_same_point and _has_true_slopes(opf, regions, optimum)):
        if seconds <= 0:
            return {}
        point = optimum if is_same_point else runs.point_at(incumbent.x, *solve_flow(incumbent.x))
        optimum = runs.nlp.solve(regions.nearest_exact(point), point.variables, seconds)

    if abs(incumbent.cost - optimum.objective) > _EQUAL_WITHIN_GAINS * regions.negligible_gain(optimum):
        return {}
    prices = _prices(opf, regions, runs.nlp, optimum)
    return {} if prices is None else {incumbent.x.tobytes(): prices}


def _has_true_slopes(opf: OptimalPowerFlow, regions: Regions, optimum: OperatingPoint) -> bool:
    """Return whether the region has the costs and curves themselves, and not envelopes that only touch them."""
    if optimum.region.exact:
        return True
    for term, span in zip(regions.nonsmooth, optimum.region.spans, strict=True):
        is_convex = opf.cost.curves[term.position].is_convex and not term.curves
        if not is_convex or term.position in opf.zones or span != term.whole_span:
            return False
    return True


def _prices(
    opf: OptimalPowerFlow, regions: Regions, nlp: DispatchNlp, optimum: OperatingPoint
) -> Prices | None:
    if not optimum.is_solved:
        return None
    multipliers = read_multipliers(opf, nlp, optimum)
    shadow_prices = ShadowPrices(opf, regions, optimum, multipliers)
    if shadow_prices.is_unbounded:
        return None
    prices = Prices(
        lam_p=multipliers.active_demand,
        lam_q=multipliers.reactive_demand,
        shadow_prices=shadow_prices.by_name,
        set_points=shadow_prices.set_points,
        negligible_gain=_COMPLEMENTARITY * nlp.objective_unit,
    )
    return prices if nlp.further is None else nlp.further.with_prices(prices, nlp.duals(optimum))
