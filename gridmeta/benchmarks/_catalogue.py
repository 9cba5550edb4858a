"""From a name to a Problem, and to its best known value."""

import re
from typing import Any

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError, listing, unknown
from .._core.job import Job
from .._core.keywords import spellchecked
from .._core.options import whole_number
from .._core.problem import Evaluation, Problem, norms
from ._classic import CLASSIC, TURGUT
from ._designs import DESIGNS
from ._entry import Entry
from ._suites import SUITES
from ._systems import SYSTEMS

_GROUPS = {"systems": SYSTEMS, "designs": DESIGNS, "classic": CLASSIC, "turgut": TURGUT, **SUITES}
_ENTRIES = {name: entry for group in _GROUPS.values() for name, entry in group.items()}
_ALIASES = {f"{prefix}f{i}": name for prefix in ("", "zhao_") for i, name in enumerate(CLASSIC, start=1)}
_FULL_NAME = re.compile(r"(.*?)(?:_(\d{1,9})d)?(?:_shift(\d{1,40}))?", re.DOTALL)
# A shifted optimum stays this share of the range away from each bound, as in the CEC suites.
_MARGIN = 0.1


class Benchmark(Job):
    """Holds the function and the box of an entry, but not its best known value."""

    def __init__(self, key: str, dimension: int, shift: int | None) -> None:
        entry = _ENTRIES[key]
        name = key if dimension == entry.dimension else f"{key}_{dimension}d"
        name += "" if shift is None else f"_shift{shift}"
        lower, upper = np.full(dimension, entry.lower, float), np.full(dimension, entry.upper, float)
        self.declare(
            lower,
            upper,
            entry.integer,
            name=name,
            names=entry.names,
            maximize=entry.maximize,
            is_system=entry.kind == "system",
        )
        self._key, self._kind, self._function = key, entry.kind, entry.function
        self._offset = None if shift is None else self._shift(entry, shift)

    def _shift(self, entry: Entry, seed: int) -> Float:
        share = np.random.default_rng([seed, *self._key.encode()]).random(self.dimension)
        width = self.upper - self.lower
        if entry.optimum is not None:
            return self.lower + (_MARGIN + (1 - 2 * _MARGIN) * share) * width - np.asarray(entry.optimum)
        # Here the bounds are part of the problem, so the box moves too.
        offset = (1 - 2 * _MARGIN) * (share - 0.5) * width
        offset = np.where(self.integer, np.rint(offset), offset)
        self.lower, self.upper = self.lower + offset, self.upper + offset
        return offset

    def evaluate_population(self, x: Float) -> Evaluation:
        values = self._function(x if self._offset is None else x - self._offset)
        if self._kind == "function":
            return Evaluation(values)
        if self._kind == "design":
            return Evaluation(values[0], _matrix(values[1]))
        residuals = _matrix(values)
        return Evaluation(norms(residuals), residuals=residuals)


def _matrix(values: Any) -> Float:
    return np.array(values).T if isinstance(values, list) else values


@spellchecked
def get(name: str, *, dimension: int | None = None, shift: bool | int | None = None) -> Problem:
    """Return a benchmark. `shift`, True or a seed, moves its optimum to a reproducible random place."""
    key, size, seed = _parse(name, dimension, shift)
    if (load := _ENTRIES[key].load) is not None:
        if seed is not None:
            raise InputError(f"{key} is shifted already by its suite. Leave out shift.")
        load()
    return Benchmark(key, size, seed)


@spellchecked
def names(group: str | None = None) -> list[str]:
    """Return the names in a group, or all those that need no optional package."""
    if group is None:
        return [name for name, entry in _ENTRIES.items() if entry.load is None]
    if str(group).lower() not in _GROUPS:
        raise unknown("benchmark group", group, _GROUPS)
    return list(_GROUPS[group.lower()])


@spellchecked
def best_known(name: str, dimension: int | None = None) -> float:
    """Return the best known objective of a feasible point. A shift does not change it."""
    key, size, _ = _parse(name, dimension, None)
    return _ENTRIES[key].best + _ENTRIES[key].best_per_variable * size


def best_known_of(problem: object) -> float | None:
    """Return the best known value of a Problem that came from `get`, and None for anything else."""
    return best_known(problem._key, problem.dimension) if isinstance(problem, Benchmark) else None


def _parse(name: str, dimension: int | None, shift: bool | int | None) -> tuple[str, int, int | None]:
    """Return key, dimension and seed. The name may carry the last two, as `Problem.name` does."""
    match = _FULL_NAME.fullmatch(re.sub(r"[-. ]", "_", str(name).strip().lower()))
    assert match is not None
    key = _ALIASES.get(match[1], match[1])
    if key not in _ENTRIES:
        raise unknown("benchmark", name, _ENTRIES)
    entry = _ENTRIES[key]
    seed = (
        None if shift is None or shift is False else whole_number("shift", 1 if shift is True else shift, 0)
    )
    size = None if dimension is None else whole_number("dimension", dimension, 1)
    size = _agreed(name, "dimension", match[2], size)
    if size not in (None, entry.dimension) and size not in entry.dimensions:
        offer = entry.dimensions or [entry.dimension]
        choice = f"{offer[0]} to {offer[-1]:,}" if isinstance(offer, range) else listing(offer)
        raise InputError(f"{key} has no form of dimension {size}. Choose from: {choice}.")
    return key, size or entry.dimension, _agreed(name, "shift", match[3], seed)


def _agreed(name: str, label: str, in_name: str | None, given: int | None) -> int | None:
    if in_name is not None and given not in (None, int(in_name)):
        raise InputError(f"{label} is {given}, but the name {name!r} says {in_name}. Give only one of them.")
    return given if in_name is None else int(in_name)
