"""A solver's settings and a function's code as JSON values that are the same in every process.

These values are part of the stored format: after a change here, stored studies would no longer resume.
"""

import dataclasses
import functools
import hashlib
import math
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from ...solvers._base import Solver

# Deeper than this, an object is known by its type alone. That also ends a walk round a circle of references.
_MAX_DEPTH = 6
# Class attributes and closed-over values count only if they have these types. A list or a dict there is
# likelier a log or a cache than a setting.
_SETTING_TYPES = (int, float, str, tuple)
_DIGEST_CHARACTERS = 16
# The global name under which a solver's file has the digest of all its code.
SCRIPT_DIGEST = "__gridmeta_digest__"
# A function's digest may appear in a solver's label, so it is shorter.
_FUNCTION_DIGEST_CHARACTERS = 8


def settings_of(item: Any, depth: int = 0) -> dict[str, Any]:
    """Return a dataclass's fields, or another object's attributes, as stable values."""
    if dataclasses.is_dataclass(item):
        values = {field.name: getattr(item, field.name, None) for field in dataclasses.fields(item)}
    else:
        values = _class_settings(type(item)) | getattr(item, "__dict__", {})
    return {name: stable_value(value, depth) for name, value in values.items()}


def _class_settings(kind: type) -> dict[str, Any]:
    settings = {}
    for ancestor in reversed(kind.__mro__):
        for name, value in vars(ancestor).items():
            if isinstance(value, _SETTING_TYPES) and name != "name" and not name.startswith("_"):
                settings[name] = value
    return settings


def changed_settings(solver: Solver) -> dict[str, Any]:
    """Return a dataclass solver's settings that differ from their defaults."""
    if not dataclasses.is_dataclass(solver):
        return {}
    settings = settings_of(solver)
    return {
        field.name: settings[field.name]
        for field in dataclasses.fields(solver)
        if field.repr and settings[field.name] != stable_value(_default_of(field))
    }


def _default_of(field: dataclasses.Field[Any]) -> Any:
    if field.default_factory is dataclasses.MISSING:
        return field.default
    return field.default_factory()


def stable_value(value: Any, depth: int = 0) -> Any:
    """Return a JSON value that depends neither on addresses in memory nor on the order of a set."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if depth > _MAX_DEPTH:
        return type(value).__name__

    deeper = depth + 1
    if isinstance(value, Mapping):
        return {str(key): stable_value(item, deeper) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [stable_value(item, deeper) for item in value]
    if isinstance(value, set | frozenset):
        return sorted((stable_value(item, deeper) for item in value), key=repr)
    if isinstance(value, functools.partial):
        return stable_value([value.func, value.args, value.keywords], deeper)
    if isinstance(value, FunctionType):
        code = digest(_function_parts(value))
        return f"{value.__name__} {code[:_FUNCTION_DIGEST_CHARACTERS]}"

    # Classes, modules and compiled functions have a name. Any other object is known by its attributes.
    return getattr(value, "__name__", None) or {type(value).__name__: settings_of(value, deeper)}


def code_digest(items: Iterable[Any]) -> dict[str, str]:
    """Return one digest of the Python functions and methods among the items; none if there are none.

    Byte code differs between versions of Python, so the digest is filed under the version.
    """
    parts: list[bytes] = []
    for item in items:
        function = getattr(item, "__func__", item)  # what a bound, static or class method wraps
        if isinstance(function, FunctionType):
            parts.extend(_function_parts(function))
    if not parts:
        return {}
    return {sys.implementation.cache_tag: digest(parts)}


def _function_parts(function: FunctionType) -> Iterator[bytes]:
    """Yield the code, and the settings that it has as defaults or has closed over."""
    yield from _code_parts(function.__code__, function.__doc__)
    yield function.__globals__.get(SCRIPT_DIGEST, "").encode()

    bound_values = list(function.__defaults__ or ())
    bound_values.extend((function.__kwdefaults__ or {}).values())
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a cell may be empty
            bound_values.append(cell.cell_contents)
    for value in bound_values:
        if isinstance(value, _SETTING_TYPES):
            yield repr(stable_value(value)).encode()


def _code_parts(code: CodeType, docstring: str | None) -> Iterator[bytes]:
    """Yield the instructions, the names that they use and the constants, apart from the docstring."""
    yield code.co_code + repr(code.co_names).encode()
    for constant in code.co_consts:
        if isinstance(constant, CodeType):  # an inner function
            yield from _code_parts(constant, None)
        elif docstring is None or constant != docstring:
            yield repr(stable_value(constant)).encode()


def digest(parts: Iterable[bytes]) -> str:
    """Return a short hash of the parts together."""
    return hashlib.sha256(b"".join(parts)).hexdigest()[:_DIGEST_CHARACTERS]
