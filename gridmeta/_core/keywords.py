"""Turn a misspelt keyword into an error that suggests the right one."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from .errors import InputError, unknown

P = ParamSpec("P")
T = TypeVar("T")


class KeywordError(InputError, TypeError):
    """Also a TypeError, which is what Python itself raises for an unknown keyword."""


def check_keywords(given: dict[str, object], known: list[str]) -> None:
    """Refuse the first keyword that is not known."""
    for name in given:
        if name not in known:
            raise KeywordError(str(unknown("option", name, known)))


def spellchecked(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function, so that it checks its keywords against its own signature."""
    known = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        check_keywords(kwargs, known)
        return function(*args, **kwargs)

    return checked
