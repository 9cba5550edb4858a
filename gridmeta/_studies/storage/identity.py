"""What makes two studies the same: the description that study.json holds, and how two of them differ.

A problem is known by its bounds, its start and its values at fixed points, and a dispatch also by its outages
and its repair. A solver is known by the name of its class and its settings, and a user's own solver also by its code.
"""

from collections.abc import Mapping
from typing import Any

from ..._core.errors import listing
from ..._core.job import Job, as_job
from ..._core.problem import is_system
from ...solvers._base import Solver
from ...solvers._registry import get_solver
from ..design import StudyDesign
from .probing import agree, checksum
from .settings import code_digest, digest, settings_of, stable_value

Description = dict[str, Any]

_STUDY_OPTIONS = ("seed", "runs", "time_limit", "polish", "constraint_handling")
# Digests and checksums mean nothing to a reader, so a difference in one is put in these words.
_CHECKSUM_IN_WORDS = {
    "bounds": "other bounds",
    "start": "another start",
    "outages": "other outages or emergency limits",
    "repair": "another setting of repair",
    "code": "other code",
    "values": "other functions or data",
}
_MOST_LABELS_LISTED = 4


def describe(design: StudyDesign, probes: Mapping[str, Any]) -> Description:
    """Return the study as JSON values. `probes` has what `probe` found, by label, if it was called."""
    options = design.options
    return {
        "seed": options.seed,
        "runs": design.runs,
        "time_limit": stable_value(options.time_limit),
        "polish": bool(options.polish),
        "constraint_handling": stable_value(options.constraint_handling),
        "problems": {label: _describe_problem(design, label, probes.get(label)) for label in design.problems},
        "solvers": {label: _describe_solver(solver) for label, solver in design.solvers.items()},
    }


def _describe_problem(design: StudyDesign, label: str, probed_values: Any) -> Description:
    problem = design.problems[label]
    description = {
        "dimension": problem.dimension,
        "max_evals": design.max_evals[label],
        "maximize": problem.maximize,
        "system": is_system(problem),
        "tolerance": stable_value(problem.tolerance),
        "best_known": design.best_known[label],
        "bounds": digest(array.tobytes() for array in (problem.lower, problem.upper, problem.integer)),
        "start": None if problem.start is None else checksum(problem.start),
        "values": probed_values,
        "about": _about(as_job(problem)),
    }
    # Most problems have no such keys, as in the studies stored so far.
    rules = {key: digest(parts) for key, parts in as_job(problem).unseen_rules().items()}
    return rules | description


def _about(job: Job) -> Description:
    """Return what only the tables need. Studies that were stored without it still open."""
    has_own_names = job.names != [f"x[{i}]" for i in range(job.dimension)]
    return {
        "unit": job.objective_unit(),
        "lower_bound": job.proved_bound(),
        "names": job.names if has_own_names else None,
    }


def _describe_solver(given: str | Solver) -> Description:
    solver = get_solver(given)
    return {
        "class": type(solver).__name__,
        "by_name": isinstance(given, str),
        "settings": settings_of(solver),
        "code": code_digest(_user_members(type(solver))),
    }


def _user_members(solver_class: type) -> list[Any]:
    """Return what the user's classes define. gridmeta's code is left out, so that an upgrade can resume."""
    members = []
    for ancestor in solver_class.__mro__:
        if ancestor is object or ancestor.__module__.startswith("gridmeta."):
            continue
        for name, member in sorted(vars(ancestor).items()):
            if not name.startswith("__"):
                members.append(member)
    return members


def differences(stored: Description, wanted: Description) -> list[str]:
    """Return, in words, how the stored study ("there") differs from the wanted one ("here")."""
    found = [
        f"{key} is {stored.get(key)!r} there and {wanted.get(key)!r} here"
        for key in _STUDY_OPTIONS
        if stored.get(key) != wanted.get(key)
    ]
    found += _differences_by_label("problem", stored["problems"], wanted["problems"])
    found += _differences_by_label("solver", stored["solvers"], wanted["solvers"])
    return found


def _differences_by_label(
    kind: str, there: dict[str, Description], here: dict[str, Description]
) -> list[str]:
    """Compare the problems of two studies, or their solvers."""
    found = []
    only_there = [repr(label) for label in there if label not in here]
    only_here = [repr(label) for label in here if label not in there]
    if only_there:
        found.append(f"{kind} {listing(only_there, most=_MOST_LABELS_LISTED)} only there")
    if only_here:
        found.append(f"{kind} {listing(only_here, most=_MOST_LABELS_LISTED)} only here")

    shared_labels = [label for label in here if label in there]
    for label in shared_labels:
        difference = _first_difference(there[label], here[label])
        if difference:
            found.append(f"{kind} {label!r} has {difference}")
    return found


def _first_difference(there: Description, here: Description) -> str | None:
    for key in there.keys() - here.keys():
        if key in _CHECKSUM_IN_WORDS:
            return _CHECKSUM_IN_WORDS[key]
    for key, wanted in here.items():
        if key in ("best_known", "about"):  # they serve the tables alone; no run sees them
            continue
        stored = there.get(key)
        if key in _CHECKSUM_IN_WORDS:
            if not agree(stored, wanted):
                return _CHECKSUM_IN_WORDS[key]
        elif stored != wanted:
            return f"{key} {stored!r} there and {wanted!r} here"
    return None
