"""The tables that set one solver, the control, against each of its rivals."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from . import statistics
from .scores import Standings, unbounded_advantage


class _Comparison(NamedTuple):
    """A test of the control against one rival on one problem."""

    statistic: float
    p_value: float
    control_is_ahead: bool


def _rank_sum(control: pd.DataFrame, rival: pd.DataFrame) -> _Comparison:
    """Compare two solvers' runs as independent samples."""
    test = statistics.rank_sum(control["rank"].to_numpy(), rival["rank"].to_numpy())
    half_of_the_pairs = len(control) * len(rival) / 2
    return _Comparison(test.statistic, test.p_value, test.statistic < half_of_the_pairs)


def _signed_rank(control: pd.DataFrame, rival: pd.DataFrame) -> _Comparison:
    """Compare runs of the same number. An infeasible run is further behind than any feasible one."""
    control, rival = control.align(rival, join="inner", axis=0)
    rank_lead = (rival["rank"] - control["rank"]).to_numpy()
    cost_lead = (rival["cost"] - control["cost"]).to_numpy()
    advantage = np.where(np.isnan(cost_lead), unbounded_advantage(rank_lead), cost_lead)
    test = statistics.signed_rank(advantage)
    return _Comparison(min(test.r_plus, test.r_minus), test.p_value, test.r_plus > test.r_minus)


TESTS = {"rank_sum": _rank_sum, "signed_rank": _signed_rank}


def _outcome(is_significant: bool, control_is_ahead: bool) -> str:
    if not is_significant:
        return "tie"
    return "win" if control_is_ahead else "loss"


def wilcoxon(scores: pd.DataFrame, control: str, test: str, alpha: float) -> pd.DataFrame:
    """Test the control against each rival on each problem, with Holm's correction over the rivals."""
    rows = []
    for problem, runs in scores.groupby("problem", sort=False):
        rivals = _ranked_runs_by_solver(runs)
        if control not in rivals:  # the study is unfinished
            continue
        control_runs = rivals.pop(control)

        comparisons = [TESTS[test](control_runs, rival_runs) for rival_runs in rivals.values()]
        adjusted = statistics.holm(np.array([comparison.p_value for comparison in comparisons]))
        for rival, comparison, p_holm in zip(rivals, comparisons, adjusted, strict=True):
            outcome = _outcome(p_holm < alpha, comparison.control_is_ahead)
            rows.append((problem, rival, comparison.statistic, comparison.p_value, p_holm, outcome))
    table = pd.DataFrame(rows, columns=["problem", "solver", "statistic", "p_value", "p_holm", "outcome"])
    return _with_better(table, table["outcome"], control)


def _with_better(table: pd.DataFrame, outcomes: pd.Series, control: str) -> pd.DataFrame:
    """Name the control and the better solver, since an outcome is the control's but stands in its rival's row."""
    better = table["solver"].where(outcomes == "loss", control).mask(outcomes == "tie", "")
    return table.assign(control=control, better=better)


def _ranked_runs_by_solver(runs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Give one problem's runs a `rank` among them all, and return each solver's, indexed by number."""
    rank = statistics.ranks(runs["violation"].to_numpy(), runs["cost"].fillna(np.inf).to_numpy())
    ranked = runs.assign(rank=rank).set_index("run")
    return dict(iter(ranked.groupby("solver", sort=False)))


def wins(outcomes: pd.DataFrame, standings: Standings, control: str, alpha: float) -> pd.DataFrame:
    """Count the outcomes of `wilcoxon` against each rival, and test the means of all problems together."""
    rows = []
    for rival in standings.solvers:
        if rival == control:
            continue
        against_rival = outcomes.loc[outcomes["solver"] == rival, "outcome"].tolist()
        won = against_rival.count("win")
        tied = against_rival.count("tie")
        lost = against_rival.count("loss")
        test = statistics.signed_rank(standings.advantage(control, rival))
        rows.append((rival, won, tied, lost, test.r_plus, test.r_minus, test.p_value))

    table = pd.DataFrame(rows, columns=["solver", "win", "tie", "loss", "r_plus", "r_minus", "p_value"])
    table["p_holm"] = statistics.holm(table["p_value"].to_numpy(dtype=float))
    is_significant = table["p_holm"] < alpha
    control_is_ahead = table["r_plus"] > table["r_minus"]
    table["overall"] = list(map(_outcome, is_significant, control_is_ahead))
    return _with_better(table, table["overall"], control)
