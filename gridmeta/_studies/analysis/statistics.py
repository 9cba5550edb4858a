"""Statistical tests on plain arrays. Lower values are better throughout."""

from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.stats at first use, which a study that is only run never reaches

from ..._core.arrays import Float


class Significance(NamedTuple):
    """What a test finds."""

    statistic: float
    p_value: float


class SignedRanks(NamedTuple):
    """What the signed-rank test finds."""

    r_plus: float  # the sum of the ranks of the pairs in which the first sample is better
    r_minus: float  # and of those in which it is worse
    p_value: float


_TOO_FEW_VALUES = Significance(np.nan, np.nan)
_ALL_EQUAL = Significance(0.0, 1.0)
# Up to this many pairs with ties, scipy.stats.wilcoxon tries all 2**n signs; above, it approximates.
_MOST_PAIRS_FOR_ALL_SIGNS = 13


def ranks(*keys: Float) -> Float:
    """Return ranks from 1 by the first key, with later keys breaking ties. Equals share their mean rank."""
    rows = np.column_stack(keys) + 0.0  # adding zero turns -0.0 into 0.0
    _, position_among_distinct = np.unique(rows, axis=0, return_inverse=True)
    return np.asarray(scipy.stats.rankdata(position_among_distinct.ravel()), dtype=float)


def holm(p_values: Float) -> Float:
    """Return Holm's step-down adjusted p-values, in the order given.

    With the m values sorted, p_1 <= ... <= p_m::

        adjusted_i = min(1, max over j <= i of (m - j + 1) p_j)
    """
    smallest_first = np.argsort(p_values, kind="stable")
    factors = np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[smallest_first] = np.maximum.accumulate(p_values[smallest_first] * factors)
    return np.minimum(adjusted, 1.0)


def rank_sum(first: Float, second: Float) -> Significance:
    """Wilcoxon's two-sided rank-sum test of two independent samples, of sizes n1 and n2.

    With R1 the sum of the first sample's ranks among all values, the statistic is::

        U = R1 - n1 (n1 + 1) / 2

    It counts the pairs in which `first` is worse, a tie as a half. Its mean is n1 n2 / 2 if neither is better.
    """
    if np.ptp(np.concatenate([first, second])) == 0:
        return Significance(len(first) * len(second) / 2, 1.0)
    test = scipy.stats.mannwhitneyu(first, second, alternative="two-sided")
    return Significance(float(test.statistic), float(test.pvalue))


def signed_rank(advantage: Float) -> SignedRanks:
    """Wilcoxon's two-sided signed-rank test on paired differences d, positive where the first is better.

    Pairs with d = 0 are dropped. With r_i the rank of |d_i| among the others::

        R+ = sum of r_i over d_i > 0,    R- = sum of r_i over d_i < 0

    The p-value is the chance that random signs put R+ and R- at least as far apart.
    """
    advantage = advantage[advantage != 0]
    if not len(advantage):
        return SignedRanks(0.0, 0.0, 1.0)
    size_ranks = scipy.stats.rankdata(np.abs(advantage))
    # Signed ranks give the same test as the differences, which may be infinite.
    signed_ranks = np.sign(advantage) * size_ranks

    has_ties = len(np.unique(size_ranks)) < len(size_ranks)
    if has_ties and len(size_ranks) <= _MOST_PAIRS_FOR_ALL_SIGNS:
        # The test that scipy.stats.wilcoxon makes here, but in one pass instead of seconds.
        test = scipy.stats.permutation_test([signed_ranks], np.sum, permutation_type="samples")
    else:
        test = scipy.stats.wilcoxon(signed_ranks)

    r_plus = float(size_ranks[advantage > 0].sum())
    r_minus = float(size_ranks[advantage < 0].sum())
    return SignedRanks(r_plus, r_minus, float(test.pvalue))


def friedman(rank_table: Float) -> Significance:
    """Friedman's test on ranks of shape (n problems, k solvers).

    With R_j the sum of solver j's ranks, and t the size of each group of ties on a problem::

        chi2 = (12 / (n k (k + 1)) sum_j R_j^2 - 3 n (k + 1)) / (1 - sum (t^3 - t) / (n k (k^2 - 1)))

    The p-value is from the chi-squared distribution with k - 1 degrees of freedom.
    """
    problem_count, solver_count = rank_table.shape
    if problem_count < 2 or solver_count < 3:
        return _TOO_FEW_VALUES
    if np.ptp(rank_table) == 0:
        return _ALL_EQUAL
    test = scipy.stats.friedmanchisquare(*rank_table.T)
    return Significance(float(test.statistic), float(test.pvalue))


def quade_ranks(rank_table: Float, weights: Float) -> Float:
    """Return each solver's weighted mean rank (Zhao's Eq. 39).

    With r_ij the rank of solver j on problem i, and the weight Q_i the rank of that problem's range::

        T_j = sum_i Q_i r_ij / sum_i Q_i
    """
    return np.asarray(weights @ rank_table / weights.sum())


def quade(rank_table: Float, weights: Float) -> Significance:
    """Quade's test on ranks r of shape (n problems, k solvers), in the form that allows for ties.

    With the weights Q of `quade_ranks`::

        S_ij = Q_i (r_ij - (k + 1) / 2)
        A = sum_ij S_ij^2,    B = sum_j (sum_i S_ij)^2 / n
        F = (n - 1) B / (A - B)

    The p-value is from the F distribution with k - 1 and (n - 1) (k - 1) degrees of freedom.
    """
    n, k = rank_table.shape
    if n < 2 or k < 2:
        return _TOO_FEW_VALUES
    weighted = weights[:, None] * (rank_table - (k + 1) / 2)
    total = (weighted**2).sum()
    between_solvers = (weighted.sum(axis=0) ** 2).sum() / n
    if total == 0:
        return _ALL_EQUAL
    with np.errstate(all="ignore"):
        statistic = (n - 1) * between_solvers / (total - between_solvers)
    p_value = scipy.stats.f.sf(statistic, k - 1, (n - 1) * (k - 1))
    return Significance(float(statistic), float(p_value))


def anova(samples: list[Float]) -> Significance:
    """One-way analysis of variance of k samples with N values in all. Empty samples are left out.

    With n_j and m_j the size and the mean of sample j, and m the mean of all values::

        F = (sum_j n_j (m_j - m)^2 / (k - 1)) / (sum_ij (x_ij - m_j)^2 / (N - k))

    The p-value is from the F distribution with k - 1 and N - k degrees of freedom.
    """
    samples = [sample for sample in samples if len(sample)]
    if len(samples) < 2 or max(map(len, samples)) < 2:
        return _TOO_FEW_VALUES
    pooled = np.concatenate(samples)
    span = np.ptp(pooled)
    if span == 0:
        return _ALL_EQUAL
    # F ignores scale, but squares of residuals near 1e-200 would vanish.
    scaled = [(sample - pooled.min()) / span for sample in samples]
    mean = np.concatenate(scaled).mean()
    between = sum(len(sample) * (sample.mean() - mean) ** 2 for sample in scaled)
    # SciPy's own test would warn of the constant samples that solvers give when they always reach the optimum.
    within = sum(((sample - sample.mean()) ** 2).sum() for sample in scaled if np.ptp(sample) > 0)
    freedom = (len(samples) - 1, len(pooled) - len(samples))
    statistic = np.inf if within == 0 else (between / freedom[0]) / (within / freedom[1])
    return Significance(float(statistic), float(scipy.stats.f.sf(statistic, *freedom)))


def ratio_to_least(table: Float) -> Float:
    """Return each row's least value over each value: 1 for the best, also at 0, and 0 for NaN."""
    least = np.fmin.reduce(table, axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        ratio = np.where(table == least, 1.0, least / table)
        return np.nan_to_num(ratio)
