"""The tables that take all solvers together. The methods of Study describe their columns.

`scores` is always the table of `score_runs`.
"""

import numpy as np
import pandas as pd

from . import statistics
from .scores import Standings

DEFAULT_WEIGHTS = (0, 0.2, 0.4, 0.6, 0.8, 1)
STUDYS_BEST = "best of this study"


def summary(scores: pd.DataFrame, problems: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """Return a row for the runs of each solver on each problem."""
    is_near_target = scores["gap"] <= tolerance * np.maximum(1.0, scores["target"].abs())
    # For a system, feasible already means solved.
    is_success = scores["feasible"] & (is_near_target | scores["system"])
    scores = scores.assign(success=is_success, failed=scores["stop"] == "error")

    table = scores.groupby(["problem", "solver"], sort=False).agg(
        runs=("run", "size"),
        best=("value", "min"),
        mean=("value", "mean"),
        median=("value", "median"),
        worst=("value", "max"),
        std=("value", _standard_deviation),
        success_rate=("success", "mean"),
        feasibility_rate=("feasible", "mean"),
        failed=("failed", "sum"),
        evaluations=("evaluations", "mean"),
        seconds=("seconds", "mean"),
    )
    of_problems = scores.groupby(["problem", "solver"], sort=False)[
        ["target", "best_known", "lower_bound"]
    ].first()

    problem_of_row = table.index.get_level_values("problem")
    is_maximised = problems["maximize"].loc[problem_of_row].to_numpy()
    table.loc[is_maximised, ["best", "worst"]] = table.loc[is_maximised, ["worst", "best"]].to_numpy()
    table["success_target"] = of_problems["target"] * np.where(is_maximised, -1.0, 1.0)
    table["target_is"] = np.where(of_problems["best_known"].isna(), STUDYS_BEST, "best known")
    for column in ("best", "mean"):
        size = table[column].abs()
        table[f"gap_of_{column}"] = (table[column] - of_problems["lower_bound"]) / size.where(size > 0)
    return table.reset_index()


def _standard_deviation(values: pd.Series) -> float:
    """Return the sample deviation, also of values near 1e-200 or 1e200, whose squares a float cannot hold."""
    if values.count() < 2:
        return np.nan
    _, exponent = np.frexp(values.abs().max())
    scale = 2.0**exponent  # dividing by a power of two rounds nothing
    return float((values / scale).std() * scale)


def ranks(standings: Standings) -> pd.DataFrame:
    """Return each solver's mean ranks, mean absolute errors (Zamani's Eq. 16) and mean relative errors."""
    columns = ["friedman_rank", "quade_rank", "mae_of_mean", "mae_of_best", "mre_of_mean", "mre_of_best"]
    table = pd.DataFrame(np.nan, index=pd.Index(standings.solvers, name="solver"), columns=columns)
    if standings.problems:
        table["friedman_rank"] = standings.ranks.mean(axis=0)
        table["quade_rank"] = statistics.quade_ranks(standings.ranks, standings.quade_weights())

    # A problem on which every solver is infeasible would leave all of them without an error.
    is_solved = (standings.uncounted_share < 1).any(axis=1)
    if is_solved.any():
        for name, how in (("mean", "mean"), ("best", "min")):
            errors = standings.aggregate("gap", how)
            table[f"mre_of_{name}"] = (errors / standings.size)[is_solved].mean(axis=0)
            if standings.have_one_unit:
                table[f"mae_of_{name}"] = errors[is_solved].mean(axis=0)
    return table.sort_values("friedman_rank", kind="stable").reset_index()


def rank_tests(standings: Standings) -> pd.DataFrame:
    """Return Friedman's and Quade's tests of whether the solvers differ at all."""
    friedman = statistics.friedman(standings.ranks)
    quade = statistics.quade(standings.ranks, standings.quade_weights())
    rows = [
        ("friedman", friedman.statistic, friedman.p_value),
        ("quade", quade.statistic, quade.p_value),
    ]
    return pd.DataFrame(rows, columns=["test", "statistic", "p_value"])


def performance_index(standings: Standings, weights: list[float]) -> pd.DataFrame:
    """Return Zamani's index (Eq. 15) of each solver, for each weight w of accuracy.

    With a solver's mean error e and mean time t on a problem, and the least of all solvers e* and t*::

        index = mean over the problems of  s (w e* / e + (1 - w) t* / t)

    s is the share of its runs that count: the others earn nothing, however quick they were.
    """
    counted_share = 1 - standings.uncounted_share
    errors = standings.aggregate("gap")
    seconds = np.where(counted_share > 0, standings.aggregate("seconds"), np.nan)

    problem_count = len(standings.problems) or np.nan  # without problems there is no index
    accuracy = (counted_share * statistics.ratio_to_least(errors)).sum(axis=0) / problem_count
    speed = (counted_share * statistics.ratio_to_least(seconds)).sum(axis=0) / problem_count

    table = pd.DataFrame({"solver": standings.solvers})
    for weight in weights:
        table[f"{weight:g}"] = weight * accuracy + (1 - weight) * speed
    return table


def anova(scores: pd.DataFrame) -> pd.DataFrame:
    """Return the analysis of variance on each problem, of the runs that count."""
    rows = []
    for problem, runs in scores.groupby("problem", sort=False):
        samples = [values.dropna().to_numpy() for _, values in runs.groupby("solver")["value"]]
        test = statistics.anova(samples)
        rows.append((problem, test.statistic, test.p_value))
    return pd.DataFrame(rows, columns=["problem", "statistic", "p_value"])
