"""The one result type."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import pandas as pd

from .arrays import Float
from .files import PathLike, write_atomically
from .plan_view import PlanView, is_schedule, money
from .schedule_summary import bound_facts, figure_facts, schedule_summary
from .summary import Summary, Table, as_html, as_text
from .tables import plain
from .version import VERSION

FORMAT_VERSION = 1
VIOLATION_COLUMNS = ["constraint", "value", "limit", "violation"]
STAGE_COLUMNS = ["stage", "evaluations", "objective", "gain", "max_violation", "note"]
# The currency of a schedule that names none.
DEFAULT_CURRENCY = "EUR"
# A summary should fit on a screen, so more stages than this are added up by kind.
_SHOWN_STAGES = 8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """The best point of a run, and how it was found. Every solving call returns one.

    It prints as a summary, in a notebook too.

    Attributes
    ----------
    x : ndarray
        The best feasible point evaluated, or else the least-violating one.
    objective : float
        Its objective; for equations, the residuals' Euclidean norm.
    feasible : bool
        Whether it keeps every constraint; for equations, whether they are solved. Grid jobs take this
        from pandapower's own power flow.
    max_violation : float
        The most by which it breaks a constraint.
    violations : DataFrame
        The broken limits: `constraint`, `value`, `limit` and `violation` (in p.u. for grids).
    evaluations : int
        The points that the search evaluated.
    history : DataFrame
        A row for each improvement: `evaluations`, `objective` and `max_violation`.
    stop : str
        Why the search ended, which says nothing of what it found. docs/interface.md lists the reasons.
    solver : str
        The solver's name.
    seed : int
        The seed that repeats the run.
    problem : str
        The problem's name.
    names : list of str
        The name of each entry of `x`.
    seconds : float
        The time that the search took.
    stages : DataFrame
        What `auto` or a polish ran: `stage`, `evaluations`, `objective`, `gain`, `max_violation`, `note`.
    notes : list of str
        Sentences that you should read.
    figures : dict of float
        The job's own numbers, by name.
    details : dict of DataFrame
        The job's own tables, by name.
    net : pandapowerNet or None
        For grid jobs, a copy of the net with the set points and the `res_*` tables.
    table : DataFrame or None
        For schedules, the plan, with a row for each step.
    lower_bound, gap : float or None
        For dispatches, schedules and Pyomo models, a value below which no feasible point's objective lies, and the
        objective's relative distance from it. An infinite bound proves that there is no feasible point. For a
        schedule on a network, both are estimates.
    currency : str or None
        For schedules, the label of the money in which the objective, the bound and every `_eur` figure
        and column are counted.

    Examples
    --------
    >>> import gridmeta as gm
    >>> result = gm.solve(gm.Problem(lambda x: (x[0] - 3) ** 2 + 1, [0], [5]), seed=1)
    >>> result.feasible, round(result.objective, 6), result.names
    (True, 1.0, ['x[0]'])
    """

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
    currency: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain JSON values.

        Returns
        -------
        dict
            Every field but `net`, by its name. Tables are lists of rows, and NaN and infinity are None.

        Examples
        --------
        >>> import gridmeta as gm
        >>> gm.solve(gm.Problem(lambda x: x[0], [2], [5]), seed=1).to_dict()["x"]
        [2.0]
        """
        return plain(self._content())

    def _content(self) -> dict[str, Any]:
        content = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "net"}
        if self.table is not None:
            content["table"] = self.table.rename_axis(self.table.index.name or "time").reset_index()
        return {"format_version": FORMAT_VERSION, "gridmeta_version": VERSION, **content}

    def save(self, path: PathLike) -> None:
        """Write one JSON file, the net included, that `gridmeta.load_result` reads back.

        Parameters
        ----------
        path : str or path
            The file. It is replaced in one step, and its folder is made if need be.

        Examples
        --------
        >>> import gridmeta as gm
        >>> gm.solve(gm.Problem(lambda x: x[0], [2], [5]), seed=1).save("result.json")
        >>> gm.load_result("result.json").objective
        2.0
        """
        write_atomically(path, saved_text(self))

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())

    def _summary(self) -> Summary:
        search_facts = {"max_violation": f"{self.max_violation:.2g}"}
        if self.solver != "check":  # which searches nothing
            search = f"{self.solver}, seed {self.seed}, {self.evaluations:,} evaluations, stop: {self.stop}"
            search_facts["search"] = search
        general = Summary(
            self.problem, self._verdict(), self._facts() | search_facts, self._tables(), self.notes
        )
        if self.table is None or not is_schedule(self.table, self.details):
            return general
        view = PlanView(self.table, self.details, self.net)
        currency = self.currency or DEFAULT_CURRENCY
        costs = {"cost": money(self.objective, currency)}
        costs |= bound_facts(self.lower_bound, self.gap, currency, self.table)
        costs |= figure_facts(self.figures, currency, view.unit)
        return schedule_summary(general._replace(facts=costs | search_facts), view, self.figures)

    def _verdict(self) -> str:
        if self.feasible:
            return "unbounded" if self.stop == "unbounded" else "feasible"
        if self.lower_bound == math.inf:
            return "proved infeasible"
        if self.figures.get("outages_not_secure"):
            return "not secure"
        return "limits broken" if self.solver == "check" else "no feasible point found"

    def _facts(self) -> dict[str, str]:
        facts = {"objective": f"{self.objective:.10g}"}
        if self.lower_bound == math.inf:
            facts["lower_bound"] = "infinite (proved: no point keeps all the limits)"
        elif self.lower_bound is not None:
            facts["lower_bound"] = f"{self.lower_bound:.10g} (proved: no feasible point is lower)"
        if self.gap is not None:
            facts["gap"] = f"{self.gap:.4%} (the optimum is at most this much lower)"
        return facts | {label: f"{value:.7g}" for label, value in self.figures.items()}

    def _tables(self) -> dict[str, Table]:
        tables = {name: Table(name, rows, f"details[{name!r}]") for name, rows in self.details.items()}
        if not tables and self.table is None:
            variables = pd.DataFrame({"variable": self.names, "value": self.x})
            tables["variables"] = Table("variables", variables, "x")
        tables["violations"] = Table("violations", self.violations, "violations")
        stages = self.stages if len(self.stages) <= _SHOWN_STAGES else _merged(self.stages)
        tables["stages"] = Table("stages", stages, "stages")
        return {name: table for name, table in tables.items() if len(table.rows)}


def with_note(result: Result, note: str) -> Result:
    """Return the result with one more note."""
    return replace(result, notes=[*result.notes, note])


def saved_text(result: Result, further: dict[str, Any] | None = None) -> str:
    """Return the content of a result's file, with any further entries. A reader skips those."""
    content = plain(result._content(), spell_infinity=True) | (further or {})
    content["columns"] = {title: list(map(str, table.columns)) for title, table in result.details.items()}
    if result.table is not None:
        zone = getattr(result.table.index, "tz", None)
        content["time_zone"] = None if zone is None else str(zone)
    if result.net is not None:
        import pandapower

        content["net"] = pandapower.to_json(result.net)
    return json.dumps(content, allow_nan=False)


def _merged(stages: pd.DataFrame) -> pd.DataFrame:
    """One row for each kind of stage."""
    totals = {"runs": ("stage", "size"), "evaluations": ("evaluations", "sum"), "gain": ("gain", "sum")}
    return stages.groupby("stage", sort=False).agg(**totals).reset_index()
