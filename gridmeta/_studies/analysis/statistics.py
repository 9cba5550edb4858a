"""Rank tests on plain arrays. Lower is better throughout."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.stats at first use, which a study that is only run never reaches

from ..._core.arrays import Float


class Test(NamedTuple):
    statistic: float
    p_value: float


class SignedRanks(NamedTuple):
    r_plus: float  # the ranks of the pairs in which the first sample is better
    r_minus: float
    p_value: float


NO_TEST = Test(np.nan, np.nan)
_MAX_EXACT_WITH_TIES = 13


@contextmanager
def _quietly() -> Iterator[None]:
    """Solvers that all reach the optimum give constant samples, of which SciPy warns."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def ranks(*keys: Float) -> Float:
    """Return ranks from 1 by the first key, with later keys breaking ties. Equals share their mean rank."""
    _, order = np.unique(np.column_stack(keys) + 0.0, axis=0, return_inverse=True)
    return np.asarray(scipy.stats.rankdata(order.ravel()), dtype=float)


def holm(p_values: Float) -> Float:
    """Return Holm's step-down adjusted p-values."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def rank_sum(first: Float, second: Float) -> Test:
    """Wilcoxon's two-sided rank-sum test. The statistic is U: the pairs in which `first` is worse."""
    if np.ptp(np.concatenate([first, second])) == 0:
        return Test(len(first) * len(second) / 2, 1.0)
    return Test(*map(float, scipy.stats.mannwhitneyu(first, second, alternative="two-sided")))


def signed_rank(advantage: Float) -> SignedRanks:
    """Wilcoxon's two-sided signed-rank test on paired differences. Equal pairs are dropped."""
    advantage = advantage[advantage != 0]
    if not len(advantage):
        return SignedRanks(0.0, 0.0, 1.0)
    # Signed ranks give the same test as the differences, which may be infinite.
    signed = np.sign(advantage) * scipy.stats.rankdata(np.abs(advantage))
    if len(np.unique(np.abs(signed))) < len(signed) <= _MAX_EXACT_WITH_TIES:
        # The test that stats.wilcoxon makes here, but in one pass instead of seconds.
        p_value = float(scipy.stats.permutation_test([signed], np.sum, permutation_type="samples").pvalue)
    else:
        p_value = float(scipy.stats.wilcoxon(signed).pvalue)
    return SignedRanks(float(signed[signed > 0].sum()), float(np.abs(signed[signed < 0]).sum()), p_value)


def friedman(table: Float) -> Test:
    """Friedman's test on ranks of shape (problems, solvers)."""
    if len(table) < 2 or table.shape[1] < 3:
        return NO_TEST
    if np.ptp(table) == 0:
        return Test(0.0, 1.0)
    return Test(*map(float, scipy.stats.friedmanchisquare(*table.T)))


def quade_ranks(table: Float, weights: Float) -> Float:
    """Return each solver's mean rank, with problems weighted by the rank of their range (Zhao's Eq. 39)."""
    return np.asarray(weights @ table / weights.sum())


def quade(table: Float, weights: Float) -> Test:
    """Quade's test in the form that allows for ties."""
    n, k = table.shape
    if n < 2 or k < 2:
        return NO_TEST
    scores = weights[:, None] * (table - (k + 1) / 2)
    total, between = (scores**2).sum(), (scores.sum(axis=0) ** 2).sum() / n
    if total == 0:
        return Test(0.0, 1.0)
    with _quietly():
        statistic = (n - 1) * between / (total - between)
    return Test(float(statistic), float(scipy.stats.f.sf(statistic, k - 1, (n - 1) * (k - 1))))


def anova(samples: list[Float]) -> Test:
    """One-way analysis of variance."""
    samples = [sample for sample in samples if len(sample)]
    if len(samples) < 2 or max(map(len, samples)) < 2:
        return NO_TEST
    pooled = np.concatenate(samples)
    if (span := np.ptp(pooled)) == 0:
        return Test(0.0, 1.0)
    # F ignores scale, but squares of residuals near 1e-200 would vanish.
    with _quietly():
        return Test(
            *map(float, scipy.stats.f_oneway(*((sample - pooled.min()) / span for sample in samples)))
        )


def ratio_to_least(table: Float) -> Float:
    """Return each row's least value over each value: 1 for the best, also at 0, and 0 for NaN."""
    least = np.fmin.reduce(table, axis=1, keepdims=True)
    with _quietly():
        return np.nan_to_num(np.where(table == least, 1.0, least / table))
