"""A study's runs, and the statistics drawn from them."""

from __future__ import annotations

import html
import numbers
import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Float
from .._core.errors import InputError, unknown
from .._core.files import PathLike
from .._core.keywords import spellchecked
from .analysis import tables
from .plan import RunKey
from .storage.identity import differences
from .storage.store import HEADER, Record, key_of, read_header, read_records

RUN_COLUMNS = {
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
_PROBLEM_COLUMNS = ["dimension", "max_evals", "maximize", "system", "tolerance", "best_known"]
_SHOWN_COLUMNS = ["problem", "solver", "best", "mean", "worst", "std", "success_rate", "feasibility_rate"]


class Study:
    """What `compare` and `load_study` return. docs/studies.md defines each table.

    `runs` has a row for each finished run, in the order of problems, solvers and run numbers.
    `missing` counts the runs that are not done yet.
    """

    def __init__(self, header: dict[str, Any], records: Iterable[Record]) -> None:
        self._header = header
        self.seed: int = header["seed"]
        self.versions: dict[str, str] = dict(header["versions"])
        self.solvers: list[str] = list(header["solvers"])
        problems = pd.DataFrame(header["problems"].values(), pd.Index(header["problems"], name="problem"))
        self.problems = problems[_PROBLEM_COLUMNS].astype({"best_known": float, "tolerance": float})
        place = [{label: i for i, label in enumerate(header[kind])} for kind in ("problems", "solvers")]
        self._records = sorted(
            records, key=lambda r: (place[0][r["problem"]], place[1][r["solver"]], r["run"])
        )
        rows = [[record[column] for column in RUN_COLUMNS] for record in self._records]
        self.runs = pd.DataFrame(rows, columns=list(RUN_COLUMNS)).astype(RUN_COLUMNS)
        self.runs["max_violation"] = self.runs["max_violation"].fillna(np.inf)
        self.missing: int = header["runs"] * len(self.problems) * len(self.solvers) - len(self.runs)

    @cached_property
    def history(self) -> pd.DataFrame:
        """The best point of each run as it stood at up to 100 moments."""
        rows = [(*key_of(record), *row) for record in self._records for row in record["history"]]
        table = pd.DataFrame(
            rows, columns=["problem", "solver", "run", "evaluations", "objective", "max_violation"]
        )
        return table.astype({"objective": float, "max_violation": float}).fillna({"max_violation": np.inf})

    @cached_property
    def points(self) -> dict[tuple[str, str, int], Float]:
        """The best point of each run, by (problem, solver, run)."""
        return {key_of(record): np.array(record["x"], dtype=float) for record in self._records}

    @spellchecked
    def summary(self, tolerance: float = 1e-6) -> pd.DataFrame:
        """Return best, mean, median, worst and deviation of the feasible runs, and the rates.

        A run is a success if it is feasible and within `tolerance * max(1, |best|)` of the best known value.
        """
        return tables.summary(self._scores(), self.problems, _number("tolerance", tolerance, np.inf))

    def ranks(self) -> pd.DataFrame:
        """Return each solver's Friedman and Quade rank and mean absolute errors, the best solver first."""
        return tables.ranks(self._standings())

    def rank_tests(self) -> pd.DataFrame:
        """Return Friedman's and Quade's tests of whether the solvers differ at all."""
        return tables.rank_tests(self._standings())

    @spellchecked
    def wilcoxon(
        self, control: str | None = None, test: str = "rank_sum", alpha: float = 0.05
    ) -> pd.DataFrame:
        """Test `control`, by default the first solver, against each other solver on each problem."""
        if test not in tables.TESTS:
            raise unknown("test", test, tables.TESTS)
        return tables.wilcoxon(self._scores(), self._control(control), test, _number("alpha", alpha, 1))

    @spellchecked
    def wins(self, control: str | None = None, test: str = "rank_sum", alpha: float = 0.05) -> pd.DataFrame:
        """Return the control's win/tie/loss against each solver, and a signed-rank test over the problems."""
        return self._wins(self.wilcoxon(control, test, alpha), control, alpha)

    def anova(self) -> pd.DataFrame:
        """Return a one-way analysis of variance of the feasible runs on each problem."""
        return tables.anova(self._scores())

    @spellchecked
    def performance_index(self, weights: Sequence[float] = (0, 0.2, 0.4, 0.6, 0.8, 1)) -> pd.DataFrame:
        """Return Zamani's index, with a column for each weight of accuracy against time. 1 is the best."""
        checked = [_number("A weight", weight, 1) for weight in np.ravel(weights).tolist()]
        return tables.performance_index(self._standings(), checked)

    @spellchecked
    def report(
        self, folder: PathLike, control: str | None = None, alpha: float = 0.05, tolerance: float = 1e-6
    ) -> Path:
        """Write report.html, and each table as CSV and LaTeX, into the folder. Return the page's path."""
        from .report.page import write_report

        return write_report(self, Path(folder), self._control(control), alpha, tolerance)

    def _wins(self, tests: pd.DataFrame, control: str | None, alpha: float) -> pd.DataFrame:
        return tables.wins(tests, self._standings(), self._control(control), alpha)

    def _scores(self) -> pd.DataFrame:
        return tables.scored(self.runs, self.problems)

    def _standings(self) -> tables.Standings:
        return tables.Standings(self._scores(), self.solvers)

    def _control(self, control: str | None) -> str:
        if control is not None and control not in self.solvers:
            raise unknown("control solver", control, self.solvers)
        return self.solvers[0] if control is None else control

    def _failures(self) -> str:
        failed = self.runs[self.runs["stop"] == "error"]
        if failed.empty:
            return ""
        first = failed.iloc[0]
        return (
            f"{len(failed):,} of {len(self.runs):,} runs failed. "
            f"The first is {first['solver']} on {first['problem']}: {first['error']}"
        )

    def _headline(self) -> str:
        counts = {"problem": len(self.problems), "solver": len(self.solvers), "run": self._header["runs"]}
        sizes = " x ".join(f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
        return f"{sizes}, seed {self.seed}" + (f", {self.missing:,} not done yet" if self.missing else "")

    def __repr__(self) -> str:
        shown = [self.summary()[_SHOWN_COLUMNS], self.ranks()] if len(self.runs) else []
        texts = [table.to_string(index=False, na_rep="-", float_format="{:.7g}".format) for table in shown]
        return "\n\n".join([f"Study: {self._headline()}", *texts])

    def _repr_html_(self) -> str:
        shown = (
            table.to_html(index=False, na_rep="", max_rows=60) for table in (self.summary(), self.ranks())
        )
        return "\n".join([f"<b>Study: {html.escape(self._headline())}</b>", *shown])


def _number(name: str, value: Any, most: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= most:
        span = "of at least 0" if most == np.inf else f"from 0 to {most:g}"
        raise InputError(f"{name} is {value!r}. Give a number {span}.")
    return float(value)


def load_study(folder: PathLike, *more_folders: PathLike) -> Study:
    """Read a stored study, finished or not. Further folders add other solvers or other problems to it."""
    header: dict[str, Any] = {}
    records: dict[RunKey, Record] = {}
    for given in (folder, *more_folders):
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"folder is {given!r}. Give the path of a study's folder.")
        path = Path(given).expanduser()
        path = path.parent if path.name == HEADER else path
        part = read_header(path)
        header = _joined(header, part, path) if header else part
        records |= read_records(path, part)[0]
    return Study(header, records.values())


def _joined(header: dict[str, Any], part: dict[str, Any], path: Path) -> dict[str, Any]:
    """Parts fit together if whatever they share is the same."""
    kinds = ("problems", "solvers")
    joined = header | {kind: part[kind] | header[kind] for kind in kinds}
    other = part | {kind: header[kind] | part[kind] for kind in kinds}
    if found := differences(other, joined):
        raise InputError(f"{path} does not fit the folders before it: {found[0]}. Read it on its own.")
    return header | {kind: other[kind] for kind in kinds}
