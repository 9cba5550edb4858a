"""The two files of a study's folder, and what makes their content valid.

study.json, the header, says what the study is. runs.jsonl has a line, a record, for each finished run.
"""

import json
import platform
from contextlib import suppress
from importlib import metadata
from typing import Any

from ..._core.version import VERSION
from ..design import MAX_RUNS, RunKey
from .identity import Description

FORMAT_VERSION = 1
HEADER_FILE = "study.json"
RECORDS_FILE = "runs.jsonl"

Header = dict[str, Any]  # the format's version, the packages' versions and the study's description
Record = dict[str, Any]  # has the keys of _RECORD_TYPES, and may have "settings" and "broken_limits"

# Another version of these may change the results.
_RECORDED_PACKAGES = (
    "numpy",
    "scipy",
    "pandas",
    "pandapower",
    "numba",
    "pyomo",
    "casadi",
    "cma",
    "minionpy",
    "mealpy",
)
_NUMBER_OR_NULL = (int, float, type(None))
_HEADER_TYPES = {"versions": dict, "seed": int, "runs": int, "problems": dict, "solvers": dict}
_PROBLEM_TYPES = {
    "dimension": int,
    "max_evals": int,
    "maximize": bool,
    "system": bool,
    "tolerance": (int, float, str),  # infinity is stored as text
    "best_known": _NUMBER_OR_NULL,
}
# A problem's optional key "about".
_ABOUT_TYPES = {"unit": str, "lower_bound": _NUMBER_OR_NULL, "names": (list, type(None))}
NOTHING_ABOUT = {"unit": "", "lower_bound": None, "names": None}
_RECORD_TYPES = {
    "problem": str,
    "solver": str,
    "run": int,
    "objective": _NUMBER_OR_NULL,
    "feasible": bool,
    "evaluations": int,
    "seconds": (int, float),
    "max_violation": _NUMBER_OR_NULL,
    "seed": int,
    "stop": str,
    "error": str,
    "x": list,
    "history": list,
}
# What each row of a record's history holds.
HISTORY_COLUMNS = ("evaluations", "objective", "max_violation")


def key_of(record: Record) -> RunKey:
    """Return the key of the run that a record is of."""
    return RunKey(record["problem"], record["solver"], record["run"])


def new_header(description: Description) -> Header:
    """Return the header of a study that begins now, with the installed versions."""
    versions = {"gridmeta": VERSION, "python": platform.python_version()}
    for package in _RECORDED_PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {"format_version": FORMAT_VERSION, "versions": versions, **description}


def header_text(header: Header) -> str:
    """Return the content of study.json."""
    return json.dumps(header, indent=1) + "\n"


def record_line(record: Record) -> bytes:
    """Return a line of runs.jsonl."""
    return json.dumps(record).encode() + b"\n"


def is_header(content: Any) -> bool:
    """Tell whether parsed JSON has all that is read from a header."""
    if not _has_types(content, _HEADER_TYPES):
        return False
    problems = content["problems"].values()
    solvers = content["solvers"].values()
    run_count = content["runs"] * len(problems) * len(solvers)
    return (
        0 < run_count <= MAX_RUNS
        and all(_has_types(problem, _PROBLEM_TYPES) for problem in problems)
        and all(_has_types(problem.get("about", NOTHING_ABOUT), _ABOUT_TYPES) for problem in problems)
        and all(isinstance(solver, dict) for solver in solvers)
    )


def is_record(content: Any, header: Header) -> bool:
    """Tell whether parsed JSON is the whole record of one of this study's runs."""
    return (
        _has_types(content, _RECORD_TYPES)
        and content["problem"] in header["problems"]
        and content["solver"] in header["solvers"]
        and 0 <= content["run"] < header["runs"]
        and _are_numbers(content["x"])
        and isinstance(content.get("settings", {}), dict)
        and _are_numbers(list(content.get("settings", {}).values()))
        and isinstance(content.get("broken_limits", []), list)
        and all(_is_history_row(row) for row in content["history"])
    )


def _has_types(content: Any, types: dict[str, Any]) -> bool:
    if not isinstance(content, dict):
        return False
    return all(key in content and isinstance(content[key], kind) for key, kind in types.items())


def _is_history_row(row: Any) -> bool:
    return isinstance(row, list) and len(row) == len(HISTORY_COLUMNS) and _are_numbers(row)


def _are_numbers(values: list[Any]) -> bool:
    return all(isinstance(value, _NUMBER_OR_NULL) for value in values)
