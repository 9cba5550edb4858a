"""Knowing a problem by what it returns at a few fixed points.

That covers data in closures, globals, files and networks alike, and ignores what does not change the values,
such as a counter or a comment. The points and the checksums are part of the stored format.
"""

import math
from typing import Any

import numpy as np

from ..._core.arrays import Float
from ..._core.problem import Problem
from .settings import code_digest

# Another processor or BLAS rounds differently. With less, a study could not move to another machine; with
# more, small changes of a problem's data would go unnoticed.
_RELATIVE_ROUNDING = 1e-11
# The share of the box that each point may lie in: two anywhere, one near the middle and one at the start,
# where a power flow is likelier to converge.
_SHARES_OF_BOX = (1.0, 1.0, 0.2, 0.002)
# Stands for the values at a point where the problem raises an error.
_RAISES = "raises"


def probe(problem: Problem) -> Any:
    """Return checksums of the problem's values at each fixed point; for a noisy problem, its code's digest."""
    points = _probe_points(problem)
    checksums = [_checksums_at(problem, point) for point in points]

    # Evaluate one point again, if possible one that has values, to see whether they repeat.
    with_values = [number for number, found in enumerate(checksums) if found != _RAISES]
    repeated = with_values[0] if with_values else 0
    if agree(checksums[repeated], _checksums_at(problem, points[repeated])):
        return checksums
    return {"noisy": code_digest(_user_functions(problem))}


def _user_functions(problem: Problem) -> list[Any]:
    """Return the functions that a Problem was made from. Each PopulationFunction holds some."""
    functions: list[Any] = []
    for attribute in vars(problem).values():
        functions.extend(getattr(attribute, "functions", []))
    return functions


def _probe_points(problem: Problem) -> Float:
    """Return the fixed points, shape (4, dimension)."""
    count = len(_SHARES_OF_BOX)
    # Multiples of the golden ratio, modulo 1, spread evenly. Unlike a generator's stream, they are the same
    # in every version of NumPy.
    multiples = np.arange(1, count * problem.dimension + 1).reshape(count, -1)
    offsets = multiples * (math.sqrt(5) - 1) / 2 % 1 - 0.5

    middle = (problem.lower + problem.upper) / 2
    width = problem.upper - problem.lower
    start = middle if problem.start is None else problem.start
    centres = np.array([middle, middle, middle, start])
    shares = np.array(_SHARES_OF_BOX)[:, None]

    points = centres + offsets * width * shares
    points = np.where(problem.integer, np.rint(points), points)
    return np.clip(points, problem.lower, problem.upper)


def _checksums_at(problem: Problem, point: Float) -> Any:
    try:
        values = problem.evaluate(point)
        parts = (values.objective, values.inequalities, values.equalities, values.residuals)
        return [None if part is None else checksum(part) for part in parts]
    except (Exception, SystemExit):
        return _RAISES


def checksum(values: Float) -> list[float]:
    """Return the count of finite values, and weighted sums of those above and of those below zero.

    Unlike a hash, sums can be compared up to rounding. Value i of n has the weight 1 / (n + i), so that
    order matters, and the two signs are kept apart, so that nothing cancels.
    """
    count = values.size
    weighted = values.ravel() / (1 + np.arange(count) / count) / count
    weighted = weighted[np.isfinite(values).ravel()]
    positive_sum = float(weighted[weighted > 0].sum())
    negative_sum = float(weighted[weighted < 0].sum())
    return [len(weighted), positive_sum, negative_sum]


def agree(first: Any, second: Any) -> bool:
    """Tell whether two probes, checksums or digests are the same up to rounding."""
    if _is_checksum(first) and _is_checksum(second):
        # A value that is zero but for rounding may be all that one of the sums has, so both give the scale.
        allowed = _RELATIVE_ROUNDING * (first[1] - first[2])
        sums_agree = all(
            abs(one - other) <= allowed for one, other in zip(first[1:], second[1:], strict=True)
        )
        return first == second or (first[0] == second[0] and sums_agree)
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(agree, first, second))
    if isinstance(first, dict) and isinstance(second, dict):
        # Digests of code from different versions of Python have different keys, and cannot be compared.
        shared_keys = first.keys() & second.keys()
        return all(agree(first[key], second[key]) for key in shared_keys)
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=_RELATIVE_ROUNDING)
    return bool(first == second)


def _is_checksum(stored: Any) -> bool:
    return isinstance(stored, list) and [type(entry) for entry in stored] == [int, float, float]
