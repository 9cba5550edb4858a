"""The names that a study's problems are given by, and the labels that its tables show."""

import difflib
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ... import benchmarks
from ..._core.errors import InputError, unknown
from ..._core.problem import Problem
from ..._readers.bundled import BUNDLED
from ...solvers._base import Solver
from ..storage.settings import changed_settings

# Unicode's control characters, surrogates, and line and paragraph separators.
_UNPRINTABLE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
# How like a network's name a wrong name must be, from 0 to 1. With less, misspelt benchmarks would be
# answered with a list of networks; with more, misspelt networks with a list of benchmarks.
_LEAST_LIKENESS = 0.8


def bundled_name(text: str) -> str | None:
    """Return the proper name of the bundled network that the text names, if it names one."""
    name = text.lower().replace("-", "_")
    return name if name in BUNDLED else None


def benchmark(name: str, **keywords: Any) -> Problem:
    """Like `benchmarks.get`, for a name that may also be a misspelt network's."""
    try:
        return benchmarks.get(name, **keywords)
    except InputError:
        if difflib.get_close_matches(name.lower(), BUNDLED, cutoff=_LEAST_LIKENESS):
            raise unknown("problem", name, BUNDLED) from None
        raise


def add_labelled(labelled: dict[str, Any], kind: str, label: str, item: Any) -> None:
    """Add an item under a label that is new and printable. `kind` is "problem" or "solver"."""
    is_unprintable = any(unicodedata.category(character) in _UNPRINTABLE_CATEGORIES for character in label)
    if not label.strip() or is_unprintable:
        raise InputError(f"A {kind} has the label {label!r}. Give it one line of visible text.")
    if label in labelled:
        raise InputError(f"Two {kind}s have the label {label!r}. Remove one, or give each its own label.")
    labelled[label] = item


def settings_label(name: str, solver: Solver) -> str:
    """Return `qsca(population=60)`: the name, with the settings that are not the defaults."""
    settings = ", ".join(f"{key}={value}" for key, value in changed_settings(solver).items())
    return f"{name}({settings})" if settings else name


def unused_label(name: str, taken: Mapping[str, Any]) -> str:
    """Return the name, or `name (2)` and so on. All problems that were given no name share one."""
    label = name
    number = 1
    while label in taken:
        number += 1
        label = f"{name} ({number})"
    return label


@contextmanager
def located(place: object) -> Iterator[None]:
    """Begin the message of an InputError with the name of the file or entry that caused it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
