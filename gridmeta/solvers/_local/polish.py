"""The local finish."""

from ..._core.job import as_job
from ..._core.problem import Evaluation
from ..._core.run import Incumbent
from ..._core.stage import Stage
from .descent import descend, restore
from .integer_search import LocalSearch
from .levenberg_marquardt import Newton
from .points import Point, incumbent, measure_one, opening


def polish(search: Stage) -> None:
    """Refine the run's best point. The objective of a feasible point never gets worse."""
    finish(search, after_auto=False)


def finish(search: Stage, after_auto: bool) -> None:
    """Polish. `auto` also gives up what its best point gained by using the feasibility tolerance."""
    exact = None
    if search.evals_left <= 0 or as_job(search.problem).polish(search) or search.dimension == 0:
        return
    with search.substage("polish") as stage:
        if search.incumbent is None:
            measure_one(stage, opening(stage, 1)[0])
        before = incumbent(stage)
        if search.is_system:
            refine_system(stage, before)
            return
        point, restoring = None, 2 * stage.dimension + 20 if len(before.equal) else 0
        with stage.portion(stage.evals_left - restoring) as part:
            if part.has_integers and not after_auto:  # `auto` has already tried the neighbours
                LocalSearch()(part, before)
            point = descend(part, _exact(part, incumbent(part)), passes=8, gain=1e-12)
        best = incumbent(stage)
        if best.feasible and best.violation > 0:
            points = [_exact(stage, candidate) for candidate in (point, best) if candidate is not None]
            points = [p for p in points if p.violation < max(0.01 * best.violation, 1e-6 * best.tolerance)]
            exact = min((p for p in points if after_auto or not before.beats(p)), key=Point.key, default=None)
    if exact is not None:
        _adopt(search, exact)


def _exact(search: Stage, point: Point) -> Point:
    return restore(search, point) if point.feasible else point


def refine_system(search: Stage, point: Point) -> bool:
    """Look for a root from a point and return True; failing that, lower the best residual norm."""
    if search.has_integers:
        point = LocalSearch()(search, point)
    if Newton(search, point.x[None]).finish().is_root[0]:
        return True
    Newton(search, point.x[None], balanced=False).finish()
    return bool(Newton(search, incumbent(search).x[None], balanced=False).finish().is_root[0])


def _adopt(search: Stage, point: Point) -> None:
    """Make a point on its constraints the answer, in place of those that beat it only by the tolerance."""
    constraints = point.values[None, 1:]
    sign = -1.0 if search.problem.maximize else 1.0
    parts = (constraints[:, among] if among.any() else None for among in (~point.equal, point.equal))
    values = Evaluation(sign * point.values[:1], *parts)
    search.adopt(Incumbent(search.decode(point.x[None])[0], values, point.cost, point.violation))
