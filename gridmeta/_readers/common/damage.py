"""One clear error for whatever a library raises on a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..._core.errors import InputError


@contextmanager
def reading(source: str, kind: str, remedy: str) -> Iterator[None]:
    """Parsers answer a damaged file with errors of every type; all of them mean bad input here."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise InputError(
            f"{source} cannot be read as {kind}: {reason[:200].rstrip('.')}. {remedy}"
        ) from error
