"""What a dispatch minimises: named terms and users' functions, each with a weight."""

import numbers
from collections.abc import Callable, Mapping
from functools import partial, update_wrapper
from typing import Any, NamedTuple

import numpy as np

from .._core.errors import InputError, unknown

# One of the names in `Weights`, or a function from the results of n power flows to n numbers.
Term = str | Callable[[Any], Any]
# A term, or weights by term.
Objective = Term | Mapping[Any, float]

# Beside the largest term, the sum of all counts this much, or a term that is not the largest could be needlessly
# high. With more, the points of a front are drawn away from its ends.
SHARE_OF_SUM = 1e-4


class Weights(NamedTuple):
    """The weights of the named terms. Their units are money per hour, MW, p.u., tonnes per hour, and none."""

    cost: float = 0.0
    losses: float = 0.0
    voltage_deviation: float = 0.0
    emission: float = 0.0
    l_index: float = 0.0


# The key of each named term in a result's `figures`.
FIGURE_OF_TERM = {
    "cost": "cost_per_h",
    "losses": "losses_mw",
    "voltage_deviation": "voltage_deviation_pu",
    "emission": "emission_t_per_h",
    "l_index": "l_index",
}
# A net does not say in which currency its costs are.
UNIT_OF_TERM = {"cost": "per hour", "losses": "MW", "voltage_deviation": "p.u.", "emission": "t/h"}
# A sum's last bit depends on its order, and a seeded search on that bit.
_ORDER_OF_SUM = ("losses", "cost", "voltage_deviation", "emission", "l_index")


class Scalarisation(NamedTuple):
    """How the values f of the terms make one number: ``sum_k weight_k f_k``, or for a point of a Pareto front::

    max_k d_k + SHARE_OF_SUM sum_k d_k,     with  d_k = weight_k (f_k - reference_k)
    """

    weights: dict[Term, float]  # all above 0
    reference: dict[Term, float] | None = None

    @property
    def has_function(self) -> bool:
        return any(map(callable, self.weights))

    @property
    def unit(self) -> str:
        """What the number counts, as in "losses, MW" or "cost + 40 losses"."""
        parts = [f"{weight:g} {term_name(term)}".removeprefix("1 ") for term, weight in self.weights.items()]
        text = " + ".join(sorted(parts, key=lambda part: part[0].isdigit()))
        return f"{text}, {UNIT_OF_TERM[text]}" if text in UNIT_OF_TERM else text

    def named_part(self) -> "Scalarisation":
        """Return what Ipopt can minimise: this without its functions, or the cost if nothing else is left."""
        if not self.has_function:
            return self
        named: dict[Term, float] = {
            term: weight for term, weight in self.weights.items() if not callable(term)
        }
        return Scalarisation(named or {"cost": 1.0})

    def parts(self, value_of: Callable[[Term], Any]) -> list[Any]:
        """Return each term's weighted value, of numbers, arrays or symbols."""
        if self.reference is None:
            return [weight * value_of(term) for term, weight in self.weights.items()]
        return [weight * (value_of(term) - self.reference[term]) for term, weight in self.weights.items()]

    def combine(self, value_of: Callable[[Term], Any]) -> Any:
        """Return the objective. With a reference, the values must be numbers or arrays."""
        first, *others = parts = self.parts(value_of)
        total = sum(others, start=first)
        return total if self.reference is None else np.max(parts, axis=0) + SHARE_OF_SUM * total


def read_objective(objective: object) -> Scalarisation:
    """Return the weighted sum that a term, or a dict of weights by term, stands for."""
    if isinstance(objective, Scalarisation):
        return objective
    given = {as_key(objective): 1.0} if isinstance(objective, str) or callable(objective) else objective
    if not isinstance(given, Mapping):
        raise InputError(
            f"objective is {objective!r}. Give a name, a dict of weights by name, or a function."
        )
    for term, weight in given.items():
        if not callable(term) and term not in Weights._fields:
            raise unknown("objective", term, Weights._fields)
        if not (isinstance(weight, numbers.Real) and 0 <= float(weight) < np.inf):
            raise InputError(f"The weight of {term_name(term)} is {weight!r}. Give a number of at least 0.")
    if not any(given.values()):
        raise InputError("All weights of the objective are zero. Give one above 0.")
    in_order: list[Any] = [*_ORDER_OF_SUM, *filter(callable, given)]
    return Scalarisation({term: float(given[term]) for term in in_order if given.get(term)})


def as_key(term: Any) -> Term:
    """Return a term that can be a dict's key. A callable dataclass, for one, has no hash."""
    try:
        hash(term)
    except TypeError:
        return update_wrapper(partial(term), type(term), assigned=["__name__"], updated=[])
    return term


def term_name(term: Term) -> str:
    """Return a term's own name, or that of its function."""
    return term if isinstance(term, str) else getattr(term, "__name__", type(term).__name__)
