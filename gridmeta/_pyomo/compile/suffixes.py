"""A model's suffixes: the scaling factors that are honoured, and notes on those that are not."""

import math
from collections.abc import Iterator
from typing import Any

from pyomo.common.numeric_types import value
from pyomo.core.base.suffix import Suffix, SuffixFinder

from ..._core.errors import InputError, listing

SCALING = "scaling_factor"
# The import suffixes that a solve fills. The last two are Ipopt's names for the two signs of a reduced cost.
FILLED = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


class ScalingFactors:
    """Finds the factor that the suffixes `scaling_factor` give to a variable, a constraint or an objective."""

    def __init__(self, model: Any) -> None:
        has_factors = any(suffix.local_name == SCALING for suffix in _active_suffixes(model))
        self._finder = SuffixFinder(SCALING, context=model) if has_factors else None

    def of(self, component: Any) -> float | None:
        """Return the size of a component's factor, or None if it has none."""
        given = None if self._finder is None else self._finder.find(component)
        if given is None:
            return None
        try:
            factor = abs(float(value(given)))
        except (TypeError, ValueError):
            factor = math.nan
        if not 0 < factor < math.inf:
            raise InputError(f"The {SCALING} of {component.name} is {given!r}. Give a finite number but 0.")
        return factor


def import_suffixes(model: Any) -> list[Any]:
    """Return the active suffixes that a solver is to fill."""
    return [suffix for suffix in _active_suffixes(model) if suffix.import_enabled()]


def notes_on_suffixes(model: Any) -> Iterator[str]:
    """Name the suffixes that give or ask for something that gridmeta has no use for."""
    suffixes = [suffix for suffix in _active_suffixes(model) if suffix.local_name not in (SCALING, *FILLED)]
    unread = [suffix.name for suffix in suffixes if suffix.export_enabled() and len(suffix)]
    unfilled = [suffix.name for suffix in suffixes if suffix.import_enabled()]
    if unread:
        yield f"These suffixes are not used: {listing(unread)}. gridmeta reads only {SCALING}."
    if unfilled:
        yield f"These suffixes are not filled: {listing(unfilled)}. gridmeta fills {listing(FILLED)}."


def _active_suffixes(model: Any) -> list[Any]:
    return list(model.component_objects(Suffix, active=True))
