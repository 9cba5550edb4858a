"""The polish: a last, exact local search from the run's best point."""

import numpy as np

from ..._core.job import as_job
from ..._core.problem import Evaluation
from ..._core.run import Incumbent
from ..._core.stage import Stage
from .descent import descend
from .integer_search import LocalSearch
from .levenberg_marquardt import LevenbergMarquardt
from .points import Point, incumbent, measure_one
from .projection import project
from .sampling import initial_points

# This descent runs once, so it can afford to go on until its gains are near the rounding level.
_PASSES = 8
_LEAST_GAIN = 1e-12
# Held back for the two projections at the end, each of which takes a gradient and a few steps.
_PROJECTION_EVALS_PER_VARIABLE = 2
_PROJECTION_STEP_EVALS = 20
# A projected point is worth its higher cost only if it leaves less than this share of the violation, or this
# share of the tolerance.
_SHARE_OF_VIOLATION = 0.01
_SHARE_OF_TOLERANCE = 1e-6


def polish(stage: Stage, *, after_auto: bool = False) -> None:
    """Refine the run's best point, with the job's own local solver if it has one.

    After a named solver, the objective of a feasible point never gets worse. `auto` gives up what its best
    point gained by using the feasibility tolerance.
    """
    if stage.evals_left <= 0:
        return
    was_polished_by_job = as_job(stage.problem).polish(stage)
    if was_polished_by_job or stage.dimension == 0:
        return

    replacement = None
    with stage.substage("polish") as polishing:
        if stage.incumbent is None:
            measure_one(polishing, initial_points(polishing, 1)[0])
        if stage.is_system:
            refine_system(polishing, incumbent(polishing))
        else:
            replacement = _refine_optimum(polishing, after_auto)
    # Only now has the polish its row in the table of stages, which adopting corrects too.
    if replacement is not None:
        stage.adopt(_as_incumbent(stage, replacement))


def refine_system(stage: Stage, point: Point) -> bool:
    """Look for a root from a point and return True; failing that, lower the best residual norm."""
    if stage.has_integers:
        point = LocalSearch().improve(stage, point)
    if LevenbergMarquardt(stage, point.x[None]).finds_root():
        return True
    LevenbergMarquardt(stage, point.x[None], scale_equations=False).run()
    return LevenbergMarquardt(stage, incumbent(stage).x[None], scale_equations=False).finds_root()


def _refine_optimum(stage: Stage, after_auto: bool) -> Point | None:
    """Descend from the incumbent. Return a point on the constraints, if one should replace the best found."""
    before = incumbent(stage)
    held_back = 0
    if before.has_constraints:
        held_back = _PROJECTION_EVALS_PER_VARIABLE * stage.dimension + _PROJECTION_STEP_EVALS

    ends: list[Point] = []  # stays empty if the budget cuts the descent short
    with stage.portion(stage.evals_left - held_back) as portion:
        if portion.has_integers and not after_auto:  # `auto` has already tried the neighbours
            LocalSearch().improve(portion, before)
        start = _project_if_feasible(portion, incumbent(portion))
        ends.append(descend(portion, start, _PASSES, _LEAST_GAIN))

    best = incumbent(stage)
    uses_tolerance = best.feasible and best.violation > 0
    if not uses_tolerance:
        return None
    allowed_violation = max(_SHARE_OF_VIOLATION * best.violation, _SHARE_OF_TOLERANCE * best.tolerance)
    projected = [_project_if_feasible(stage, point) for point in [*ends, best]]
    candidates = [point for point in projected if point.violation < allowed_violation]
    if not after_auto:
        candidates = [point for point in candidates if not before.beats(point)]
    return min(candidates, key=Point.key, default=None)


def _project_if_feasible(stage: Stage, point: Point) -> Point:
    return project(stage, point) if point.feasible else point


def _as_incumbent(stage: Stage, point: Point) -> Incumbent:
    """Return a point of an optimisation problem in the run's terms."""
    objective = -point.cost if stage.problem.maximize else point.cost
    inequalities = point.constraints[~point.is_equality]
    equalities = point.constraints[point.is_equality]
    values = Evaluation(
        objective=np.array([objective]),
        inequalities=inequalities[None] if len(inequalities) else None,
        equalities=equalities[None] if len(equalities) else None,
    )
    return Incumbent(stage.decode(point.x[None])[0], values, point.cost, point.violation)
