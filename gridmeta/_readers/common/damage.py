"""One clear error for whatever a library raises on a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..._core.errors import InputError

# A parser's message may quote a whole file.
_MAX_REASON_CHARACTERS = 200


@contextmanager
def reading(source: str, kind: str, remedy: str) -> Iterator[None]:
    """Turn any error in the block into "`source` cannot be read as `kind`: the reason. `remedy`".

    Parsers answer a damaged file with errors of every type; all of them mean bad input here.
    """
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{source} cannot be read as {kind}: {_reason(error)}. {remedy}") from error


def _reason(error: Exception) -> str:
    reason = str(error) or type(error).__name__
    if isinstance(error, KeyError):  # its message is only the key
        reason = f"{error} is missing"
    return reason[:_MAX_REASON_CHARACTERS].rstrip(".")
