"""A study file: TOML that spells out the arguments of `compare`."""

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
from ..solvers._registry import get_solver
from .gridjobs import GRID_KEYS, beside, grid_problem
from .running.inputs import add_labelled, benchmark, bundled_name, located, settings_label

FORMAT_VERSION = 1
_NUMBER = (int, float)
_STUDY_KEYS: dict[str, Any] = {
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
    "constraint_handling": (str, *_NUMBER),
}
_SHARED_KEYS: dict[str, Any] = {"label": str, "max_evals": _NUMBER, "best_known": _NUMBER}
_FORM_KEYS: dict[str, Any] = {"dimension": _NUMBER, "shift": int}
# Each entry of `problems` has exactly one of these keys, which decides what others it may have.
_SOURCES: dict[str, dict[str, Any]] = {
    "benchmark": _SHARED_KEYS | _FORM_KEYS,
    "group": {"max_evals": _NUMBER, "skip": list} | _FORM_KEYS,
    "model": _SHARED_KEYS,
    "network": _SHARED_KEYS | GRID_KEYS,
}
_TYPE_WORDS = {str: "text in quotes", bool: "true or false", list: "a list in brackets"}


def read_study_file(path: PathLike) -> dict[str, Any]:
    """Return the keywords of `compare`. Paths in the file are relative to the file."""
    path, content = Path(path), read_toml(path)
    with located(path):
        study = _checked(content, _STUDY_KEYS)
        if (version := study.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            raise InputError(f"format_version is {version}, and this gridmeta reads 1. Upgrade to read it.")
        study["solvers"] = _solvers(_listed(study, "solvers"))
        study |= _problems(_listed(study, "problems"), study.get("max_evals"), path.parent)
        study["out"] = beside(path.parent, study.get("out", f"{path.stem}-results"))
    return study


def _key(text: str) -> str:
    return text.strip().lower().replace("-", "_").replace(" ", "_")


def _normal(table: dict[str, Any]) -> dict[str, Any]:
    normal = {_key(key): value.strip() if isinstance(value, str) else value for key, value in table.items()}
    if isinstance(label := normal.get("label"), str):  # seeds depend on it, so what looks equal must be equal
        normal["label"] = unicodedata.normalize("NFC", " ".join(label.split()))
    if len(normal) < len(table):
        raise InputError(f"One of the keys {', '.join(table)} is given twice. Remove one.")
    return normal


def _checked(table: dict[str, Any], types: dict[str, Any]) -> dict[str, Any]:
    table = _normal(table)
    for key, value in table.items():
        if key not in types and key in _STUDY_KEYS:
            raise InputError(f"{key} belongs to the whole study. Move it above the first [[...]] line.")
        if key not in types:
            raise unknown("key", key, types)
        if not isinstance(value, types[key]):
            kind = types[key][0] if isinstance(types[key], tuple) else types[key]
            wanted = "true, false or a seed" if key == "shift" else _TYPE_WORDS.get(kind, "a number")
            raise InputError(f"{key} is {value!r}. Give {wanted}.")
    return table


def _listed(study: dict[str, Any], key: str) -> list[Any]:
    if not study.get(key):
        example = '["qsca", "auto"]' if key == "solvers" else '["sphere", "brown"]'
        raise InputError(f"There are no {key}. Add a line such as {key} = {example} at the top.")
    entries = study[key] if isinstance(study[key], list) else [study[key]]
    for entry in entries:
        if not isinstance(entry, str | dict):
            raise InputError(f"{key} has the entry {entry!r}. Give a name in quotes, or a table.")
    return [entry.strip() if isinstance(entry, str) else _normal(entry) for entry in entries]


def _solvers(entries: list[Any]) -> dict[str, str | Solver]:
    solvers: dict[str, str | Solver] = {}
    for number, entry in enumerate(entries, start=1):
        with located(f"solver {number}"):
            add_labelled(solvers, "solver", *_solver({"name": entry} if isinstance(entry, str) else entry))
    return solvers


def _solver(entry: dict[str, Any]) -> tuple[str, str | Solver]:
    if not isinstance(entry.get("name"), str):
        raise InputError('It has no name. Add a line such as name = "qsca".')
    solver: Any = get_solver(entry["name"])
    fields = dataclasses.fields(solver) if dataclasses.is_dataclass(solver) else ()
    settings = _checked(
        entry, {field.name: object for field in fields if field.init} | {"name": str, "label": str}
    )
    name, label = settings.pop("name"), settings.pop("label", None)
    if not settings:
        return label or name, name
    settings = {key: tuple(value) if isinstance(value, list) else value for key, value in settings.items()}
    try:
        solver = dataclasses.replace(solver, **settings)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} refuses its settings: {error}. Mend them.") from error
    return label or settings_label(name, solver), solver


def _problems(entries: list[Any], max_evals: Any, folder: Path) -> dict[str, Any]:
    found: dict[str, dict[str, Any]] = {"problems": {}, "max_evals": {}, "best_known": {}}
    for number, given in enumerate(entries, start=1):
        with located(f"problem {number}"):
            source, entry = _entry(given)
            budget = entry.get("max_evals", max_evals)
            for name, problem in _build(source, entry, folder):
                label = entry.get("label", name)
                add_labelled(found["problems"], "problem", label, problem)
                found["max_evals"][label] = None if budget is None else whole_number("max_evals", budget, 1)
                found["best_known"][label] = entry.get("best_known")
    return found


def _entry(given: str | dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Return the entry's source key, and the entry. A bare name, or the key `name`, is any source."""
    entry = {"name": given} if isinstance(given, str) else dict(given)
    if isinstance(entry.get("name"), str) and not entry.keys() & _SOURCES.keys():
        entry[_source_of(entry["name"])] = entry["name"]
        del entry["name"]
    sources = [key for key in _SOURCES if key in entry]
    if len(sources) != 1:
        _checked(entry, {key: object for source, keys in _SOURCES.items() for key in (source, *keys)})
        raise InputError(f"Give exactly one of the keys {', '.join(_SOURCES)}.")
    return sources[0], _checked(entry, {sources[0]: str} | _SOURCES[sources[0]])


def _source_of(name: str) -> str:
    suffix = Path(name).suffix.lower()
    if suffix == ".py":
        return "model"
    if suffix in (".json", ".m", ".mat", ".xlsx", ".toml") or bundled_name(name):
        return "network"
    try:
        benchmarks.names(name)
    except InputError:
        return "benchmark"
    return "group"


def _build(source: str, entry: dict[str, Any], folder: Path) -> list[tuple[str, Any]]:
    if source == "network":
        return [grid_problem(entry, folder)]
    if source == "model":
        from .._pyomo.files import load_model

        path = beside(folder, entry["model"])
        return [(path.stem, load_model(path))]
    names = [entry["benchmark"]] if source == "benchmark" else benchmarks.names(entry["group"])
    for name in entry.get("skip", []):
        if name not in names:
            raise unknown("benchmark to skip", name, names)
    form = {key: entry[key] for key in _FORM_KEYS if key in entry}
    problems = [benchmark(name, **form) for name in names if name not in entry.get("skip", [])]
    return [(problem.name, problem) for problem in problems]
