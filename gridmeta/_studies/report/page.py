"""A study's report: one HTML page that needs no other file, and its tables as CSV and LaTeX."""

from __future__ import annotations

from collections.abc import Iterator
from html import escape
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..._core.files import write_atomically
from ..._core.tables import write_csv
from . import charts
from .markup import as_html, as_latex

if TYPE_CHECKING:
    from ..study import Study

Tables = dict[str, pd.DataFrame]
_MOMENTS = 80
_SHOWN_FAILURES = 50
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Solver study</title>"""


def all_tables(study: Study, control: str | None, alpha: float, tolerance: float) -> Tables:
    summary = study.summary(tolerance)
    means = summary.pivot(index="problem", columns="solver", values="mean")
    means = means.reindex(index=study.problems.index, columns=study.solvers)
    tables = {
        "problems": study.problems.reset_index(),
        "summary": summary,
        "means": means.reset_index(allow_duplicates=True),
        "ranks": study.ranks(),
        "rank_tests": study.rank_tests(),
        "anova": study.anova(),
        "performance_index": study.performance_index(),
    }
    for test in ("rank_sum", "signed_rank"):
        tables[test] = study.wilcoxon(control, test, alpha)
        tables[f"{test}_wins"] = study._wins(tables[test], control, alpha)
    return tables


def write_report(study: Study, folder: Path, control: str, alpha: float, tolerance: float) -> Path:
    if study.runs.empty:
        raise InputError("The study has no finished run yet. Run it, then ask for the report.")
    tables = all_tables(study, control, alpha, tolerance)
    for name, table in tables.items():
        write_csv(folder / "tables" / f"{name}.csv", table)
        write_atomically(folder / "tables" / f"{name}.tex", as_latex(table, precise=name == "means"))
    write_csv(folder / "tables" / "runs.csv", study.runs)
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    parts = [f"{_HEAD}<style>\n{style}</style></head><body>", *_opening(study), *_ranks(study, tables)]
    if len(study.solvers) > 1:
        parts += _comparisons(tables, control, alpha)
    parts += [*_problems(study, tables, control, tolerance), *_closing(study), "</body></html>\n"]
    # An error's text may hold half a character, from a file name.
    write_atomically(folder / "report.html", "\n".join(parts).encode(errors="replace"))
    return folder / "report.html"


def _paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def _pair(*parts: str) -> str:
    return f'<div class="pair">{"".join(parts)}</div>'


def _opening(study: Study) -> Iterator[str]:
    yield "<h1>Solver study</h1>" + _paragraph(study._headline())
    if study.missing:
        text = "The study is unfinished. Ranks cover only the problems that every solver has begun."
        yield _paragraph(text, "warning")
    if failures := study._failures():
        yield _paragraph(failures, "warning")


def _ranks(study: Study, tables: Tables) -> Iterator[str]:
    yield "<h2>Ranks</h2>" + _paragraph(
        "On each problem, solvers rank by their share of feasible runs, then by the mean of those runs. "
        "Lower is better. mae is the mean absolute error over the problems."
    )
    ranks = tables["ranks"].set_index("solver")
    if ranks["friedman_rank"].notna().all():
        titles = {"friedman_rank": "Friedman rank", "quade_rank": "Quade rank"}
        yield _pair(*(charts.rank_bars(ranks[c].to_dict(), study.solvers, t) for c, t in titles.items()))
    yield _pair(as_html(tables["ranks"]), as_html(tables["rank_tests"]))


def _comparisons(tables: Tables, control: str, alpha: float) -> Iterator[str]:
    yield f"<h2>{escape(control)} against the others</h2>" + _paragraph(
        f"The problems on which {control} wins, ties and loses, by Wilcoxon's tests at level {alpha:g} "
        "with Holm's correction."
    )
    counts = ["win", "tie", "loss"]
    table = tables["rank_sum_wins"][["solver"]].copy()
    for test in ("rank_sum", "signed_rank"):
        table[test] = tables[f"{test}_wins"][counts].astype(str).agg(" / ".join, axis=1)
    yield as_html(table)
    yield _paragraph(f"The signed-rank test on the means of all problems. r_plus speaks for {control}.")
    yield as_html(tables["rank_sum_wins"].drop(columns=counts))
    yield "<h2>Performance index</h2>" + _paragraph(
        "Zamani's index, by the weight of accuracy: 0 counts time alone, and 1 error alone. Higher is better."
    )
    yield as_html(tables["performance_index"])


def _problems(study: Study, tables: Tables, control: str, tolerance: float) -> Iterator[str]:
    yield "<h2>Means</h2>" + _paragraph(
        "The mean objective of the feasible runs; for equations, of all runs."
    )
    yield as_html(tables["means"], precise=True)
    yield "<h2>Problems</h2>" + _paragraph(
        "Lines are medians, and bands span the quartiles. A line starts when half of the runs are feasible. "
        f"A success is feasible and within {tolerance:g} of the best value, relative to it above 1. "
        f"The last two columns give the rank-sum test's outcome for {control}."
    )
    anchors = {label: f"problem-{number}" for number, label in enumerate(study.runs["problem"].unique())}
    yield "<p>" + " · ".join(f'<a href="#{at}">{escape(label)}</a>' for label, at in anchors.items()) + "</p>"
    legend = "".join(f"<span>{charts.swatch(i)} {escape(s)}</span>" for i, s in enumerate(study.solvers))
    tests = tables["rank_sum"][["problem", "solver", "p_holm", "outcome"]]
    rows = _narrowed(tables["summary"].merge(tests, how="left"), study.missing).groupby("problem")
    histories, anova = dict(iter(study.history.groupby("problem"))), tables["anova"].set_index("problem")
    for label, scores in study._scores().groupby("problem", sort=False):
        about = study.problems.loc[label]
        yield f'<section id="{anchors[label]}"><h3>{escape(label)}</h3>'
        yield _paragraph(_facts(about, anova.loc[label]))
        if scores["cost"].notna().any():
            yield f'<p class="legend">{legend}</p>'
            yield _charts(about, scores, histories.get(label, study.history[:0]), study.solvers)
        else:
            yield _paragraph("No run found a feasible point.", "warning")
        yield as_html(rows.get_group(label).drop(columns="problem")) + "</section>"


def _narrowed(rows: pd.DataFrame, missing: int) -> pd.DataFrame:
    """Make a problem's table fit the page."""
    idle = ["evaluations"] + ["runs"] * (not missing) + ["failed"] * (not rows["failed"].any())
    rates = {"success_rate": "success", "feasibility_rate": "feasible"}
    rows = rows.assign(**{rate: rows[rate].map("{:.0%}".format) for rate in rates})
    return rows.drop(columns=idle).rename(columns=rates).fillna({"outcome": ""})


def _facts(about: pd.Series, anova: pd.Series) -> str:
    goal = (
        "Solve equations in" if about["system"] else "Maximise over" if about["maximize"] else "Minimise over"
    )
    text = f"{goal} {about['dimension']:,} variable{'s' * int(about['dimension'] != 1)}"
    text += f" with {about['max_evals']:,} evaluations."
    if pd.notna(about["best_known"]) and not about["system"]:
        text += f" The best known value is {about['best_known']:.10g}."
    if pd.notna(anova["p_value"]):
        text += f" ANOVA: F = {anova['statistic']:.4g}, p = {anova['p_value']:.3g}."
    return text


def _charts(about: pd.Series, scores: pd.DataFrame, history: pd.DataFrame, solvers: list[str]) -> str:
    # A logarithmic axis needs a reference that no run is below.
    reference = min(scores["target"].iloc[0], scores["cost"].min())
    sign = -1.0 if about["maximize"] else 1.0
    source = "best known" if reference == sign * about["best_known"] else "best found"
    title = "residual norm" if about["system"] else f"distance from the {source} value"
    counts = about["system"] | (history["max_violation"] <= about["tolerance"])
    error = (sign * history["objective"] - reference).clip(lower=0).where(counts).fillna(np.inf)
    history = history.assign(error=error)
    moments = np.linspace(history["evaluations"].min(), scores["evaluations"].max(), _MOMENTS)
    curves, finals = {}, {}
    for solver in solvers:
        runs = scores[scores["solver"] == solver]
        finals[solver] = runs["cost"].dropna().to_numpy() - reference
        curves[solver] = _curves(history[history["solver"] == solver], runs["run"].to_numpy(), moments)
    return _pair(charts.convergence(moments, curves, title), charts.box_plots(finals, title))


def _curves(history: pd.DataFrame, runs: Float, moments: Float) -> Float:
    """Return each run's error at each moment: infinite before its first record, and level after its last."""
    number, evaluations, error = (history[column].to_numpy() for column in ("run", "evaluations", "error"))
    curves = np.empty((len(runs), len(moments)))
    for row, run in enumerate(runs):
        own = number == run
        curves[row] = np.append(np.inf, error[own])[np.searchsorted(evaluations[own], moments, side="right")]
    return curves


def _closing(study: Study) -> Iterator[str]:
    failed = study.runs[study.runs["stop"] == "error"]
    if len(failed):
        yield "<h2>Failed runs</h2>"
        if len(failed) > _SHOWN_FAILURES:
            yield _paragraph(f"The first {_SHOWN_FAILURES}; tables/runs.csv has them all.")
        yield as_html(failed[["problem", "solver", "run", "error"]].head(_SHOWN_FAILURES))
    solvers = study._header["solvers"].items()
    settings = [
        (label, str(s.get("class")), str(s.get("settings")).strip("{}").replace("'", ""))
        for label, s in solvers
    ]
    yield "<h2>Settings</h2>" + as_html(pd.DataFrame(settings, columns=["solver", "class", "settings"]))
    options = {key: study._header.get(key) for key in ("constraint_handling", "polish", "time_limit")}
    for facts in (options, study.versions):
        yield _paragraph(", ".join(f"{name} {value}" for name, value in facts.items()))
