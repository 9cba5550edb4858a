"""The roots of a system whose variables lack bounds, in boxes that grow around their starting values."""

import dataclasses
import time

import numpy as np

from .._core.arrays import Float
from .._core.errors import note
from .._core.options import Options
from .._core.result import Result
from .._run.root_identity import DISTINCT
from .._run.roots import DEFAULT_EVALS, RootSearch, rounded_coordinates, search_all_roots
from ..solvers._base import Solver
from .problem import ModelProblem

# A root outside a box leaves no trace at its edge, so all are searched. Newton's method mostly reaches the outermost
# roots from far starts, so with larger steps those in between would be missed.
_RADII = (1e2, 1e3, 1e4, 1e6, 1e8)
# Once there are roots, a wider box may take this many times the evaluations of the box that had the first.
_WIDER_EFFORT = 3
# A wider box that runs out of evaluations with more new roots than this shows that they never end, as a sine's do.
_ENDLESS = 10


def find_roots_outward(problem: ModelProblem, solver: str | Solver, options: Options) -> list[Result]:
    """Return the roots of all boxes, sorted by coordinates. Each box is a run of its own."""
    deadline = time.perf_counter() + (options.time_limit or np.inf)
    evals_left = options.max_evals or DEFAULT_EVALS
    most_evals = evals_left
    roots: list[Result] = []
    warnings: list[str] = []
    searched_radius = _RADII[0]
    for radius in _RADII:
        seconds_left = deadline - time.perf_counter()
        if radius != _RADII[0] and (evals_left < 1 or seconds_left <= 0):
            warnings.append(f"{'max_evals' if evals_left < 1 else 'time_limit'} ended the search. Raise it.")
            break
        share = dataclasses.replace(
            options,
            max_evals=max(1, min(evals_left // 2, most_evals)),
            time_limit=None if options.time_limit is None else max(seconds_left, 1e-9),
        )
        search = search_all_roots(problem.confined(radius), solver, share)
        evals_left -= search.evaluations
        if not roots:
            roots = search.roots
            warnings = search.warnings if roots else []
            most_evals = _WIDER_EFFORT * search.evaluations if roots else most_evals
        elif search.has_continuum:  # as where an exponential underflows
            break
        else:
            new = _new_roots(problem, search, roots, searched_radius)
            if search.stop == "budget" and len(new) > _ENDLESS:
                warnings.append(
                    "Many more roots lie beyond the range of this list. Give bounds to choose among them."
                )
                break
            roots += new
        searched_radius = radius
        if search.stop in ("callback", "interrupted") or search.has_continuum:
            break

    notes = [problem.boxes.note(searched_radius)]
    for text in warnings if roots else [*warnings, f"No root was found. {notes[0]}"]:
        note(notes, text)
    return sorted((_with_notes(root, notes) for root in roots), key=lambda root: rounded_coordinates(root.x))


def _new_roots(problem: ModelProblem, search: RootSearch, known: list[Result], radius: float) -> list[Result]:
    """Return a wider box's roots that lie outside the box of this radius, or are plainly none of the known ones."""
    box = problem.boxes.at(radius)
    positions = problem.compiled.searched.positions
    known_x = np.array([root.x[positions] for root in known])

    def is_new(x: Float) -> bool:
        distances = (np.abs(known_x - x) / np.maximum(np.abs(x), 1.0)).max(axis=1)
        is_outside = ((x < box.lower) | (x > box.upper)).any()
        return bool(distances.min() > (DISTINCT**2 if is_outside else DISTINCT))

    return [root for root in search.roots if root.feasible and is_new(root.x[positions])]


def _with_notes(root: Result, notes: list[str]) -> Result:
    return dataclasses.replace(root, notes=list(dict.fromkeys([*root.notes, *notes[::-1]])))
