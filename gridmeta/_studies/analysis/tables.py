"""A study's tables, and the one rule by which runs that are not feasible enter them.

Runs are ordered: those that count by their cost, then infeasible ones by their violation, then failed ones.
A run counts if it is feasible or, for a system of equations, if it has a residual norm at all.
"""

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from . import statistics

_PAIR = ["problem", "solver"]


def scored(runs: pd.DataFrame, problems: pd.DataFrame) -> pd.DataFrame:
    """Add `value`, `cost` and `gap`, NaN where a run does not count, and `violation`, 0 where it does."""
    about = problems.loc[runs["problem"]].set_index(runs.index)
    counts = (runs["feasible"] | about["system"]) & np.isfinite(runs["objective"])
    sign = np.where(about["maximize"], -1.0, 1.0)
    value = runs["objective"].where(counts)
    cost = sign * value
    target = (sign * about["best_known"]).fillna(cost.groupby(runs["problem"]).transform("min"))
    violation = runs["max_violation"].where(runs["objective"].notna()).fillna(np.inf).mask(counts, 0.0)
    return runs.assign(
        value=value,
        cost=cost,
        target=target,
        gap=(cost - target).clip(lower=0.0),
        violation=violation,
        system=about["system"],
    )


def _deviation(values: pd.Series) -> float:
    """Scaled first, because the squares of values near 1e-200 or 1e200 leave the range of a float."""
    scale = 2.0 ** np.frexp(values.abs().max())[1] if values.count() > 1 else np.nan
    return float((values / scale).std() * scale)


def summary(scores: pd.DataFrame, problems: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    near = scores["gap"] <= tolerance * np.maximum(1.0, scores["target"].abs())
    scores = scores.assign(
        success=scores["feasible"] & (near | scores["system"]), failed=scores["stop"] == "error"
    )
    table = scores.groupby(_PAIR, sort=False).agg(
        runs=("run", "size"),
        best=("value", "min"),
        mean=("value", "mean"),
        median=("value", "median"),
        worst=("value", "max"),
        std=("value", _deviation),
        success_rate=("success", "mean"),
        feasibility_rate=("feasible", "mean"),
        failed=("failed", "sum"),
        evaluations=("evaluations", "mean"),
        seconds=("seconds", "mean"),
    )
    maximize = problems["maximize"].loc[table.index.get_level_values("problem")].to_numpy()
    table.loc[maximize, ["best", "worst"]] = table.loc[maximize, ["worst", "best"]].to_numpy()
    return table.reset_index()


class Standings:
    """Each solver's standing on each problem that all solvers have run, as arrays (problems, solvers)."""

    def __init__(self, scores: pd.DataFrame, solvers: list[str]) -> None:
        cells = scores.assign(lost=scores["cost"].isna(), undefined=np.isinf(scores["violation"]))
        cells["violation"] = cells["violation"].mask(cells["undefined"], 0.0)
        present = cells.groupby("problem", sort=False)["solver"].nunique()
        self.problems, self.solvers = list(present.index[present == len(solvers)]), solvers
        self._groups = cells.groupby(_PAIR)
        self.lost, self.cost = self.cells("lost"), self.cells("cost")
        # First the share of runs that do not count, then the mean of the others, then how the lost ones did.
        keys = [self.lost, np.nan_to_num(self.cost), self.cells("undefined"), self.cells("violation")]
        rows = [statistics.ranks(*row) for row in zip(*keys, strict=True)]
        self.ranks = np.array(rows).reshape(self.cost.shape)

    def cells(self, column: str, how: str = "mean") -> Float:
        index = pd.MultiIndex.from_product([self.problems, self.solvers])
        values = self._groups[column].agg(how).reindex(index).to_numpy(dtype=float)
        return np.asarray(values).reshape(len(self.problems), len(self.solvers))

    def advantage(self, first: int, second: int) -> Float:
        """By how much the first solver's mean is better. Feasibility outweighs any difference of means."""
        ahead = np.sign(self.ranks[:, second] - self.ranks[:, first])
        difference = self.cost[:, second] - self.cost[:, first]
        by_mean = (self.lost[:, first] == self.lost[:, second]) & np.isfinite(difference)
        return np.where(by_mean, difference, np.where(ahead == 0, 0.0, np.copysign(np.inf, ahead)))

    def quade_weights(self) -> Float:
        span = np.nan_to_num(np.ptp(self.cost, axis=1))
        return statistics.ranks(np.ptp(self.lost, axis=1), span)


def ranks(standings: Standings) -> pd.DataFrame:
    columns = ["friedman_rank", "quade_rank", "mae_of_mean", "mae_of_best"]
    table = pd.DataFrame(np.nan, pd.Index(standings.solvers, name="solver"), columns)
    if standings.problems:
        table["friedman_rank"] = standings.ranks.mean(axis=0)
        table["quade_rank"] = statistics.quade_ranks(standings.ranks, standings.quade_weights())
    # A problem on which every solver is infeasible would leave all of them without an error.
    if (solved := (standings.lost < 1).any(axis=1)).any():
        table["mae_of_mean"] = standings.cells("gap")[solved].mean(axis=0)
        table["mae_of_best"] = standings.cells("gap", "min")[solved].mean(axis=0)
    return table.sort_values("friedman_rank", kind="stable").reset_index()


def rank_tests(standings: Standings) -> pd.DataFrame:
    rows = [
        ("friedman", *statistics.friedman(standings.ranks)),
        ("quade", *statistics.quade(standings.ranks, standings.quade_weights())),
    ]
    return pd.DataFrame(rows, columns=["test", "statistic", "p_value"])


def performance_index(standings: Standings, weights: list[float]) -> pd.DataFrame:
    """Zamani's Eq. 15. A run that does not count earns nothing, however quick it was."""
    table = pd.DataFrame({"solver": standings.solvers})
    share, count = 1 - standings.lost, len(standings.problems) or np.nan
    seconds = np.where(share > 0, standings.cells("seconds"), np.nan)
    accuracy = (share * statistics.ratio_to_least(standings.cells("gap"))).sum(axis=0) / count
    speed = (share * statistics.ratio_to_least(seconds)).sum(axis=0) / count
    for weight in weights:
        table[f"{weight:g}"] = weight * accuracy + (1 - weight) * speed
    return table


def anova(scores: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (problem, *statistics.anova([v.dropna().to_numpy() for _, v in runs.groupby("solver")["value"]]))
        for problem, runs in scores.groupby("problem", sort=False)
    ]
    return pd.DataFrame(rows, columns=["problem", "statistic", "p_value"])


def wilcoxon(scores: pd.DataFrame, control: str, test: str, alpha: float) -> pd.DataFrame:
    """Test the control against each rival on each problem, with Holm's correction over the rivals."""
    rows = []
    for problem, runs in scores.groupby("problem", sort=False):
        place = statistics.ranks(runs["violation"].to_numpy(), runs["cost"].fillna(np.inf).to_numpy())
        by_solver = dict(iter(runs.assign(place=place).set_index("run").groupby("solver", sort=False)))
        if (ours := by_solver.pop(control, None)) is None:
            continue
        found = [TESTS[test](ours, theirs) for theirs in by_solver.values()]
        adjusted = statistics.holm(np.array([p_value for _, p_value, _ in found]))
        for rival, (statistic, p_value, ahead), p_holm in zip(by_solver, found, adjusted, strict=True):
            rows.append((problem, rival, statistic, p_value, p_holm, _outcome(p_holm < alpha, ahead)))
    return pd.DataFrame(rows, columns=["problem", "solver", "statistic", "p_value", "p_holm", "outcome"])


def _outcome(significant: bool, ahead: bool) -> str:
    return ("win" if ahead else "loss") if significant else "tie"


def _rank_sum(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[float, float, bool]:
    u, p_value = statistics.rank_sum(ours["place"].to_numpy(), theirs["place"].to_numpy())
    return u, p_value, u < len(ours) * len(theirs) / 2


def _signed_rank(ours: pd.DataFrame, theirs: pd.DataFrame) -> tuple[float, float, bool]:
    """Pairs are runs of the same number. An infeasible run is further behind than any feasible one."""
    ours, theirs = ours.align(theirs, join="inner", axis=0)
    ahead = (theirs["place"] - ours["place"]).to_numpy()
    difference = (theirs["cost"] - ours["cost"]).to_numpy()
    beyond = np.where(ahead == 0, 0.0, np.copysign(np.inf, ahead))
    plus, minus, p_value = statistics.signed_rank(np.where(np.isnan(difference), beyond, difference))
    return min(plus, minus), p_value, plus > minus


TESTS = {"rank_sum": _rank_sum, "signed_rank": _signed_rank}


def wins(tests: pd.DataFrame, standings: Standings, control: str, alpha: float) -> pd.DataFrame:
    """Count the outcomes against each rival, and test the means of all problems together."""
    rows, first = [], standings.solvers.index(control)
    for second, rival in enumerate(standings.solvers):
        if rival != control:
            outcomes = tests.loc[tests["solver"] == rival, "outcome"]
            counts = [int((outcomes == outcome).sum()) for outcome in ("win", "tie", "loss")]
            rows.append((rival, *counts, *statistics.signed_rank(standings.advantage(first, second))))
    table = pd.DataFrame(rows, columns=["solver", "win", "tie", "loss", "r_plus", "r_minus", "p_value"])
    table["p_holm"] = statistics.holm(table["p_value"].to_numpy(dtype=float))
    table["overall"] = list(map(_outcome, table["p_holm"] < alpha, table["r_plus"] > table["r_minus"]))
    return table
