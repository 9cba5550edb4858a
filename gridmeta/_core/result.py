"""The one result type."""

from __future__ import annotations

import html
import json
from dataclasses import dataclass, field, fields
from typing import Any

import pandas as pd

from .arrays import Float
from .files import PathLike, write_atomically
from .tables import plain
from .version import VERSION

FORMAT_VERSION = 1
VIOLATION_COLUMNS = ["constraint", "value", "limit", "violation"]
STAGE_COLUMNS = ["stage", "evaluations", "objective", "gain", "max_violation", "note"]
_SHOWN_ROWS, _SHOWN_STAGES = 30, 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The best point of a run, and how it was found. docs/interface.md describes each field."""

    x: Float
    objective: float
    feasible: bool
    max_violation: float
    violations: pd.DataFrame
    evaluations: int
    history: pd.DataFrame
    stop: str
    solver: str
    seed: int
    problem: str
    names: list[str]
    seconds: float
    stages: pd.DataFrame
    notes: list[str]
    figures: dict[str, float] = field(default_factory=dict)
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    net: Any = None
    table: pd.DataFrame | None = None
    lower_bound: float | None = None
    gap: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return every field but `net` as plain JSON values."""
        return plain(self._content())

    def _content(self) -> dict[str, Any]:
        content = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "net"}
        if self.table is not None:
            content["table"] = self.table.rename_axis(self.table.index.name or "time").reset_index()
        return {"format_version": FORMAT_VERSION, "gridmeta_version": VERSION, **content}

    def save(self, path: PathLike) -> None:
        """Write one JSON file, the net included, that `gridmeta.load_result` reads back."""
        content = plain(self._content(), spell_infinity=True)
        content["columns"] = {title: list(map(str, table.columns)) for title, table in self.details.items()}
        if self.table is not None:
            zone = getattr(self.table.index, "tz", None)
            content["time_zone"] = None if zone is None else str(zone)
        if self.net is not None:
            import pandapower

            content["net"] = pandapower.to_json(self.net)
        write_atomically(path, json.dumps(content, allow_nan=False))

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(map(len, facts))
        lines = [self._verdict(), *(f"  {label:<{width}}  {value}" for label, value in facts.items())]
        for title, table in self._tables().items():
            text = table.head(_SHOWN_ROWS).to_string(
                index=False, na_rep="", float_format=lambda v: f"{v:.7g}"
            )
            lines += ["", _caption(title, table), *(f"  {line.rstrip()}" for line in text.splitlines())]
        return "\n".join([*lines, *([""] if self.notes else []), *self.notes])

    def _repr_html_(self) -> str:
        parts = [
            f"<b>{html.escape(self._verdict())}</b>",
            pd.Series(self._facts()).to_frame().to_html(header=False),
        ]
        for title, table in self._tables().items():
            parts.append(f"<b>{html.escape(_caption(title, table))}</b>")
            parts.append(table.head(_SHOWN_ROWS).to_html(index=False, na_rep=""))
        return "\n".join([*parts, *(f"<p>{html.escape(note)}</p>" for note in self.notes)])

    def _verdict(self) -> str:
        return f"{self.problem}: {'feasible' if self.feasible else 'no feasible point found'}"

    def _facts(self) -> dict[str, str]:
        facts = {"objective": f"{self.objective:.10g}"}
        if self.lower_bound is not None:
            facts["lower_bound"] = f"{self.lower_bound:.10g}"
        if self.gap is not None:
            facts["gap"] = f"{self.gap:.4%}"
        facts |= {label: f"{value:.7g}" for label, value in self.figures.items()}
        facts["max_violation"] = f"{self.max_violation:.2g}"
        facts["search"] = (
            f"{self.solver}, seed {self.seed}, {self.evaluations:,} evaluations, stop: {self.stop}"
        )
        return facts

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = dict(self.details)
        if not tables and self.table is None:
            tables["variables"] = pd.DataFrame({"variable": self.names, "value": self.x})
        tables["violations"] = self.violations
        tables["stages"] = self.stages if len(self.stages) <= _SHOWN_STAGES else _merged(self.stages)
        return {title: table for title, table in tables.items() if len(table)}


def _merged(stages: pd.DataFrame) -> pd.DataFrame:
    """One row for each kind of stage."""
    totals = {"runs": ("stage", "size"), "evaluations": ("evaluations", "sum"), "gain": ("gain", "sum")}
    return stages.groupby("stage", sort=False).agg(**totals).reset_index()


def _caption(title: str, table: pd.DataFrame) -> str:
    cut = f" (first {_SHOWN_ROWS} of {len(table)})" if len(table) > _SHOWN_ROWS else ""
    return title.replace("_", " ").capitalize() + cut
