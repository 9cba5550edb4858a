"""What a report needs of a study, and all the tables that it makes from that."""

from typing import Protocol

import pandas as pd

from ..analysis import pairwise, tables
from ..analysis.arguments import checked_control, checked_number
from ..analysis.scores import Standings, score_runs

Tables = dict[str, pd.DataFrame]  # by the name of their files
NEITHER = "neither"  # in the column `better`


class StudyRuns(Protocol):
    """The attributes of Study that a report reads. Study describes them."""

    runs: pd.DataFrame
    problems: pd.DataFrame
    solvers: list[str]
    missing: int
    seed: int
    versions: dict[str, str]

    @property
    def history(self) -> pd.DataFrame: ...

    def settings(self, problem: str) -> pd.DataFrame: ...


def all_tables(study: StudyRuns, control: str | None, alpha: float, tolerance: float) -> Tables:
    """Return every table of the report. The arguments are those of `Study.report`."""
    tolerance = checked_number("tolerance", tolerance)
    control = checked_control(control, study.solvers)
    alpha = checked_number("alpha", alpha, most=1)

    scores = score_runs(study.runs, study.problems)
    standings = Standings(scores, study.solvers)
    summary = tables.summary(scores, study.problems, tolerance)
    by_name = {
        "problems": study.problems.reset_index(),
        "summary": summary,
        "means": _means(summary, study),
        "ranks": tables.ranks(standings),
        "rank_tests": tables.rank_tests(standings),
        "anova": tables.anova(scores),
        "performance_index": tables.performance_index(standings, list(tables.DEFAULT_WEIGHTS)),
    }
    for test in pairwise.TESTS:
        outcomes = pairwise.wilcoxon(scores, control, test, alpha)
        by_name[test] = outcomes
        by_name[f"{test}_wins"] = pairwise.wins(outcomes, standings, control, alpha)
    return by_name


def for_readers(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Return one of `all_tables` as the page and LaTeX show it: with no bare "win" in the loser's row."""
    if name == "ranks":
        return printed_ranks(table)
    if name == "summary":
        return table.dropna(axis=1, how="all")
    headings = {"solver": "rival", "win": "control_wins", "tie": "ties", "loss": "rival_wins"}
    if "control" not in table or name == "means":
        return table
    table = table.drop(columns=["outcome", "overall"], errors="ignore").rename(columns=headings)
    first = [column for column in ("problem", "control", "rival") if column in table]
    return table[[*first, *table.columns.drop(first)]].replace({"better": {"": NEITHER}})


def printed_ranks(ranks: pd.DataFrame) -> pd.DataFrame:
    """Return the ranks without the kinds of error that no solver has."""
    errors = [column for column in ranks if column.startswith(("mae_", "mre_"))]
    return ranks.drop(columns=[column for column in errors if ranks[column].isna().all()])


def _means(summary: pd.DataFrame, study: StudyRuns) -> pd.DataFrame:
    """Return the mean objectives, with a row for each problem and a column for each solver."""
    means = summary.pivot(index="problem", columns="solver", values="mean")
    means = means.reindex(index=study.problems.index, columns=study.solvers)
    return means.reset_index(allow_duplicates=True)  # a solver may have the label "problem"
