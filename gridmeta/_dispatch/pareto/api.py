"""The public call for a Pareto front."""

import dataclasses
import time
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..._core.clock import Preparation
from ..._core.errors import InputError
from ..._core.front import Front
from ..._core.keywords import spellchecked
from ..._core.options import Options, checked_flag, whole_number
from ..._core.result import Result
from ..._grid.network.elements import Net
from ...solvers._base import Solver
from ..objective import FIGURE_OF_TERM, UNIT_OF_TERM, Scalarisation, Term, as_key, term_name
from ..opf import OptimalPowerFlow
from .nsga2 import NSGA2_NAMES, nsga2_points
from .problem import FrontProblem, Point
from .scalarised import ScalarisedSearch
from .spacing import evenly_spread, undominated

# Each point keeps a solved copy of the net.
_MOST_POINTS = 1_000


@spellchecked
def pareto(
    net: Net,
    objectives: Sequence[Term] = ("cost", "losses"),
    solver: str | Solver = "auto",
    *,
    points: int = 20,
    fixed_p: bool = False,
    repair: bool = False,
    seed: int | None = None,
    max_evals: int | None = None,
    time_limit: float | None = None,
    polish: bool = False,
    progress: bool = False,
) -> Front:
    """Find evenly spread dispatches, none of which is better than another in every objective.

    Parameters
    ----------
    net : pandapowerNet
        The network, as for `dispatch`. It is not changed.
    objectives : list, default ("cost", "losses")
        Two or three of the names and functions that `dispatch` takes. All are minimised.
    solver : str or Solver, default "auto"
        "auto" and any named solver make a dispatch for each point. "nsga2" is pymoo's NSGA-II, which needs the
        extra ``pymoo``.
    points : int, default 20
        The size of the front, at most 1,000. It has fewer if some points are infeasible or beaten by others.
    fixed_p, repair : bool, default False
        As for `dispatch`.
    seed : int, optional
        Makes the search repeatable.
    max_evals : int, optional
        The power flows for the whole front. By default each dispatch has its solver's own budget, and NSGA-II 30,000.
    time_limit : float, optional
        The seconds for the whole front.
    polish : bool, default False
        Refine each of a named solver's points with Ipopt.
    progress : bool, default False
        Show a progress bar.

    Returns
    -------
    Front
        `table` has a row for each point and a column for each objective, and `results` each point's dispatch as
        `runpp` has checked it. `compromise` is the fuzzy best of those, and `hypervolume()` measures the front.

    Examples
    --------
    >>> import gridmeta as gm
    >>> front = gm.pareto(gm.cases.ieee30(), ["cost", "emission"], points=3, seed=1)
    >>> front.table["emission"].round(3).tolist()
    [0.366, 0.244, 0.205]
    >>> front.compromise is front.results[1]
    True
    """
    started = time.perf_counter()
    terms = _checked_terms(objectives)
    points = whole_number("points", points, len(terms))
    if points > _MOST_POINTS:
        raise InputError(f"points is {points:,}. Give at most {_MOST_POINTS:,}.")
    seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed
    options = Options(seed, max_evals, time_limit, polish, progress)
    repair = checked_flag("repair", repair)

    preparation = Preparation(options)
    opf = OptimalPowerFlow(net, dict.fromkeys(terms, 1.0), checked_flag("fixed_p", fixed_p))
    opf.warn()

    def problem_for(objective: Scalarisation) -> FrontProblem:
        with preparation.hurrying():
            return FrontProblem(OptimalPowerFlow(net, objective, fixed_p), terms, repair)

    if isinstance(solver, str) and solver.strip().lower() in NSGA2_NAMES:
        if polish:
            raise InputError("nsga2 takes no polish. Leave it out, or use auto.")
        found, run = nsga2_points(opf, terms, repair, points, options)
        runs = [run]
        stop = run.stop
    else:
        search = ScalarisedSearch(problem_for, terms, points, solver, options)
        search.run()
        found = search.found
        runs = [point.result for point in found]
        stop = search.stop

    chosen = _front_of(found, points)
    names = [term_name(term) for term in terms]
    return Front(
        table=pd.DataFrame([point.values for point in chosen], columns=names, dtype=float),
        results=[_with_first_objective(point, names) for point in chosen],
        units={name: UNIT_OF_TERM.get(name, "") for name in names},
        problem=f"front of {opf.grid.net.name or 'a network'}",
        solver=runs[0].solver,
        seed=seed,
        evaluations=sum(run.evaluations for run in runs),
        seconds=time.perf_counter() - started,
        stop=stop,
        notes=[*opf.notes, *_notes(found, len(chosen), points, stop)],
    )


def _checked_terms(objectives: object) -> list[Term]:
    if isinstance(objectives, str) or not isinstance(objectives, Sequence) or len(objectives) not in (2, 3):
        raise InputError(
            f"objectives is {objectives!r}. Give a list of two or three, such as ['cost', 'losses']."
        )
    for term in objectives:
        if not isinstance(term, str) and not callable(term):
            raise InputError(f"objectives has the entry {term!r}. Give a name or a function.")
    names = [term_name(term) for term in objectives]
    if len(set(names)) < len(names):
        raise InputError(f"The objectives are called {', '.join(names)}. Give each a name of its own.")
    return [as_key(term) for term in objectives]


def _front_of(found: list[Point], points: int) -> list[Point]:
    """Return up to this many evenly spread points, of those that are feasible and that no other beats."""
    feasible = [point for point in found if np.isfinite(point.values).all()]
    if not feasible:
        return []
    values = np.array([point.values for point in feasible])
    front = undominated(values)
    return [feasible[row] for row in front[evenly_spread(values[front], points)]]


def _with_first_objective(point: Point, names: list[str]) -> Result:
    """Return the result without the values of the combination that was minimised, which mean nothing to a user."""
    result = point.result
    objective = float(point.values[0])
    last_row = {
        "evaluations": result.evaluations,
        "objective": objective,
        "max_violation": result.max_violation,
    }
    figures = {
        FIGURE_OF_TERM.get(name, name): float(value) for name, value in zip(names, point.values, strict=True)
    }
    return dataclasses.replace(
        result,
        objective=objective,
        figures=result.figures | figures,
        history=pd.DataFrame([last_row]),
        stages=result.stages[:0],
    )


def _notes(found: list[Point], size: int, wanted: int, stop: str) -> Iterator[str]:
    infeasible = [point.result for point in found if not point.result.feasible]
    if infeasible:
        nearest = min(infeasible, key=lambda result: result.max_violation)
        yield (
            f"{len(infeasible)} of {len(found)} dispatches are not feasible, which does not prove that they cannot "
            f"be. The nearest breaks the limit {nearest.violations['constraint'].iat[0]!r}."
        )
    not_optimised = sum(point.result.feasible and point.result.stop == "not_optimised" for point in found)
    if not_optimised:
        yield f"Ipopt found no optimum in {not_optimised} of {len(found)} dispatches, so the front may lie lower."
    if size < wanted and stop in ("time_limit", "interrupted"):
        yield f"The search was cut short, with {size} of {wanted} points."
    elif 0 < size < wanted:
        yield (
            f"The front has {size} of {wanted} points. Points that are infeasible, beaten by another or the same as "
            "another are left out."
        )
