"""The rows of a Result's table of violations."""

from typing import NamedTuple

import pandas as pd

from .._core.result import VIOLATION_COLUMNS


class Violation(NamedTuple):
    """A broken limit, in the model's own terms."""

    constraint: str
    value: float
    limit: float
    amount: float


def violation_table(violations: list[Violation]) -> pd.DataFrame:
    """Return the violations as a table, the largest first."""
    largest_first = sorted(violations, key=lambda violation: -violation.amount)
    return pd.DataFrame(largest_first, columns=VIOLATION_COLUMNS)
