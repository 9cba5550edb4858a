"""The error for bad input, and the pieces its messages are made of."""

import difflib
import importlib
import warnings
from collections.abc import Iterable
from types import ModuleType

# Names are short, so one slip changes much of one: difflib's usual 0.6 would miss many.
_LEAST_LIKENESS = 0.5
# Enough for all built-in solvers, and still one or two lines.
_CHOICES_SHOWN = 16


class InputError(ValueError):
    """The input is wrong. The message names the element, row or file, and the remedy.

    Examples
    --------
    >>> import gridmeta as gm
    >>> try:
    ...     gm.Problem(sum, lower=[0, 3], upper=[1, 2])
    ... except gm.InputError as error:
    ...     print(error)
    Variables x[1] have a lower bound above the upper. Swap or widen them.
    """


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a misspelt name, with the nearest right one."""
    choices = {choice.lower(): choice for choice in known}
    near = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=_LEAST_LIKENESS)
    hint = f" Did you mean {choices[near[0]]!r}?" if near else ""
    offer = f" Choose from: {listing(choices.values(), most=_CHOICES_SHOWN)}." if choices else ""
    return InputError(f"Unknown {kind} {name!r}.{hint}{offer}")


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items, and count the rest."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}. Install it from a checkout with: "
            f"pip install '.[{extra}]'"
        ) from error


class Note(UserWarning):
    """A warning that also stands in the result's notes, so the command need not print it twice."""


def note(notes: list[str], text: str) -> None:
    """Add something to a result's notes that the user must not miss."""
    notes.append(text)
    warnings.warn(text, Note, stacklevel=2)
