"""A study's runs, and the statistics drawn from them."""

from __future__ import annotations

import html
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from .._core.arrays import Float
from .._core.errors import unknown
from .._core.files import PathLike
from .._core.keywords import spellchecked
from .analysis import best_runs, pairwise, tables
from .analysis.arguments import checked_control, checked_number, checked_test
from .analysis.scores import Standings, score_runs
from .report.contents import printed_ranks
from .report.page import write_report
from .report.sentences import headline, success_notice
from .storage import frames
from .storage.formats import NOTHING_ABOUT, Header, Record, key_of
from .storage.reading import read_folders

_PRINTED_COLUMNS = ["problem", "solver", "best", "mean", "worst", "std", "success_rate", "feasibility_rate"]
_NOTEBOOK_ROWS = 60


class Study:
    """The runs of a study, as `compare` and `load_study` return them, and their statistics.

    Infeasible runs enter no mean, and rank behind all feasible ones. On a system of equations every run
    counts, with its residual norm. On a maximised problem, higher is better in every table.

    Attributes
    ----------
    runs : DataFrame
        A row for each finished run, in the order of problems, solvers and run numbers. The columns are
        `problem`, `solver`, `run` (from 0), `objective`, `feasible`, `evaluations`, `seconds`,
        `max_violation`, `seed`, `stop` and `error`.
    problems : DataFrame
        A row for each problem, by label: `dimension`, `max_evals`, `maximize`, `system`, `tolerance`,
        `best_known`, the objective's `unit` if it is known, and for a dispatch the proved `lower_bound`.
    solvers : list of str
        The solvers' labels.
    missing : int
        The number of runs that are not done yet.
    seed : int
        The seed from which those of the runs are derived.
    versions : dict
        The versions of gridmeta, Python and the numerical packages with which the study began.
    history : DataFrame
        The best point of each run as it stood at up to 100 moments.
    points : dict
        The best point of each run.

    Examples
    --------
    >>> import gridmeta as gm
    >>> study = gm.compare(["branin", "spring"], ["sca", "qsca"], runs=3, max_evals=90)
    >>> study.runs[["problem", "solver", "run", "evaluations"]].head(2)
      problem solver  run  evaluations
    0  branin    sca    0           90
    1  branin    sca    1           90
    >>> study.problems["dimension"].to_dict()
    {'branin': 2, 'spring': 3}
    >>> study.solvers, study.missing, study.seed
    (['sca', 'qsca'], 0, 0)
    >>> study.versions["gridmeta"] == gm.__version__
    True
    """

    def __init__(self, header: Header, records: Iterable[Record]) -> None:
        self._header = header
        self._records = frames.in_study_order(records, header)
        self.seed: int = header["seed"]
        self.versions: dict[str, str] = dict(header["versions"])
        self.solvers: list[str] = list(header["solvers"])
        self.problems = frames.problem_table(header)
        self.runs = frames.run_table(self._records)
        all_runs = header["runs"] * len(self.problems) * len(self.solvers)
        self.missing: int = all_runs - len(self.runs)

    @cached_property
    def history(self) -> pd.DataFrame:
        """The best point of each run as it stood at up to 100 moments, a row for each.

        Examples
        --------
        >>> import gridmeta as gm
        >>> list(gm.compare("branin", "sca", runs=1, max_evals=90).history.columns)
        ['problem', 'solver', 'run', 'evaluations', 'objective', 'max_violation']
        """
        return frames.history_table(self._records)

    @cached_property
    def points(self) -> dict[tuple[str, str, int], Float]:
        """The best point of each run, by (problem, solver, run). That of a failed run is empty.

        Examples
        --------
        >>> import gridmeta as gm
        >>> gm.compare("branin", "sca", runs=1, max_evals=90).points["branin", "sca", 0].shape
        (2,)
        """
        return {key_of(record): np.array(record["x"], dtype=float) for record in self._records}

    @spellchecked
    def summary(self, tolerance: float = 1e-6) -> pd.DataFrame:
        """Summarise the runs of each solver on each problem.

        Parameters
        ----------
        tolerance : float, default 1e-6
            A run is a success if it is feasible and within ``tolerance * max(1, |best|)`` of the best
            known value. Where none is known, the best value in this study stands in.

        Returns
        -------
        DataFrame
            A row for each `problem` and `solver`: the number of `runs`; `best`, `mean`, `median`, `worst`
            and `std` of the feasible ones; `success_rate` and `feasibility_rate`, from 0 to 1; the number
            that `failed`; and the mean `evaluations` and `seconds`. `success_target` is the value that a success
            must reach, and `target_is` says where that comes from. `gap_of_best` and `gap_of_mean` are relative
            distances from the proved bound; NaN without one.

        Examples
        --------
        >>> import gridmeta as gm
        >>> study = gm.compare("branin", ["sca", "qsca"], runs=3, max_evals=90)
        >>> study.summary()[["solver", "runs", "feasibility_rate"]]
          solver  runs  feasibility_rate
        0    sca     3               1.0
        1   qsca     3               1.0
        """
        tolerance = checked_number("tolerance", tolerance)
        return tables.summary(self._scores(), self.problems, tolerance)

    def settings(self, problem: str) -> pd.DataFrame:
        """Give each solver's best point on one problem, by the names of its variables.

        Parameters
        ----------
        problem : str
            The problem's label.

        Returns
        -------
        DataFrame
            A row for each `setting`, and a column for each solver's best run: its best feasible one, or else the
            least violating. The last rows are the `objective` and the `max_violation`. On a dispatch, taps are
            ratios and shunts are in Mvar, and the slack's power and the value of each objective follow the controls.

        Examples
        --------
        >>> import gridmeta as gm
        >>> study = gm.compare("ieee30", ["sca", "qsca"], runs=2, max_evals=90)
        >>> study.settings("ieee30").index[[0, 11, 24]].tolist()
        ['gen 0 (G2) p_mw', 'trafo 0 (6-9) ratio', 'slack: ext_grid 0 (G1) p_mw']
        """
        if problem not in self._header["problems"]:
            raise unknown("problem", problem, self._header["problems"])
        names = self._header["problems"][problem].get("about", NOTHING_ABOUT)["names"]
        return best_runs.settings_table(self._best_records(problem), names)

    def _best_records(self, problem: str) -> list[Record]:
        scores = score_runs(self.runs[self.runs["problem"] == problem], self.problems)
        return [self._records[row] for row in best_runs.best_rows(scores)]

    def ranks(self) -> pd.DataFrame:
        """Rank the solvers over the problems that all of them have begun.

        Returns
        -------
        DataFrame
            A row for each `solver`, the best first. `friedman_rank` is its mean rank, and `quade_rank`
            gives more weight to problems on which the solvers differ more. `mae_of_mean` and
            `mae_of_best` are the mean absolute errors of its mean and of its best run. They are NaN if the
            problems have different units. `mre_of_mean` and `mre_of_best` take each error relative to the best value.

        Examples
        --------
        >>> import gridmeta as gm
        >>> gm.compare("sphere", ["sca", "lshade"], runs=2, max_evals=90).ranks()["friedman_rank"].tolist()
        [1.0, 2.0]
        """
        return tables.ranks(self._standings())

    def rank_tests(self) -> pd.DataFrame:
        """Test whether the solvers differ at all.

        Returns
        -------
        DataFrame
            A row for each `test`, Friedman's and Quade's, with `statistic` and `p_value`. Both need two
            problems, Friedman's three solvers and Quade's two; with fewer they are NaN.

        Examples
        --------
        >>> import gridmeta as gm
        >>> study = gm.compare(["branin", "sphere"], ["sca", "qsca", "ssa"], runs=2, max_evals=90)
        >>> study.rank_tests()["test"].tolist()
        ['friedman', 'quade']
        """
        return tables.rank_tests(self._standings())

    @spellchecked
    def wilcoxon(
        self, control: str | None = None, test: str = "rank_sum", alpha: float = 0.05
    ) -> pd.DataFrame:
        """Test one solver against each other solver on each problem.

        Parameters
        ----------
        control : str, optional
            The label of that solver. By default it is the first.
        test : {"rank_sum", "signed_rank"}, default "rank_sum"
            Which of Wilcoxon's two-sided tests to make. The second pairs runs of the same number.
        alpha : float, default 0.05
            The level of significance.

        Returns
        -------
        DataFrame
            A row for each `problem` and other `solver`: `statistic`, `p_value`, `p_holm` (corrected over
            the rivals on that problem) and the `outcome` for the control, "win", "tie" or "loss". `control`
            names that, and `better` the solver that is significantly better, if either is.

        Examples
        --------
        Three runs are too few to show a difference.

        >>> import gridmeta as gm
        >>> study = gm.compare("branin", ["sca", "qsca"], runs=3, max_evals=90)
        >>> study.wilcoxon(control="qsca")[["problem", "solver", "outcome"]]
          problem solver outcome
        0  branin    sca     tie
        """
        test = checked_test(test)
        control = checked_control(control, self.solvers)
        alpha = checked_number("alpha", alpha, most=1)
        return pairwise.wilcoxon(self._scores(), control, test, alpha)

    @spellchecked
    def wins(self, control: str | None = None, test: str = "rank_sum", alpha: float = 0.05) -> pd.DataFrame:
        """Count the problems on which one solver wins, ties and loses against each other solver.

        Parameters
        ----------
        control : str, optional
            The label of that solver. By default it is the first.
        test : {"rank_sum", "signed_rank"}, default "rank_sum"
            The test on each problem, as in `wilcoxon`.
        alpha : float, default 0.05
            The level of significance.

        Returns
        -------
        DataFrame
            A row for each other `solver`, with the counts `win`, `tie` and `loss`. Then follows the
            signed-rank test on the means of all problems: `r_plus`, which speaks for the control,
            `r_minus`, `p_value`, `p_holm` and the `overall` outcome. All of these are the control's, and
            `better` names the winner.

        Examples
        --------
        >>> import gridmeta as gm
        >>> study = gm.compare(["branin", "spring"], ["sca", "qsca"], runs=3, max_evals=90)
        >>> study.wins()[["solver", "win", "tie", "loss"]]
          solver  win  tie  loss
        0   qsca    0    2     0
        """
        outcomes = self.wilcoxon(control, test, alpha)
        control = checked_control(control, self.solvers)
        return pairwise.wins(outcomes, self._standings(), control, alpha)

    def anova(self) -> pd.DataFrame:
        """Make a one-way analysis of variance of the solvers' feasible runs on each problem.

        Returns
        -------
        DataFrame
            A row for each `problem`, with the F `statistic` and its `p_value`; NaN with too few runs.

        Examples
        --------
        >>> import gridmeta as gm
        >>> list(gm.compare("branin", ["sca", "qsca"], runs=3, max_evals=90).anova().columns)
        ['problem', 'statistic', 'p_value']
        """
        return tables.anova(self._scores())

    @spellchecked
    def performance_index(self, weights: Sequence[float] = tables.DEFAULT_WEIGHTS) -> pd.DataFrame:
        """Rate each solver by Zamani's index, which mixes accuracy and speed.

        Parameters
        ----------
        weights : sequence of float, default (0, 0.2, 0.4, 0.6, 0.8, 1)
            The weights of accuracy: 0 counts time alone, and 1 error alone.

        Returns
        -------
        DataFrame
            A row for each `solver` and a column for each weight. The index is from 0 to 1, the best.

        Examples
        --------
        >>> import gridmeta as gm
        >>> study = gm.compare("branin", ["sca", "qsca"], runs=3, max_evals=90)
        >>> list(study.performance_index([0.5, 1]).columns)
        ['solver', '0.5', '1']
        """
        checked = [checked_number("A weight", weight, most=1) for weight in np.ravel(weights).tolist()]
        return tables.performance_index(self._standings(), checked)

    @spellchecked
    def report(
        self, folder: PathLike, control: str | None = None, alpha: float = 0.05, tolerance: float = 1e-6
    ) -> Path:
        """Write a page with the charts and tables, each table as CSV and LaTeX, and each chart as PDF and PNG.

        Parameters
        ----------
        folder : path
            Receives report.html and the folders `tables` and `figures`. It is made if need be.
        control : str, optional
            The solver that is tested against the others. By default it is the first.
        alpha : float, default 0.05
            The level of significance.
        tolerance : float, default 1e-6
            What counts as a success, as in `summary`.

        Returns
        -------
        Path
            The page.

        Examples
        --------
        >>> import gridmeta as gm
        >>> study = gm.compare("branin", ["sca", "qsca"], runs=3, max_evals=90)
        >>> study.report("paper").as_posix()
        'paper/report.html'
        """
        folder = Path(folder)
        control = checked_control(control, self.solvers)
        best = {problem: self._best_records(problem) for problem in self.runs["problem"].unique()}
        return write_report(self, self._header, best, folder, control, alpha, tolerance)

    def _scores(self) -> pd.DataFrame:
        return score_runs(self.runs, self.problems)

    def _standings(self) -> Standings:
        return Standings(self._scores(), self.solvers)

    def __repr__(self) -> str:
        parts = [f"Study: {headline(self, self._header['runs'])}"]
        if len(self.runs):
            summary = self.summary()
            parts += [
                _as_text(summary[_PRINTED_COLUMNS]),
                success_notice(summary),
                _as_text(printed_ranks(self.ranks())),
            ]
        return "\n\n".join(filter(None, parts))

    def _repr_html_(self) -> str:
        title = html.escape(headline(self, self._header["runs"]))
        parts = [f"<b>Study: {title}</b>"]
        for table in (self.summary(), self.ranks()):
            parts.append(table.to_html(index=False, na_rep="", max_rows=_NOTEBOOK_ROWS))
        return "\n".join(parts)


def _as_text(table: pd.DataFrame) -> str:
    return table.to_string(index=False, na_rep="-", float_format="{:.7g}".format)


def load_study(folder: PathLike, *more_folders: PathLike) -> Study:
    """Read a stored study, finished or not.

    Parameters
    ----------
    folder : path
        The folder that `compare` was given as `out`, or the study.json in it.
    *more_folders : path
        Studies that add other solvers or problems. They must have the same seed, runs and options, and
        agree on the problems and solvers that they share.

    Returns
    -------
    Study
        The finished runs of all the folders.

    Raises
    ------
    InputError
        If a folder holds no study, or does not fit those before it.

    Examples
    --------
    >>> import gridmeta as gm
    >>> first = gm.compare("branin", "sca", runs=2, max_evals=90, out="first")
    >>> second = gm.compare("branin", "qsca", runs=2, max_evals=90, out="second")
    >>> gm.load_study("first").runs.equals(first.runs)
    True
    >>> gm.load_study("first", "second").solvers
    ['sca', 'qsca']
    """
    header, records = read_folders([folder, *more_folders])
    return Study(header, records)
