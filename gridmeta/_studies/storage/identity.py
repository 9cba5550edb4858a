"""What makes two studies the same.

A problem is known by what it returns at a few fixed points. That covers data in closures, globals, files and
networks alike, and ignores what does not change the answers, such as a counter or a comment.
"""

import dataclasses
import functools
import hashlib
import math
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import listing
from ..._core.problem import Problem, is_system
from ...solvers._base import Solver
from ...solvers._registry import get_solver
from ..plan import Plan

# Another processor or BLAS rounds differently.
_ROUNDING = 1e-11
_MAX_DEPTH = 6
_PLAIN = (int, float, str, tuple)


def describe(plan: Plan, probes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the study as the plain values that study.json holds."""
    options = plan.options
    return {
        "seed": options.seed,
        "runs": plan.runs,
        "time_limit": _plain(options.time_limit),
        "polish": bool(options.polish),
        "constraint_handling": _plain(options.constraint_handling),
        "problems": {label: _problem(plan, label, probes[label]) for label in plan.problems},
        "solvers": {label: _solver(solver) for label, solver in plan.solvers.items()},
    }


def _problem(plan: Plan, label: str, values: Any) -> dict[str, Any]:
    problem = plan.problems[label]
    return {
        "dimension": problem.dimension,
        "max_evals": plan.max_evals[label],
        "maximize": problem.maximize,
        "system": is_system(problem),
        "tolerance": _plain(problem.tolerance),
        "best_known": plan.best_known[label],
        "bounds": _digest(problem.lower, problem.upper, problem.integer),
        "start": None if problem.start is None else _sums(problem.start),
        "values": values,
    }


def _solver(given: str | Solver) -> dict[str, Any]:
    solver = get_solver(given)
    own = [cls for cls in type(solver).__mro__[:-1] if not cls.__module__.startswith("gridmeta.")]
    methods = [item for cls in own for name, item in sorted(vars(cls).items()) if not name.startswith("__")]
    return {
        "class": type(solver).__name__,
        "by_name": isinstance(given, str),
        "settings": _settings(solver),
        "code": _code_digest(methods),
    }


def _settings(item: Any, depth: int = 0) -> dict[str, Any]:
    if dataclasses.is_dataclass(item):
        values = {field.name: getattr(item, field.name, None) for field in dataclasses.fields(item)}
    else:
        # Class attributes count if they are plain: a list there is a log rather than a setting.
        values = {
            name: value
            for cls in reversed(type(item).__mro__)
            for name, value in vars(cls).items()
            if isinstance(value, _PLAIN) and name != "name" and not name.startswith("_")
        } | getattr(item, "__dict__", {})
    return {name: _plain(value, depth) for name, value in values.items()}


def changed_settings(solver: Solver) -> dict[str, Any]:
    """Return a dataclass solver's settings that differ from their defaults."""
    if not dataclasses.is_dataclass(solver):
        return {}
    settings = _settings(solver)
    return {
        field.name: settings[field.name]
        for field in dataclasses.fields(solver)
        if field.repr and settings[field.name] != _plain(_default(field))
    }


def _default(field: dataclasses.Field[Any]) -> Any:
    return field.default if field.default_factory is dataclasses.MISSING else field.default_factory()


def _plain(value: Any, depth: int = 0) -> Any:
    """Return a JSON value that is the same in every process: no addresses, no order of sets."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return str(value) if isinstance(value, float) and not math.isfinite(value) else value
    if depth > _MAX_DEPTH:
        return type(value).__name__
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        items = [_plain(item, depth + 1) for item in value]
        return items if isinstance(value, list | tuple) else sorted(items, key=repr)
    if isinstance(value, functools.partial):
        return _plain([value.func, value.args, value.keywords], depth + 1)
    if isinstance(value, FunctionType):
        return f"{value.__name__} {_digest(*_function_parts(value))[:8]}"
    return getattr(value, "__name__", None) or {type(value).__name__: _settings(value, depth + 1)}


def _code_digest(items: list[Any]) -> dict[str, str]:
    """Byte code differs between versions of Python, so the digest is filed under the version."""
    functions = [getattr(item, "__func__", item) for item in items]
    parts = [part for f in functions if isinstance(f, FunctionType) for part in _function_parts(f)]
    return {sys.implementation.cache_tag: _digest(*parts)} if parts else {}


def _function_parts(function: FunctionType) -> Iterator[bytes]:
    """Yield the code, and the plain values that it has as defaults or has closed over."""
    yield from _instructions(function.__code__, function.__doc__)
    bound = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a cell may be empty
            bound.append(cell.cell_contents)
    yield from (repr(_plain(value)).encode() for value in bound if isinstance(value, _PLAIN))


def _instructions(code: CodeType, docstring: str | None) -> Iterator[bytes]:
    yield code.co_code + repr(code.co_names).encode()
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant, None)
        elif docstring is None or constant != docstring:
            yield repr(_plain(constant)).encode()


def _digest(*parts: Any) -> str:
    return hashlib.sha256(b"".join(p if isinstance(p, bytes) else p.tobytes() for p in parts)).hexdigest()[
        :16
    ]


def probe(problem: Problem) -> Any:
    """Return a short account of the problem's values at fixed points."""
    points = _probe_points(problem)
    found = [_values_at(problem, point) for point in points]
    repeated = next((i for i, values in enumerate(found) if not isinstance(values, str)), 0)
    if _close(found[repeated], _values_at(problem, points[repeated])):
        return found
    # The values are noisy, which leaves the code as the only thing to know them by.
    functions = [f for part in vars(problem).values() for f in getattr(part, "functions", [])]
    return {"noisy": _code_digest(functions)}


def _probe_points(problem: Problem) -> Float:
    """Two points anywhere, and two near the middle, where a power flow is likelier to converge."""
    # Multiples of an irrational number: unlike a generator's stream, they are the same in every NumPy.
    spread = np.arange(1, 4 * problem.dimension + 1).reshape(4, -1) * (math.sqrt(5) - 1) / 2 % 1 - 0.5
    middle, width = (problem.lower + problem.upper) / 2, problem.upper - problem.lower
    usual = middle if problem.start is None else problem.start
    x = np.array([middle, middle, middle, usual]) + spread * width * np.array([[1.0], [1.0], [0.2], [0.002]])
    return np.clip(np.where(problem.integer, np.rint(x), x), problem.lower, problem.upper)


def _values_at(problem: Problem, point: Float) -> Any:
    try:
        return [None if part is None else _sums(part) for part in problem.evaluate(point)]
    except (Exception, SystemExit):
        return "raises"


def _sums(values: Float) -> list[float]:
    """Return the count of finite values, and weighted sums of those above and below zero."""
    finite = np.isfinite(values).ravel()
    weighted = (values.ravel() / (1 + np.arange(values.size) / values.size) / values.size)[finite]
    return [int(finite.sum()), float(weighted[weighted > 0].sum()), float(weighted[weighted < 0].sum())]


def _close(first: Any, second: Any) -> bool:
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(_close, first, second))
    if isinstance(first, dict) and isinstance(second, dict):
        return all(_close(first[key], second[key]) for key in first.keys() & second.keys())
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=_ROUNDING)
    return bool(first == second)


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """Return, in words, how the stored study differs from the wanted one."""
    found = [
        f"{key} is {stored.get(key)!r} there and {wanted.get(key)!r} here"
        for key in ("seed", "runs", "time_limit", "polish", "constraint_handling")
        if stored.get(key) != wanted.get(key)
    ]
    for kind in ("problem", "solver"):
        there, here = stored[f"{kind}s"], wanted[f"{kind}s"]
        for place, labels, others in (("there", there, here), ("here", here, there)):
            if extra := [repr(label) for label in labels if label not in others]:
                found.append(f"{kind} {listing(extra, most=4)} only {place}")
        for label in here:
            if label in there and (change := _change(there[label], here[label])):
                found.append(f"{kind} {label!r} has {change}")
    return found


def _change(there: dict[str, Any], here: dict[str, Any]) -> str | None:
    words = {"bounds": "other bounds", "start": "another start", "code": "other code"}
    words["values"] = "other functions or data"
    for key, value in here.items():
        same = _close(there.get(key), value) if key in words else there.get(key) == value
        # best_known serves the tables alone; no run sees it.
        if not same and key != "best_known":
            return words.get(key) or f"{key} {there.get(key)!r} there and {value!r} here"
    return None
