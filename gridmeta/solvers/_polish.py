"""The local finish."""

from .._core.driver import Best, Run
from .._core.problem import Evaluation
from .._core.search import Search
from ._descent import descend, restore
from ._integers import LocalSearch
from ._newton import Newton
from ._points import Point, incumbent, measure_one, opening, portion


def polish(search: Search) -> None:
    """Refine the run's best point. The objective of a feasible point never gets worse."""
    finish(search, after_auto=False)


def finish(search: Search, after_auto: bool) -> None:
    """Polish. `auto` also gives up what its best point gained by using the feasibility tolerance."""
    run, exact = search._run, None
    if search._remaining <= 0 or run.problem._polish(search) or search.dimension == 0:
        return
    with search._stage("polish") as stage:
        if run.best is None:
            measure_one(stage, opening(stage, 1)[0])
        before = incumbent(stage)
        if run.problem._is_system:
            refine_system(stage, before)
            return
        point, restoring = None, 2 * stage.dimension + 20 if len(before.equal) else 0
        with portion(stage, stage._remaining - restoring) as part:
            if part._rounds and not after_auto:  # `auto` has already tried the neighbours
                LocalSearch()(part, before)
            point = descend(part, _exact(part, incumbent(part)), passes=8, gain=1e-12)
        best = incumbent(stage)
        if best.feasible and best.violation > 0:
            points = [_exact(stage, candidate) for candidate in (point, best) if candidate is not None]
            points = [p for p in points if p.violation < max(0.01 * best.violation, 1e-6 * best.tolerance)]
            exact = min((p for p in points if after_auto or not before.beats(p)), key=Point.key, default=None)
    if exact is not None:
        _adopt(search, exact)


def _exact(search: Search, point: Point) -> Point:
    return restore(search, point) if point.feasible else point


def refine_system(search: Search, point: Point) -> bool:
    """Look for a root from a point and return True; failing that, lower the best residual norm."""
    if search._rounds:
        point = LocalSearch()(search, point)
    if Newton(search, point.x[None]).finish().is_root[0]:
        return True
    Newton(search, point.x[None], balanced=False).finish()
    return bool(Newton(search, incumbent(search).x[None], balanced=False).finish().is_root[0])


def _adopt(search: Search, point: Point) -> None:
    """Make a point on its constraints the answer, in place of those that beat it only by the tolerance."""
    run, constraints = search._run, point.values[None, 1:]
    sign = -1.0 if run.problem.maximize else 1.0
    parts = (constraints[:, among] if among.any() else None for among in (~point.equal, point.equal))
    values = Evaluation(sign * point.values[:1], *parts)
    run.best = Best(search._decode(point.x[None])[0], values, point.cost, point.violation)
    _correct_records(run, sign)


def _correct_records(run: Run, sign: float) -> None:
    """Keep the history and the stages from showing a better objective than the answer has."""
    objective, violation = run.standing()

    def overstated(found: float, broken: float) -> bool:
        return broken <= run.problem.tolerance and sign * found <= sign * objective

    if (first := next((i for i, row in enumerate(run.history) if overstated(*row[1:])), None)) is not None:
        run.history[first:] = [(run.history[first][0], objective, violation)]
    rows = [i for i, row in enumerate(run.stages) if overstated(row[2], row[4])]
    for i in rows:
        name, evaluations, found, gain, _, note = run.stages[i]
        gain = gain - sign * (objective - found) if i == rows[0] else 0.0
        run.stages[i] = (name, evaluations, objective, gain, violation, note)
