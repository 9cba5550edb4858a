"""The statistics against worked examples, and against sums done here without SciPy."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import gridmeta as gm
from gridmeta._studies.analysis import statistics
from study_samples import made_up, one_run_each

# Conover, Practical Nonparametric Statistics: sales of five brands in seven stores.
STORES = [
    [5, 4, 7, 10, 12],
    [1, 3, 1, 0, 2],
    [16, 12, 22, 22, 35],
    [5, 4, 3, 5, 4],
    [10, 9, 7, 13, 10],
    [19, 18, 28, 37, 58],
    [10, 7, 6, 8, 7],
]


def mean_ranks(values):
    return [sum(w < v for w in values) + (sum(w == v for w in values) + 1) / 2 for v in values]


def test_summary_by_hand():
    study = made_up({"p": {"a": [2.0, 4.0, 9.0, (-100.0, 0.5), None]}}, best_known=2.0)
    row = study.summary().iloc[0]
    assert row[["best", "mean", "median", "worst"]].tolist() == [2, 5, 4, 9]
    assert row["std"] == approx(math.sqrt((9 + 1 + 16) / 2))
    assert row[["runs", "success_rate", "feasibility_rate", "failed"]].tolist() == [5, 0.2, 0.6, 1]
    assert study.summary(tolerance=1.0).loc[0, "success_rate"] == 0.4


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_extreme_values_keep_their_deviation_and_anova(scale):
    study = made_up({"p": {"a": [scale, 2 * scale, 3 * scale], "b": [4 * scale, 5 * scale, 6 * scale]}})
    assert study.summary().loc[0, "std"] / scale == approx(1)
    assert study.anova().loc[0, "statistic"] == approx(13.5)


def test_quade_matches_conover():
    quade = one_run_each(STORES).rank_tests().set_index("test").loc["quade"]
    assert quade.tolist() == approx([3.8293, 0.01519], abs=5e-5)


def test_friedman_and_quade_ranks_by_hand():
    # Ranks 1 2 3, 2 1 3, 1 2 3, 1 3 2. Ranges 2, 30, 8, 5 give the weights 1, 4, 3, 2.
    study = one_run_each([[1, 2, 3], [20, 10, 40], [1, 5, 9], [0, 5, 4]], best_known=0.0)
    ranks = study.ranks()
    assert ranks["friedman_rank"].tolist() == [5 / 4, 8 / 4, 11 / 4]
    assert ranks["quade_rank"].tolist() == approx([1.4, 1.8, 2.8])
    assert ranks["mae_of_mean"].tolist() == [22 / 4, 22 / 4, 56 / 4]
    chi_squared = 12 / (4 * 3 * 4) * (25 + 64 + 121) - 3 * 4 * 4
    assert study.rank_tests().iloc[0].tolist() == [
        "friedman",
        approx(4.5),
        approx(math.exp(-chi_squared / 2)),
    ]


def test_anova_by_hand():
    # Means 5, 9 and 10: 84 between the groups on 2 degrees of freedom, and 68 within them on 15.
    runs = {"a": [6, 8, 4, 5, 3, 4], "b": [8, 12, 9, 11, 6, 8], "c": [13, 9, 11, 8, 7, 12, (0.0, 1.0)]}
    f = (84 / 2) / (68 / 15)
    assert made_up({"p": runs}).anova().iloc[0].tolist() == ["p", approx(f), approx((1 + 2 * f / 15) ** -7.5)]


def test_holm_by_hand():
    assert statistics.holm(np.array([0.01, 0.04, 0.03, 0.005])) == approx([0.03, 0.06, 0.06, 0.02])
    assert statistics.holm(np.array([0.9, 0.6])).tolist() == [1, 1]


@given(st.permutations(range(9)))
def test_rank_sum_matches_a_count_of_all_splits(order):
    ours, theirs = order[:4], order[4:]
    extreme = sum(
        abs(sum(split) - 16) >= abs(sum(ours) - 16) for split in itertools.combinations(range(9), 4)
    )
    assert statistics.rank_sum(np.array(ours), np.array(theirs)) == approx((sum(ours) - 6, extreme / 126))


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=8))
def test_signed_rank_matches_a_count_of_all_signs(differences):
    kept = [d for d in differences if d]
    ranks = mean_ranks([abs(d) for d in kept])
    plus = sum(rank for rank, d in zip(ranks, kept, strict=True) if d > 0)
    sums = [abs(np.dot(signs, ranks)) for signs in itertools.product((-1, 1), repeat=len(kept))]
    p_value = np.mean(np.array(sums) >= abs(2 * plus - sum(ranks)))
    assert statistics.signed_rank(np.array(differences, float)) == approx((plus, sum(ranks) - plus, p_value))


@pytest.mark.parametrize(("test", "p_value"), [("rank_sum", 2 / math.comb(14, 7)), ("signed_rank", 2 / 2**7)])
def test_wins_with_holm(test, p_value):
    middle = np.arange(7.0)
    study = made_up({"p": {"a": middle, "worse": 2 * middle + 10, "better": 2 * middle - 20, "same": middle}})
    table = study.wilcoxon(test=test)
    assert table["outcome"].tolist() == ["win", "loss", "tie"]
    assert table["p_value"].tolist() == approx([p_value, p_value, 1])
    assert table["p_holm"].tolist() == approx([3 * p_value, 3 * p_value, 1])
    assert study.wins(test=test)[["win", "tie", "loss"]].to_numpy().tolist() == [
        [1, 0, 0],
        [0, 0, 1],
        [0, 1, 0],
    ]
    assert set(study.wilcoxon(test=test, alpha=2 * p_value)["outcome"]) == {"tie"}


def test_signed_rank_over_problems():
    row = one_run_each([[0, d] for d in (1, 2, 3, 4, 5, 6, 7, -0.5)]).wins().iloc[0]
    assert row[["r_plus", "r_minus", "p_value", "overall"]].tolist() == [35, 1, approx(4 / 2**8), "win"]


def test_performance_index_by_hand():
    study = one_run_each([[1, 4], [0, 2], [0, 0]], best_known=0.0, seconds={"a": 2.0, "b": 1.0})
    index = study.performance_index([0, 0.4, 1]).set_index("solver")
    assert index.loc["a"].tolist() == approx([0.5, 0.4 + 0.6 * 0.5, 1])
    assert index.loc["b"].tolist() == approx([1, 0.4 * 1.25 / 3 + 0.6, 1.25 / 3])


def test_infeasible_runs_rank_behind_however_low_their_objective():
    runs = {
        "failed": [None] * 8,
        "far": [(-99.0, 5.0 + i) for i in range(8)],
        "near": [(-9.0, 0.1)] * 8,
        "once": [1.0] + [(-9.0, 0.1)] * 7,
        "always": [50.0 + i for i in range(8)],
    }
    study = made_up({"p": runs, "q": runs})
    assert study.ranks()["solver"].tolist() == ["always", "once", "near", "far", "failed"]
    assert study.ranks()["mae_of_mean"].isna().tolist() == [False, False, True, True, True]
    assert study.summary()["mean"].fillna(0).tolist()[:5] == [0, 0, 0, 1, 53.5]
    assert study.performance_index()["0"].tolist() == [0, 0, 0, 1 / 8, 1]
    for test in ("rank_sum", "signed_rank"):
        assert set(study.wilcoxon("always", test)["outcome"]) == {"win"}
        assert study.wins("near", test)["win"].tolist() == [2, 2, 0, 0]


def test_unsolved_systems_compare_by_their_residuals():
    study = made_up(
        {"p": {"a": [(4.0, 3.0), (2.0, 1.0)], "b": [1e-9, (7.0, 5.0)]}}, system=True, best_known=0
    )
    assert study.summary()["mean"].tolist() == approx([3, 3.5])
    assert study.summary()["success_rate"].tolist() == [0, 0.5]
    assert study.ranks()["solver"].tolist() == ["a", "b"]


@settings(max_examples=8)
@given(st.lists(st.lists(st.integers(0, 4), min_size=3, max_size=3), min_size=1, max_size=4))
def test_maximising_mirrors_minimising(table):
    low, high = one_run_each(table), one_run_each(-np.array(table), maximize=True)
    assert low.ranks().equals(high.ranks())
    expected = np.mean([mean_ranks(row) for row in table], axis=0)
    assert low.ranks().sort_values("solver")["friedman_rank"].tolist() == approx(expected)


def test_the_best_of_a_maximised_problem_is_its_highest():
    study = made_up({"p": {"a": np.arange(6.0) + 10, "b": np.arange(6.0)}}, maximize=True)
    assert study.summary().loc[0, ["best", "worst", "success_rate"]].tolist() == [15, 10, approx(1 / 6)]
    assert study.wilcoxon().loc[0, "outcome"] == "win"


def test_an_unfinished_study_ranks_only_problems_that_all_have_begun():
    study = made_up({"p": {"a": [1, 2], "b": [3]}, "q": {"a": [9]}})
    assert study.missing == 4
    assert study.ranks()["friedman_rank"].tolist() == [1, 2]
    assert study.wins(test="signed_rank").loc[0, "tie"] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [({"control": "aa"}, "'a'"), ({"test": "ranksum"}, "'rank_sum'"), ({"alpha": 5}, "from 0 to 1")],
)
def test_bad_options(options, message):
    with pytest.raises(gm.InputError, match=message):
        one_run_each([[1, 2]]).wins(**options)


def test_errors_in_different_units_are_compared_as_shares():
    def study(cost_scale):
        costs = {"a": [800.0 * cost_scale], "b": [808.0 * cost_scale]}
        made = made_up({"cost": costs, "losses": {"a": [3.3], "b": [3.0]}})
        made.problems["unit"] = ["cost, per hour", "losses, MW"]
        return made

    ranks = study(1.0).ranks().set_index("solver")
    assert ranks[["mae_of_mean", "mae_of_best"]].isna().all(axis=None)
    assert ranks["mre_of_mean"].to_dict() == approx({"a": 0.1 / 2, "b": 0.01 / 2})
    assert study(1e-6).ranks()["quade_rank"].equals(study(1.0).ranks()["quade_rank"])
    assert study(1.0).wins().loc[0, ["r_plus", "r_minus"]].tolist() == [1, 2]


def test_the_summary_says_what_a_success_is_measured_against():
    values = {"p": {"a": [3.0, 5.0]}}
    columns = ["success_target", "target_is"]
    assert made_up(values, maximize=True).summary().loc[0, columns].tolist() == [5, "best of this study"]
    assert made_up(values, best_known=2.0).summary().loc[0, columns].tolist() == [2, "best known"]
