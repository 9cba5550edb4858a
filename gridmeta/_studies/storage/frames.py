"""A study's header and records as DataFrames.

JSON has no NaN and no infinity, and a record holds null for both. An objective of null becomes NaN here,
and a violation of null infinite.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..design import RunKey
from .formats import HISTORY_COLUMNS, NOTHING_ABOUT, Header, Record, key_of

_RUN_DTYPES = {
    "problem": object,
    "solver": object,
    "run": "int64",
    "objective": float,
    "feasible": bool,
    "evaluations": "int64",
    "seconds": float,
    "max_violation": float,
    "seed": "int64",
    "stop": object,
    "error": object,
}
_PROBLEM_COLUMNS = [
    "dimension",
    "max_evals",
    "maximize",
    "system",
    "tolerance",
    "best_known",
    "unit",
    "lower_bound",
]


def in_study_order(records: Iterable[Record], header: Header) -> list[Record]:
    """Sort records, which come as their runs ended, by the header's problems and solvers and by number."""
    problem_position = {label: position for position, label in enumerate(header["problems"])}
    solver_position = {label: position for position, label in enumerate(header["solvers"])}

    def position(record: Record) -> tuple[int, int, int]:
        return problem_position[record["problem"]], solver_position[record["solver"]], record["run"]

    return sorted(records, key=position)


def problem_table(header: Header) -> pd.DataFrame:
    """Return `Study.problems`."""
    labels = pd.Index(header["problems"], name="problem")
    rows = [problem | problem.get("about", NOTHING_ABOUT) for problem in header["problems"].values()]
    table = pd.DataFrame(rows, index=labels)
    return table[_PROBLEM_COLUMNS].astype({"best_known": float, "tolerance": float, "lower_bound": float})


def run_table(records: list[Record]) -> pd.DataFrame:
    """Return `Study.runs`."""
    rows = [[record[column] for column in _RUN_DTYPES] for record in records]
    table = pd.DataFrame(rows, columns=list(_RUN_DTYPES)).astype(_RUN_DTYPES)
    table["max_violation"] = table["max_violation"].fillna(np.inf)
    return table


def history_table(records: list[Record]) -> pd.DataFrame:
    """Return `Study.history`."""
    rows = [(*key_of(record), *row) for record in records for row in record["history"]]
    table = pd.DataFrame(rows, columns=[*RunKey._fields, *HISTORY_COLUMNS])
    table = table.astype({"objective": float, "max_violation": float})
    return table.fillna({"max_violation": np.inf})
