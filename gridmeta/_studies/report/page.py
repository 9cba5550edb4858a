"""A study's report: one HTML page that needs no other file, its tables as CSV and LaTeX, and its figures.

Each section of the page is a function that yields its lines of HTML.
"""

import os
import re
from collections.abc import Iterator
from html import escape
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from ..._core.errors import InputError
from ..._core.files import write_atomically
from ..._core.tables import write_csv
from ...plot._axes import save_for_print
from ..analysis.pairwise import TESTS
from ..analysis.scores import score_runs
from ..storage.formats import Header, Record
from . import charts
from .contents import NEITHER, StudyRuns, Tables, all_tables, for_readers
from .markup import as_html, as_latex, paragraph, picture, side_by_side, warning
from .problem_charts import problem_charts
from .sentences import failed_runs, failure_notice, headline, problem_facts

# Failures mostly repeat one message, and a study may have thousands.
_SHOWN_FAILURES = 50
# A table of settings with more rows is folded away, and one with many more is left to its file.
_OPEN_SETTINGS = 50
_SHOWN_SETTINGS = 500
# Of a label, in a file's name. The number before it tells the files apart.
_NAME_CHARACTERS = 40
_VARYING_FILE = re.compile(
    r"\d\d+(-[a-z0-9]+)*-((convergence|box-plots)\.(png|pdf)|settings\.(csv|tex))|ranks-(friedman|quade)\.(png|pdf)"
)
_GAPS = ("gap_of_best", "gap_of_mean")
_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Solver study</title>"""


def write_report(
    study: StudyRuns,
    header: Header,
    best: dict[str, list[Record]],
    folder: Path,
    control: str,
    alpha: float,
    tolerance: float,
) -> Path:
    """Write the tables, the figures and the page, and return the page's path.

    `best` has the records of each solver's best run, by problem. `Study.report` describes the later arguments.
    """
    if study.runs.empty:
        raise InputError("The study has no finished run yet. Run it, then ask for the report.")
    tables = all_tables(study, control, alpha, tolerance)
    earlier = _files_of_earlier_report(folder)
    _write_tables(folder / "tables", tables, study.runs)

    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    lines = [f"{_HEAD}<style>\n{style}</style></head><body>"]
    lines += _title_section(study, header)
    lines += _ranks_section(study, tables, folder)
    if len(study.solvers) > 1:
        lines += _control_section(tables, control, alpha)
        lines += _performance_section(tables)
    lines += _means_section(tables)
    lines += _problems_section(study, tables, best, folder, control, tolerance)
    lines += _failures_section(study)
    lines += _settings_section(study, header)
    lines.append("</body></html>\n")

    page = folder / "report.html"
    write_atomically(page, "\n".join(lines))
    for path, inode in earlier.items():
        if path.stat().st_ino == inode:  # a file that was written again is a new one
            path.unlink()
    return page


def _files_of_earlier_report(folder: Path) -> dict[Path, int]:
    """Return the files that only some studies' reports have, each with the number by which the disk knows it."""
    if not os.path.isfile(folder / "report.html"):
        return {}
    paths = [*folder.glob("figures/*"), *folder.glob("tables/*")]
    return {
        path: path.stat().st_ino for path in paths if _VARYING_FILE.fullmatch(path.name) and path.is_file()
    }


def _write_tables(folder: Path, tables: Tables, runs: pd.DataFrame) -> None:
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
        write_atomically(folder / f"{name}.tex", as_latex(for_readers(name, table), precise=name == "means"))
    write_csv(folder / "runs.csv", runs)


def _figure(figure: Any, folder: Path, name: str, description: str) -> str:
    """Write a figure's files, and return it as HTML."""
    return picture(save_for_print(figure, folder / "figures", name), description)


def _heading(title: str, introduction: str) -> str:
    return f"<h2>{escape(title)}</h2>{paragraph(introduction)}"


def _title_section(study: StudyRuns, header: Header) -> Iterator[str]:
    yield "<h1>Solver study</h1>" + paragraph(headline(study, header["runs"]))
    if study.missing:
        yield warning("The study is unfinished. Ranks cover only the problems that every solver has begun.")
    notice = failure_notice(study.runs)
    if notice:
        yield warning(notice)


def _ranks_section(study: StudyRuns, tables: Tables, folder: Path) -> Iterator[str]:
    yield _heading(
        "Ranks",
        "On each problem, solvers rank by their share of feasible runs, then by the mean of those runs. "
        "Lower is better. mre is the mean over the problems of the error relative to the best value. mae is the mean "
        "absolute error, which means something only if all objectives have one unit, and is left out if they are "
        "known not to.",
    )
    ranks = tables["ranks"].set_index("solver")
    if ranks["friedman_rank"].notna().all():
        pictures = []
        for test in ("Friedman", "Quade"):
            bars = charts.rank_bars(ranks[f"{test.lower()}_rank"].to_dict(), study.solvers, f"{test} rank")
            pictures.append(_figure(bars, folder, f"ranks-{test.lower()}", f"{test} ranks"))
        yield side_by_side(*pictures)
    yield as_html(for_readers("ranks", tables["ranks"]))
    yield as_html(tables["rank_tests"])


def _control_section(tables: Tables, control: str, alpha: float) -> Iterator[str]:
    yield _heading(
        f"{control} against the others",
        f"The problems on which {control} wins, ties and loses, by Wilcoxon's tests at level {alpha:g} "
        "with Holm's correction.",
    )
    wins = {test: for_readers(f"{test}_wins", tables[f"{test}_wins"]) for test in TESTS}
    count_columns = ["control_wins", "ties", "rival_wins"]
    counts = [
        table.assign(test=test)[["control", "rival", "test", *count_columns]] for test, table in wins.items()
    ]
    yield as_html(pd.concat(counts))

    yield paragraph(f"The signed-rank test on the means of all problems. r_plus speaks for {control}.")
    yield as_html(wins["rank_sum"].drop(columns=count_columns))


def _performance_section(tables: Tables) -> Iterator[str]:
    yield _heading(
        "Performance index",
        "Zamani's index, by the weight of accuracy: 0 counts time alone, and 1 error alone. Higher is better.",
    )
    yield as_html(tables["performance_index"])


def _means_section(tables: Tables) -> Iterator[str]:
    yield _heading("Means", "The mean objective of the feasible runs; for equations, of all runs.")
    yield as_html(tables["means"], precise=True)


def _problems_section(
    study: StudyRuns,
    tables: Tables,
    best: dict[str, list[Record]],
    folder: Path,
    control: str,
    tolerance: float,
) -> Iterator[str]:
    """Yield links to the problems, and then the facts, the charts and the tables of each."""
    yield _heading(
        "Problems",
        "Lines are medians, and bands span the quartiles. A line starts when half of the runs are feasible. "
        f"A success is feasible and within {tolerance:g} of the best value, relative to it above 1. "
        f"The last two columns give the rank-sum test of each solver against {control}.",
    )
    anchors = {label: f"problem-{number}" for number, label in enumerate(study.runs["problem"].unique())}
    links = [f'<a href="#{anchor}">{escape(label)}</a>' for label, anchor in anchors.items()]
    yield f"<p>{' · '.join(links)}</p>"

    summaries = _narrow_summary(tables, study.missing).groupby("problem")
    anova = tables["anova"].set_index("problem")
    histories = dict(iter(study.history.groupby("problem")))
    empty_history = study.history[:0]

    all_scores = score_runs(study.runs, study.problems)
    targets = tables["summary"].groupby("problem")["success_target"].first()

    for label, scores in all_scores.groupby("problem", sort=False):
        problem = study.problems.loc[label]
        stem = _file_stem(study.problems.index.get_loc(label) + 1, label)
        yield f'<section id="{anchors[label]}"><h3>{escape(label)}</h3>'
        yield paragraph(problem_facts(problem, targets[label], anova.loc[label]))
        if scores["cost"].notna().any():
            figures = problem_charts(problem, scores, histories.get(label, empty_history), study.solvers)
            pictures = [
                _figure(figure, folder, f"{stem}-{kind}", f"{label}: {kind}")
                for kind, figure in figures.items()
            ]
            yield side_by_side(*pictures)
        else:
            yield warning("No run found a feasible point.")
        summary = summaries.get_group(label).drop(columns="problem")
        yield as_html(summary.drop(columns=[gap for gap in _GAPS if (summary[gap] == "").all()]))
        yield from _best_settings(study.settings(label), best[label], folder / "tables" / f"{stem}-settings")
        yield "</section>"


def _file_stem(number: int, label: str) -> str:
    """Return a name such as `02-ieee57-cost`, which is safe on every system and in LaTeX."""
    words = re.findall("[a-z0-9]+", label.lower()[:_NAME_CHARACTERS])
    return "-".join([f"{number:02}", *words])


def _best_settings(settings: pd.DataFrame, records: list[Record], stem: Path) -> Iterator[str]:
    """Write a problem's table of settings, and yield it with the limits that those runs break."""
    if not records:
        return
    table = settings.reset_index(allow_duplicates=True)  # a solver may have the label "setting"
    write_csv(stem.with_suffix(".csv"), table)
    write_atomically(stem.with_suffix(".tex"), as_latex(table, precise=True))
    if len(table) <= _SHOWN_SETTINGS:
        state = " open" if len(table) <= _OPEN_SETTINGS else ""
        yield f"<details{state}><summary>Each solver's best run</summary>{as_html(table, precise=True)}</details>"
    for record in records:
        if record.get("broken_limits"):
            limits = "; ".join(map(str, record["broken_limits"]))
            yield warning(
                f"No run of {record['solver']} is feasible. The nearest breaks, above all: {limits}."
            )


def _narrow_summary(tables: Tables, missing_runs: int) -> pd.DataFrame:
    """Return the summary with the rank-sum outcomes, in few enough columns to fit the page."""
    outcomes = tables["rank_sum"][["problem", "solver", "p_holm", "better"]].replace(
        {"better": {"": NEITHER}}
    )
    table = tables["summary"].merge(outcomes, how="left")
    table = table.fillna({"better": ""})  # in the control's own rows
    for gap in _GAPS:
        table[gap] = [f"{share:.3%}" if pd.notna(share) else "" for share in table[gap]]

    dropped = ["evaluations", "success_target", "target_is"]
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
