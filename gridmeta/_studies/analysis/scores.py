"""The one rule by which runs are compared, also those that are not feasible.

A run counts if it is feasible or, for a system of equations, if it has a residual norm at all. Runs are
ordered: those that count by their cost, then infeasible ones by their violation, then failed ones.
"""

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from . import statistics


def score_runs(runs: pd.DataFrame, problems: pd.DataFrame) -> pd.DataFrame:
    """Return `Study.runs` with the columns that the tables are made from.

    value
        The objective; NaN if the run does not count.
    cost
        The value, negated on a maximised problem, so that lower is better.
    target
        The best known cost; where there is none, the least in the study.
    gap
        By how much the cost exceeds the target, and 0 if it is below.
    violation
        0 if the run counts, infinite if it has no objective, and otherwise its largest violation.
    system
        Whether the problem is a system of equations.
    unit, best_known, lower_bound
        Those of the problem.
    """
    problem_of_run = problems.loc[runs["problem"]].set_index(runs.index)
    is_system = problem_of_run["system"]
    counts = (runs["feasible"] | is_system) & np.isfinite(runs["objective"])

    sign = np.where(problem_of_run["maximize"], -1.0, 1.0)
    value = runs["objective"].where(counts)
    cost = sign * value
    least_found = cost.groupby(runs["problem"]).transform("min")
    target = (sign * problem_of_run["best_known"]).fillna(least_found)
    gap = (cost - target).clip(lower=0.0)

    violation = runs["max_violation"].where(runs["objective"].notna()).fillna(np.inf)
    violation = violation.mask(counts, 0.0)
    runs = runs.join(problem_of_run[["unit", "best_known", "lower_bound"]])
    return runs.assign(value=value, cost=cost, target=target, gap=gap, violation=violation, system=is_system)


def unbounded_advantage(lead: Float) -> Float:
    """Return infinity with the sign of each lead, or 0: an advantage beyond any difference of costs."""
    return np.where(lead == 0, 0.0, np.copysign(np.inf, lead))


class Standings:
    """How each solver did on each problem that all solvers have begun.

    Attributes
    ----------
    problems, solvers : list of str
        The labels of the arrays' rows and columns.
    uncounted_share : ndarray of shape (problems, solvers)
        The share of the runs that do not count.
    cost : ndarray of shape (problems, solvers)
        The mean cost of those that do; NaN if there are none.
    ranks : ndarray of shape (problems, solvers)
        From 1, the best. Equals share their mean rank.
    size : ndarray of shape (problems, 1)
        The size of each problem's target; 1 where that is 0 or missing.
    have_one_unit : bool
        False if the problems' objectives are known to be in different units. Differences on them are then
        compared as shares of `size`.
    """

    def __init__(self, scores: pd.DataFrame, solvers: list[str]) -> None:
        solvers_begun = scores.groupby("problem", sort=False)["solver"].nunique()
        self.problems = list(solvers_begun.index[solvers_begun == len(solvers)])
        self.solvers = solvers

        # One infinite violation would hide all others in the mean, so those runs are counted apart.
        is_undefined = np.isinf(scores["violation"])
        scores = scores.assign(
            uncounted=scores["cost"].isna(),
            undefined=is_undefined,
            violation=scores["violation"].mask(is_undefined, 0.0),
        )
        self._groups = scores.groupby(["problem", "solver"])
        self.uncounted_share = self.aggregate("uncounted")
        self.cost = self.aggregate("cost")
        self.ranks = self._rank_solvers()

        size = np.abs(self.aggregate("target", "first")[:, :1])
        self.size = np.where(size > 0, size, 1.0)
        self.have_one_unit = scores.loc[scores["problem"].isin(self.problems), "unit"].nunique() <= 1
        self._comparable_cost = self.cost if self.have_one_unit else self.cost / self.size

    def aggregate(self, column: str, how: str = "mean") -> Float:
        """Return a column of the scores, aggregated over the runs, with shape (problems, solvers)."""
        pairs = pd.MultiIndex.from_product([self.problems, self.solvers])
        values = self._groups[column].agg(how).reindex(pairs).to_numpy(dtype=float)
        return np.asarray(values).reshape(len(self.problems), len(self.solvers))

    def _rank_solvers(self) -> Float:
        """Rank by the share of runs that do not count, then the mean of the others, then how the first did."""
        cost = np.nan_to_num(self.cost)
        undefined_share = self.aggregate("undefined")
        violation = self.aggregate("violation")
        ranks = np.empty(cost.shape)
        for row, uncounted_share in enumerate(self.uncounted_share):
            ranks[row] = statistics.ranks(uncounted_share, cost[row], undefined_share[row], violation[row])
        return ranks

    def advantage(self, solver: str, rival: str) -> Float:
        """Return by how much the solver's mean cost is lower on each problem. Feasibility outweighs that."""
        ours = self.solvers.index(solver)
        theirs = self.solvers.index(rival)
        cost_lead = self._comparable_cost[:, theirs] - self._comparable_cost[:, ours]
        rank_lead = self.ranks[:, theirs] - self.ranks[:, ours]
        equally_feasible = self.uncounted_share[:, ours] == self.uncounted_share[:, theirs]
        return np.where(equally_feasible & np.isfinite(cost_lead), cost_lead, unbounded_advantage(rank_lead))

    def quade_weights(self) -> Float:
        """Rank the problems by how much the solvers differ: first in feasibility, then in mean cost."""
        feasibility_range = np.ptp(self.uncounted_share, axis=1)
        cost_range = np.nan_to_num(np.ptp(self._comparable_cost, axis=1))
        return statistics.ranks(feasibility_range, cost_range)
