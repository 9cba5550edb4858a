"""A file with its options, and how a message spells an option for the way that the file came in.

The command imports this module for its help, so nothing heavy is imported here.
"""

import datetime
import json
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from pathlib import Path
from typing import Any

from ..._core.errors import InputError, unknown
from .quantities import QUANTITIES

# The name of a file in gridmeta's own layout, which may hold many quantities.
OWN_LAYOUT = "profiles"
# The options of every file, and those that only make sense for an export of one quantity.
FILE_KEYS = ("zone", "stamps", "day_first", "start", "step", "typical", "sheet", "decimal")
EXPORT_KEYS = ("column", "subtract", "unit", "where", "cumulative")
SWITCHES = ("day_first", "typical", "cumulative")
_CHOICES = {"stamps": ("start", "end"), "decimal": (".", ",")}

# Over a longer gap, a straight line would miss a peak of the load or much of the sun's arc.
SHORT_GAP_S = 2 * 3600
_SECONDS_BY_UNIT = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}
_DURATION = re.compile(r"(?P<count>\d{1,6}(\.\d+)?)? ?(?P<unit>[a-z]+)")
_LONGEST_DURATION_S = 366 * 86_400


class Way(Enum):
    """How a file was named."""

    KEYWORD = "keyword"
    FLAG = "flag"
    SITE_KEY = "site key"

    def option(self, key: str, value: Any) -> str:
        """Spell an option that holds for all files, such as the step."""
        if self is Way.KEYWORD:
            return f"{key}={_as_python(value)}"
        if self is Way.FLAG:
            return f"{flag(key)} {_as_word(value)}"
        return f"{key} = {_as_toml(value)} under [profiles]"


@dataclass(frozen=True)
class Source:
    """One file to read. `options` has the keys that the user gave, already checked."""

    name: str  # a key of QUANTITIES, or OWN_LAYOUT
    file: str
    way: Way
    options: Mapping[str, Any] = field(default_factory=dict)

    def option(self, key: str, value: Any) -> str:
        """Spell one more option for this file, ready to be typed."""
        if self.way is Way.FLAG:
            values = value if isinstance(value, list) else [value]
            return " ".join(f"{flag(self.name, key)} {_as_word(item)}" for item in values)
        if self.way is Way.SITE_KEY:
            table = OWN_LAYOUT if self.name == OWN_LAYOUT else f"profiles.{self.name}"
            return f"{key} = {_as_toml(value)} under [{table}]"
        keyword = "path" if self.name == OWN_LAYOUT else self.name
        return f"{keyword}={_as_python({'file': self.file, **self.options, key: value})}"

    def given_as(self, name: str) -> str:
        """Spell this file as the source of a quantity."""
        if self.way is Way.SITE_KEY:
            return f"file = {_as_toml(self.file)} under [profiles.{name}]"
        return self.way.option(name, self.file)

    def fault(self, complaint: str) -> InputError:
        """Return an error about the file as a whole."""
        return InputError(f"{self.file}: {complaint}")

    def listed(self, key: str) -> list[Any]:
        """Return an option that takes one value or a list, as a list."""
        value = self.options.get(key, [])
        return list(value) if isinstance(value, list | tuple) else [value]

    @property
    def step_s(self) -> int | None:
        """The step that the user gave for this file."""
        return duration_s(self.options.get("step"), f"The step of {self.file}")


@dataclass(frozen=True)
class Request:
    """Everything that is to be read and joined."""

    sources: list[Source]
    way: Way
    step_s: int | None = None
    longest_gap_s: int = 0  # gaps up to this length are filled
    notes: tuple[str, ...] = ()


def flag(*names: str) -> str:
    """Return the command's flag for a quantity, a key, or a quantity's key."""
    return "--" + "-".join(names).replace("_", "-")


def keys_of(name: str) -> tuple[str, ...]:
    """Return the options that a file of this name may have."""
    return FILE_KEYS if name == OWN_LAYOUT else (*EXPORT_KEYS, *FILE_KEYS)


def make_source(name: str, given: Any, way: Way, folder: Path | None = None) -> Source:
    """Check a path, or a dict of a path and options. A relative path starts from the folder."""
    entries = given if isinstance(given, Mapping) else {"file": given}
    options = {key: value for key, value in entries.items() if value is not None}
    file = options.pop("file", None)
    for key, value in options.items():
        if key not in keys_of(name):
            raise unknown(f"key of {name}", key, ("file", *keys_of(name)))
        _check_option(name, key, value)
    if not isinstance(file, str | bytes | os.PathLike):
        raise InputError(f'{name} names no file. Give one path, or a path under "file" beside its options.')
    path = os.fsdecode(file)
    return Source(name, path if folder is None else str(folder / path), way, options)


def _check_option(name: str, key: str, value: Any) -> None:
    wanted = None
    if key in SWITCHES and not isinstance(value, bool):
        wanted = "true or false"
    elif key in _CHOICES and value not in _CHOICES[key]:
        wanted = " or ".join(map(repr, _CHOICES[key]))
    elif key in ("unit", "sheet") and not isinstance(value, str):
        wanted = "text"
    elif key in ("column", "subtract", "where"):
        items = value if isinstance(value, list | tuple) else [value]
        if not items or not all(type(item) in (str, int) for item in items):
            wanted = "text, a whole number, or a list of them"
    if wanted:
        raise InputError(f"The {key} of {name} is {value!r}. Give {wanted}.")


def in_order(sources: list[Source]) -> list[Source]:
    """Return the sources with the site's own first, whose clock the result should show."""
    names = ["load", OWN_LAYOUT, *QUANTITIES]
    return sorted(sources, key=lambda source: names.index(source.name))


def duration_s(value: Any, subject: str) -> int | None:
    """Return the seconds in "15min", "1 h" or a timedelta. None stays None."""
    if value is None:
        return None
    seconds = 0.0
    if isinstance(value, datetime.timedelta):
        seconds = value.total_seconds()
    elif isinstance(value, str):
        match = _DURATION.fullmatch(value.strip().lower())
        if match:
            seconds = float(match["count"] or 1) * _SECONDS_BY_UNIT.get(match["unit"], 0)
    if not 1 <= seconds <= _LONGEST_DURATION_S:
        raise InputError(f"{subject} is {value!r}. Give a length of time with its unit, such as 15min or 1h.")
    return round(seconds)


def longest_gap_s(fill_gaps: Any) -> int:
    """Return the length up to which gaps are filled, from true, false or a duration."""
    if isinstance(fill_gaps, bool):
        return SHORT_GAP_S if fill_gaps else 0
    return duration_s(fill_gaps, "The longest gap to fill") or 0


def spelt_duration(seconds: float) -> str:
    """Spell a duration so that `duration_s` reads it, once the space is taken out."""
    if seconds % 3600 == 0:
        return f"{seconds // 3600:.0f} h"
    if seconds % 60 == 0:
        return f"{seconds // 60:.0f} min"
    return f"{seconds:.0f} s"


def _as_python(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f'"{key}": {_as_python(item)}' for key, item in value.items()) + "}"
    return repr(value) if isinstance(value, bool) else _as_toml(value)


def _as_toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)


def _as_word(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return shlex.quote(str(value))
