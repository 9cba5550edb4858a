"""A study file: TOML that spells out the arguments of `compare`. docs/studies.md lists its keys."""

import dataclasses
import unicodedata
from pathlib import Path
from typing import Any

from .. import benchmarks
from .._core.errors import InputError, unknown
from .._core.files import PathLike
from .._core.options import whole_number
from .._readers.common.text import read_toml
from ..solvers._base import Solver
from ..solvers._registry import FunctionSolver, get_solver
from .gridjobs import GRID_KEYS, grid_problem, path_from
from .running.names import add_labelled, benchmark, bundled_name, located, settings_label
from .solver_files import is_solver_file, load_solver, split_solver_name

FORMAT_VERSION = 1

Table = dict[str, Any]  # a table of the TOML file
KeyTypes = dict[str, Any]  # the keys that a table may have, each with its type or a tuple of types

_NUMBER = (int, float)
_STUDY_KEYS: KeyTypes = {
    "format_version": int,
    "problems": object,
    "solvers": object,
    "runs": _NUMBER,
    "max_evals": _NUMBER,
    "seed": _NUMBER,
    "out": str,
    "workers": int,
    "time_limit": _NUMBER,
    "polish": bool,
    "constraint_handling": (str, int, float),
}
_ONE_PROBLEM_KEYS: KeyTypes = {"label": str, "max_evals": _NUMBER, "best_known": _NUMBER}
_BENCHMARK_KEYS: KeyTypes = {"dimension": _NUMBER, "shift": int}
# Each entry of `problems` has exactly one of these keys, its source, which decides what others it may have.
_KEYS_BY_SOURCE: dict[str, KeyTypes] = {
    "benchmark": _ONE_PROBLEM_KEYS | _BENCHMARK_KEYS,
    "group": {"max_evals": _NUMBER, "skip": list} | _BENCHMARK_KEYS,
    "model": _ONE_PROBLEM_KEYS,
    "network": _ONE_PROBLEM_KEYS | GRID_KEYS,
}
_NETWORK_SUFFIXES = (".json", ".m", ".mat", ".xlsx", ".toml")
_TYPE_IN_WORDS = {str: "text in quotes", bool: "true or false", list: "a list in brackets"}


def read_study_file(path: PathLike) -> dict[str, Any]:
    """Return the keywords of `compare`. Paths in the file are relative to the file."""
    content = read_toml(path)
    path = Path(path)
    with located(path):
        keywords = _checked(content, _STUDY_KEYS)
        version = keywords.pop("format_version", FORMAT_VERSION)
        if version != FORMAT_VERSION:
            raise InputError(f"format_version is {version}, and this gridmeta reads 1. Upgrade to read it.")

        keywords["solvers"] = _solvers(_entries(keywords, "solvers"), path.parent)
        problem_entries = _entries(keywords, "problems")
        keywords |= _problem_keywords(problem_entries, keywords.get("max_evals"), path.parent)
        out = keywords.get("out", f"{path.stem}-results")
        keywords["out"] = path_from(path.parent, out)
    return keywords


# Keys and their types


def _normalised(table: Table) -> Table:
    """Return the table with keys such as `Max-Evals` spelt `max_evals`, and its texts trimmed."""
    normalised = {}
    for key, value in table.items():
        spelling = key.strip().lower().replace("-", "_").replace(" ", "_")
        normalised[spelling] = value.strip() if isinstance(value, str) else value
    if len(normalised) < len(table):
        raise InputError(f"One of the keys {', '.join(table)} is given twice. Remove one.")

    # Seeds depend on the label, so labels that look equal must be equal.
    label = normalised.get("label")
    if isinstance(label, str):
        single_spaced = " ".join(label.split())
        normalised["label"] = unicodedata.normalize("NFC", single_spaced)
    return normalised


def _checked(table: Table, types: KeyTypes) -> Table:
    """Return the normalised table, if all its keys are known and their values have the right types."""
    table = _normalised(table)
    for key, value in table.items():
        # TOML files every line below a [[...]] heading under that heading.
        if key not in types and key in _STUDY_KEYS:
            raise InputError(f"{key} belongs to the whole study. Move it above the first [[...]] line.")
        if key not in types:
            raise unknown("key", key, types)
        if not isinstance(value, types[key]):
            raise InputError(f"{key} is {value!r}. Give {_wanted_in_words(key, types[key])}.")
    return table


def _wanted_in_words(key: str, allowed: Any) -> str:
    if key == "shift":
        return "true, false or a seed"
    usual_type = allowed[0] if isinstance(allowed, tuple) else allowed
    return _TYPE_IN_WORDS.get(usual_type, "a number")


def _entries(study: Table, key: str) -> list[Table]:
    """Return the entries of `problems` or `solvers` as tables. A bare name becomes the key `name`."""
    given = study.get(key)
    if not given:
        example = '["qsca", "auto"]' if key == "solvers" else '["sphere", "brown"]'
        raise InputError(f"There are no {key}. Add a line such as {key} = {example} at the top.")
    entries = given if isinstance(given, list) else [given]
    for entry in entries:
        if not isinstance(entry, str | dict):
            raise InputError(f"{key} has the entry {entry!r}. Give a name in quotes, or a table.")
    tables = [{"name": entry} if isinstance(entry, str) else entry for entry in entries]
    return [_normalised(table) for table in tables]


# Solvers


def _solvers(entries: list[Table], folder: Path) -> dict[str, str | Solver]:
    solvers: dict[str, str | Solver] = {}
    for number, entry in enumerate(entries, start=1):
        with located(f"solver {number}"):
            label, solver = _solver(entry, folder)
            add_labelled(solvers, "solver", label, solver)
    return solvers


def _solver(entry: Table, folder: Path) -> tuple[str, str | Solver]:
    """Return the label, and the solver: its name if that is all that the entry gives."""
    if not isinstance(entry.get("name"), str):
        raise InputError('It has no name. Add a line such as name = "qsca", or name = "mine.py" for a file.')
    name = plain_solver = entry["name"]
    if is_solver_file(name):
        file, wanted = split_solver_name(name)
        name, plain_solver = load_solver(path_from(folder, file), wanted)
    default_solver = get_solver(plain_solver)

    # The solver checks the values of its own settings.
    types: KeyTypes = dict.fromkeys(_setting_names(default_solver), object)
    settings = _checked(entry, types | {"name": str, "label": str})
    del settings["name"]
    label = settings.pop("label", None)
    if not settings:
        return label or name, plain_solver
    solver = _configured(default_solver, name, settings)
    return label or settings_label(name, solver), solver


def _setting_names(solver: Solver) -> list[str]:
    if not dataclasses.is_dataclass(solver) or isinstance(solver, FunctionSolver):
        return []
    return [field.name for field in dataclasses.fields(solver) if field.init]


def _configured(solver: Any, name: str, settings: Table) -> Solver:
    """Return a copy of a dataclass solver with these settings."""
    # TOML has no tuples.
    settings = {key: tuple(value) if isinstance(value, list) else value for key, value in settings.items()}
    try:
        return dataclasses.replace(solver, **settings)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} refuses its settings: {error}. Mend them.") from error


# Problems


def _problem_keywords(entries: list[Table], study_budget: Any, folder: Path) -> dict[str, Any]:
    """Return the keywords `problems`, `max_evals` and `best_known`, each a dict by label."""
    problems: dict[str, Any] = {}
    budgets = {}
    best_known = {}
    for number, given in enumerate(entries, start=1):
        with located(f"problem {number}"):
            source, entry = _checked_problem_entry(given)
            budget = entry.get("max_evals", study_budget)
            for name, problem in _build_problems(source, entry, folder):
                label = entry.get("label", name)
                add_labelled(problems, "problem", label, problem)
                budgets[label] = None if budget is None else whole_number("max_evals", budget, 1)
                best_known[label] = entry.get("best_known")
    return {"problems": problems, "max_evals": budgets, "best_known": best_known}


def _checked_problem_entry(given: Table) -> tuple[str, Table]:
    """Return the entry's source, and the entry. The key `name` stands for whichever source fits it."""
    entry = dict(given)
    has_source = any(source in entry for source in _KEYS_BY_SOURCE)
    if isinstance(entry.get("name"), str) and not has_source:
        name = entry.pop("name")
        entry[_source_of(name)] = name

    sources = [source for source in _KEYS_BY_SOURCE if source in entry]
    if len(sources) != 1:
        # A misspelt source deserves a suggestion, so look for unknown keys first.
        any_key = {key: object for source, keys in _KEYS_BY_SOURCE.items() for key in (source, *keys)}
        _checked(entry, any_key)
        raise InputError(f"Give exactly one of the keys {', '.join(_KEYS_BY_SOURCE)}.")
    source = sources[0]
    return source, _checked(entry, {source: str} | _KEYS_BY_SOURCE[source])


def _source_of(name: str) -> str:
    """Tell from a bare name what kind of thing it names."""
    suffix = Path(name).suffix.lower()
    if suffix == ".py":
        return "model"
    if suffix in _NETWORK_SUFFIXES or bundled_name(name):
        return "network"
    try:
        benchmarks.names(name)
    except InputError:
        return "benchmark"
    return "group"


def _build_problems(source: str, entry: Table, folder: Path) -> list[tuple[str, Any]]:
    """Return the entry's problems, each with its default label. Only a group has more than one."""
    if source == "network":
        return [grid_problem(entry, folder)]

    if source == "model":
        from .._pyomo.files import load_model

        path = path_from(folder, entry["model"])
        return [(path.stem, load_model(path))]

    names = [entry["benchmark"]] if source == "benchmark" else benchmarks.names(entry["group"])
    skipped = entry.get("skip", [])
    for name in skipped:
        if name not in names:
            raise unknown("benchmark to skip", name, names)
    keywords = {key: entry[key] for key in _BENCHMARK_KEYS if key in entry}
    problems = [benchmark(name, **keywords) for name in names if name not in skipped]
    return [(problem.name, problem) for problem in problems]
