"""The spellings of a name that carries a unit: in MW or kW, and with or without `_eur`."""

import difflib
import re
from collections.abc import Iterable
from typing import NamedTuple

from ..._core.errors import InputError, listing

# Part of a name in pandapower's units, that part in kW, and the factor that converts the kW value.
# The first that fits is taken, so the longer parts come first.
_SMALL_UNITS = (
    ("_per_mw2", "_per_kw2", 1e6),
    ("_per_mw", "_per_kw", 1e3),
    ("_mw", "_kw", 1e-3),
    ("_mvar", "_kvar", 1e-3),
)
_UNIT_WORD = re.compile(r"[kmg]?(w|wp|wh|w2h|va|var)|percent|h|min|s|day|month|year|c|f|k|m|km|m2|pu")
# Names are short, so one slip changes much of one: difflib's usual 0.6 would miss many.
_LEAST_LIKENESS = 0.5
_CHOICES_SHOWN = 24


class Meaning(NamedTuple):
    """The name in pandapower's units that a spelling stands for, and the factor that converts its values."""

    name: str
    factor: float


def small_form(name: str) -> tuple[str, float]:
    """Return a name in kW, kvar and kWh, and the factor that converts its values to the given name's."""
    for large, small, factor in _SMALL_UNITS:
        if large in name:
            return name.replace(large, small), factor
    return name, 1.0


def spellings(names: Iterable[str]) -> dict[str, Meaning]:
    """Return every way to write these names."""
    meanings = {}
    for name in names:
        small_name, factor = small_form(name)
        for spelling, meaning in ((small_name, Meaning(name, factor)), (name, Meaning(name, 1.0))):
            meanings[spelling] = meaning
            meanings[spelling.replace("_eur", "")] = meaning
    return meanings


def unknown_name(kind: str, written: str, spelling: str, names: Iterable[str]) -> InputError:
    """Return the error for a name that is none of these. Its hint never leads to another unit.

    `spelling` is what was written, as words in lower case that are joined by underscores.
    """
    names = list(names)
    in_same_unit = [known for known in spellings(names) if _has_same_unit(spelling, known)]
    near = difflib.get_close_matches(spelling, in_same_unit, n=1, cutoff=_LEAST_LIKENESS)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    choices = listing((small_form(name)[0] for name in names), most=_CHOICES_SHOWN)
    return InputError(f"Unknown {kind} {written!r}.{hint} Choose from: {choices}, each in the unit it names.")


def _has_same_unit(first: str, second: str) -> bool:
    first_words = [word for word in first.split("_") if word != "eur"]
    second_words = [word for word in second.split("_") if word != "eur"]
    # A further word in a price may be any currency or its cents.
    is_money = "per" in first_words + second_words or "eur" in first + second
    if is_money and len(first_words) != len(second_words):
        return False
    return _unit_words(first_words) == _unit_words(second_words)


def _unit_words(words: list[str]) -> list[str]:
    # The first word is never a unit, though it may look like one, as in min_kw.
    return [word for word in words[1:] if _UNIT_WORD.fullmatch(word)]
