"""From a name to a Problem, and to its best known value."""

import re
from typing import NamedTuple

from .._core.errors import InputError, listing, unknown
from .._core.keywords import spellchecked
from .._core.options import whole_number
from .._core.problem import Problem
from ._designs.entries import DESIGNS
from ._entry import Entry
from ._functions.entries import CLASSIC, TURGUT
from ._problem import Benchmark
from ._suites import SUITES
from ._systems import SYSTEMS

_GROUPS = {"systems": SYSTEMS, "designs": DESIGNS, "classic": CLASSIC, "turgut": TURGUT, **SUITES}
_ENTRIES = {key: entry for group in _GROUPS.values() for key, entry in group.items()}
# The classic functions also go by their numbers in Zhao et al.: "f8" and "zhao_f8" are "schwefel".
_NUMBERED = {f"f{number}": key for number, key in enumerate(CLASSIC, start=1)}
_ALIASES = _NUMBERED | {f"zhao_{alias}": key for alias, key in _NUMBERED.items()}
# A name may carry a dimension and a shift, as in "rastrigin_10d_shift1". Any text matches.
_FULL_NAME = re.compile(r"(?P<key>.*?)(?:_(?P<dimension>\d{1,9})d)?(?:_shift(?P<shift>\d{1,40}))?", re.DOTALL)


@spellchecked
def get(name: str, *, dimension: int | None = None, shift: bool | int | None = None) -> Problem:
    """Return a benchmark as a Problem.

    Parameters
    ----------
    name : str
        One of `names`, in any case; ``"f1"`` to ``"f23"`` stand for the classic functions. It may carry the
        dimension and the shift, as the Problem's own name does: ``"rastrigin_10d_shift1"``.
    dimension : int, optional
        The number of variables, for a benchmark that offers a choice. By default that of its source.
    shift : bool or int, optional
        A seed that moves the optimum to a reproducible random place; True means 1. A classic function keeps
        its box, and the box of a system or a design moves too. The CEC suites are shifted already.

    Returns
    -------
    Problem
        A new, vectorised Problem.

    Raises
    ------
    InputError
        If there is no such benchmark, it has no such dimension or shift, or its suite is not installed.

    Examples
    --------
    >>> import gridmeta as gm
    >>> problem = gm.benchmarks.get("rastrigin", dimension=10, shift=True)
    >>> problem.name, problem.dimension
    ('rastrigin_10d_shift1', 10)
    """
    request = _parse(name, dimension, shift)
    entry = _ENTRIES[request.key]
    if entry.import_suite is not None:
        if request.shift_seed is not None:
            raise InputError(f"{request.key} is shifted already by its suite. Leave out shift.")
        entry.import_suite()  # a missing package is reported now, and not in the middle of a run
    return Benchmark(request.key, entry, request.dimension, request.shift_seed)


@spellchecked
def names(group: str | None = None) -> list[str]:
    """List the benchmarks.

    Parameters
    ----------
    group : str, optional
        "systems", "designs", "classic", "turgut", "cec2014", "cec2017", "cec2018", "cec2022" or
        "lsgo2013". By default
        the first four, which need no optional package.

    Returns
    -------
    list of str
        Names that `get` accepts.

    Examples
    --------
    >>> import gridmeta as gm
    >>> gm.benchmarks.names("designs")[:2]
    ['spring', 'pressure_vessel']
    """
    if group is None:
        return [key for key, entry in _ENTRIES.items() if entry.import_suite is None]
    if str(group).lower() not in _GROUPS:
        raise unknown("benchmark group", group, _GROUPS)
    return list(_GROUPS[group.lower()])


@spellchecked
def best_known(name: str, dimension: int | None = None) -> float:
    """Return the best known objective of a benchmark's feasible points.

    Parameters
    ----------
    name : str
        As for `get`. A shift does not change the value.
    dimension : int, optional
        The number of variables. By default that in the name, or else that of the benchmark's source.

    Returns
    -------
    float
        The least known value, or the greatest if the benchmark maximises; 0 for a system of equations.

    Examples
    --------
    >>> import gridmeta as gm
    >>> gm.benchmarks.best_known("pressure_vessel")
    5885.33277
    >>> round(gm.benchmarks.best_known("schwefel", dimension=10), 2)
    -4189.83
    """
    request = _parse(name, dimension, shift=None)
    entry = _ENTRIES[request.key]
    return entry.best + entry.best_per_variable * request.dimension


def best_known_of(problem: object) -> float | None:
    """Return the best known value of a Problem that came from `get`, and None for anything else."""
    if isinstance(problem, Benchmark):
        return best_known(problem.key, problem.dimension)
    return None


class _Request(NamedTuple):
    """A benchmark that exists, in a dimension that it has."""

    key: str
    dimension: int
    shift_seed: int | None


def _parse(name: str, dimension: int | None, shift: bool | int | None) -> _Request:
    """Check the arguments of `get`, and merge them with what the name carries."""
    plain_name = re.sub(r"[-. ]", "_", str(name).strip().lower())
    parts = _FULL_NAME.fullmatch(plain_name)
    assert parts is not None
    key = _ALIASES.get(parts["key"], parts["key"])
    if key not in _ENTRIES:
        raise unknown("benchmark", name, _ENTRIES)
    entry = _ENTRIES[key]

    shift_seed = _shift_seed(shift)
    if dimension is not None:
        dimension = whole_number("dimension", dimension, 1)

    dimension = _from_name_or_argument("dimension", name, parts["dimension"], dimension)
    if dimension is None:
        dimension = entry.dimension
    _check_dimension(key, entry, dimension)

    shift_seed = _from_name_or_argument("shift", name, parts["shift"], shift_seed)
    return _Request(key, dimension, shift_seed)


def _shift_seed(shift: bool | int | None) -> int | None:
    if shift is None or shift is False:
        return None
    if shift is True:
        return 1
    return whole_number("shift", shift, 0)


def _from_name_or_argument(label: str, name: str, in_name: str | None, argument: int | None) -> int | None:
    """Return a number that may be given in two places, and refuse it if the two disagree."""
    if in_name is None:
        return argument
    if argument is not None and argument != int(in_name):
        raise InputError(
            f"{label} is {argument}, but the name {name!r} says {in_name}. Give only one of them."
        )
    return int(in_name)


def _check_dimension(key: str, entry: Entry, dimension: int) -> None:
    if dimension == entry.dimension or dimension in entry.dimensions:
        return
    on_offer = entry.dimensions or [entry.dimension]
    choices = f"{on_offer[0]} to {on_offer[-1]:,}" if isinstance(on_offer, range) else listing(on_offer)
    raise InputError(f"{key} has no form of dimension {dimension}. Choose from: {choices}.")
