"""A study's report: one HTML page that needs no other file, and its tables as CSV and LaTeX.

Each section of the page is a function that yields its lines of HTML.
"""

from collections.abc import Iterator
from html import escape
from importlib import resources
from pathlib import Path

import pandas as pd

from ..._core.errors import InputError
from ..._core.files import write_atomically
from ..._core.tables import write_csv
from ..analysis.pairwise import TESTS
from ..analysis.scores import score_runs
from ..storage.formats import Header
from . import charts
from .contents import StudyRuns, Tables, all_tables
from .markup import as_html, as_latex, paragraph, side_by_side, warning
from .problem_charts import problem_charts
from .sentences import failed_runs, failure_notice, headline, problem_facts

# Failures mostly repeat one message, and a study may have thousands.
_SHOWN_FAILURES = 50
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Solver study</title>"""


def write_report(
    study: StudyRuns, header: Header, folder: Path, control: str, alpha: float, tolerance: float
) -> Path:
    """Write the tables and the page, and return the page's path. `Study.report` describes the arguments."""
    if study.runs.empty:
        raise InputError("The study has no finished run yet. Run it, then ask for the report.")
    tables = all_tables(study, control, alpha, tolerance)
    _write_tables(folder / "tables", tables, study.runs)

    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    lines = [f"{_HEAD}<style>\n{style}</style></head><body>"]
    lines += _title_section(study, header)
    lines += _ranks_section(study, tables)
    if len(study.solvers) > 1:
        lines += _control_section(tables, control, alpha)
        lines += _performance_section(tables)
    lines += _means_section(tables)
    lines += _problems_section(study, tables, control, tolerance)
    lines += _failures_section(study)
    lines += _settings_section(study, header)
    lines.append("</body></html>\n")

    page = folder / "report.html"
    # An error's text may hold half a character, from a file name.
    write_atomically(page, "\n".join(lines).encode(errors="replace"))
    return page


def _write_tables(folder: Path, tables: Tables, runs: pd.DataFrame) -> None:
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
        write_atomically(folder / f"{name}.tex", as_latex(table, precise=name == "means"))
    write_csv(folder / "runs.csv", runs)


def _heading(title: str, introduction: str) -> str:
    return f"<h2>{escape(title)}</h2>{paragraph(introduction)}"


def _title_section(study: StudyRuns, header: Header) -> Iterator[str]:
    yield "<h1>Solver study</h1>" + paragraph(headline(study, header["runs"]))
    if study.missing:
        yield warning("The study is unfinished. Ranks cover only the problems that every solver has begun.")
    notice = failure_notice(study.runs)
    if notice:
        yield warning(notice)


def _ranks_section(study: StudyRuns, tables: Tables) -> Iterator[str]:
    yield _heading(
        "Ranks",
        "On each problem, solvers rank by their share of feasible runs, then by the mean of those runs. "
        "Lower is better. mae is the mean absolute error over the problems.",
    )
    ranks = tables["ranks"].set_index("solver")
    if ranks["friedman_rank"].notna().all():
        friedman = charts.rank_bars(ranks["friedman_rank"].to_dict(), study.solvers, "Friedman rank")
        quade = charts.rank_bars(ranks["quade_rank"].to_dict(), study.solvers, "Quade rank")
        yield side_by_side(friedman, quade)
    yield side_by_side(as_html(tables["ranks"]), as_html(tables["rank_tests"]))


def _control_section(tables: Tables, control: str, alpha: float) -> Iterator[str]:
    yield _heading(
        f"{control} against the others",
        f"The problems on which {control} wins, ties and loses, by Wilcoxon's tests at level {alpha:g} "
        "with Holm's correction.",
    )
    count_columns = ["win", "tie", "loss"]
    counts_by_test = tables["rank_sum_wins"][["solver"]].copy()
    for test in TESTS:
        counts = tables[f"{test}_wins"][count_columns]
        counts_by_test[test] = counts.astype(str).agg(" / ".join, axis=1)
    yield as_html(counts_by_test)

    yield paragraph(f"The signed-rank test on the means of all problems. r_plus speaks for {control}.")
    yield as_html(tables["rank_sum_wins"].drop(columns=count_columns))


def _performance_section(tables: Tables) -> Iterator[str]:
    yield _heading(
        "Performance index",
        "Zamani's index, by the weight of accuracy: 0 counts time alone, and 1 error alone. Higher is better.",
    )
    yield as_html(tables["performance_index"])


def _means_section(tables: Tables) -> Iterator[str]:
    yield _heading("Means", "The mean objective of the feasible runs; for equations, of all runs.")
    yield as_html(tables["means"], precise=True)


def _problems_section(study: StudyRuns, tables: Tables, control: str, tolerance: float) -> Iterator[str]:
    """Yield links to the problems, and then the facts, the charts and the table of each."""
    yield _heading(
        "Problems",
        "Lines are medians, and bands span the quartiles. A line starts when half of the runs are feasible. "
        f"A success is feasible and within {tolerance:g} of the best value, relative to it above 1. "
        f"The last two columns give the rank-sum test's outcome for {control}.",
    )
    anchors = {label: f"problem-{number}" for number, label in enumerate(study.runs["problem"].unique())}
    links = [f'<a href="#{anchor}">{escape(label)}</a>' for label, anchor in anchors.items()]
    yield f"<p>{' · '.join(links)}</p>"

    legend = _legend(study.solvers)
    summaries = _narrow_summary(tables, study.missing).groupby("problem")
    anova = tables["anova"].set_index("problem")
    histories = dict(iter(study.history.groupby("problem")))
    empty_history = study.history[:0]

    for label, scores in score_runs(study.runs, study.problems).groupby("problem", sort=False):
        problem = study.problems.loc[label]
        yield f'<section id="{anchors[label]}"><h3>{escape(label)}</h3>'
        yield paragraph(problem_facts(problem, anova.loc[label]))
        if scores["cost"].notna().any():
            yield legend
            yield problem_charts(problem, scores, histories.get(label, empty_history), study.solvers)
        else:
            yield warning("No run found a feasible point.")
        yield as_html(summaries.get_group(label).drop(columns="problem")) + "</section>"


def _legend(solvers: list[str]) -> str:
    entries = [
        f"<span>{charts.swatch(number)} {escape(label)}</span>" for number, label in enumerate(solvers)
    ]
    return f'<p class="legend">{"".join(entries)}</p>'


def _narrow_summary(tables: Tables, missing_runs: int) -> pd.DataFrame:
    """Return the summary with the rank-sum outcomes, in few enough columns to fit the page."""
    outcomes = tables["rank_sum"][["problem", "solver", "p_holm", "outcome"]]
    table = tables["summary"].merge(outcomes, how="left")
    table = table.fillna({"outcome": ""})  # in the control's own rows

    dropped = ["evaluations"]
    if not missing_runs:
        dropped.append("runs")
    if not table["failed"].any():
        dropped.append("failed")

    short_names = {"success_rate": "success", "feasibility_rate": "feasible"}
    for rate in short_names:
        table[rate] = table[rate].map("{:.0%}".format)
    return table.drop(columns=dropped).rename(columns=short_names)


def _failures_section(study: StudyRuns) -> Iterator[str]:
    failed = failed_runs(study.runs)
    if failed.empty:
        return
    yield "<h2>Failed runs</h2>"
    if len(failed) > _SHOWN_FAILURES:
        yield paragraph(f"The first {_SHOWN_FAILURES}; tables/runs.csv has them all.")
    yield as_html(failed[["problem", "solver", "run", "error"]].head(_SHOWN_FAILURES))


def _settings_section(study: StudyRuns, header: Header) -> Iterator[str]:
    rows = []
    for label, solver in header["solvers"].items():
        settings = str(solver.get("settings")).strip("{}").replace("'", "")
        rows.append((label, str(solver.get("class")), settings))
    yield "<h2>Settings</h2>" + as_html(pd.DataFrame(rows, columns=["solver", "class", "settings"]))

    options = {key: header.get(key) for key in ("constraint_handling", "polish", "time_limit")}
    for facts in (options, study.versions):
        yield paragraph(", ".join(f"{name} {value}" for name, value in facts.items()))
