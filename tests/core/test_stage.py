import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridmeta as gm
from gridmeta._core.job import Job
from gridmeta._core.problem import Evaluation
from gridmeta._core.ranking import feasible_first_key, feasible_first_order
from gridmeta._core.stage import Box


class Parabola(Job):
    """Minimise (x - 3)^2 with x <= 8, by the strategy that a test gives."""

    def __init__(self, strategy):
        self.declare([0.0], [10.0], None, name="parabola")
        self.strategy = strategy

    def evaluate_population(self, x):
        return Evaluation((x[:, 0] - 3) ** 2, inequalities=x - 8)

    def constraint_names(self):
        return ["ceiling"]

    def run_strategy(self, stage):
        self.strategy(stage)
        return True


def spend(stage):
    while True:
        stage.evaluate(stage.uniform(7))


def test_a_substage_ends_at_its_own_budget_and_a_portion_leaves_no_row():
    def strategy(stage):
        with stage.substage("first", 20) as first:
            first.note = "at random"
            spend(first)
        with stage.portion(10) as portion:
            spend(portion)

    result = gm.solve(Parabola(strategy), seed=1, max_evals=100)
    assert (result.evaluations, result.stop) == (30, "converged")
    assert result.stages[["stage", "evaluations", "note"]].values.tolist() == [["first", 20, "at random"]]


def test_substages_cannot_pass_the_budget_of_the_run():
    def strategy(stage):
        while True:
            with stage.substage("again", 20) as substage:
                spend(substage)

    result = gm.solve(Parabola(strategy), seed=1, max_evals=50)
    assert result.stages["evaluations"].tolist() == [20, 20, 10]
    assert result.stop == "budget"


def test_a_substage_searches_its_own_box_and_the_job_names_what_is_broken():
    def strategy(stage):
        beyond_the_bounds = Box(np.array([20.0]), np.array([30.0]), start=None)
        with stage.substage("far", 20, beyond_the_bounds) as far, far.portion(20) as portion:
            spend(portion)

    problem = Parabola(strategy)
    result = gm.solve(problem, seed=1)
    assert 20 <= result.x[0] <= 30
    assert result.violations["constraint"].tolist() == ["ceiling"]
    assert problem.upper.tolist() == [10.0]


def test_after_adopting_a_point_no_record_is_better_than_the_answer():
    def strategy(stage):
        stage.evaluate([[5.0]])
        with stage.substage("nearer") as nearer:
            nearer.evaluate([[4.0]])
            chosen = nearer.incumbent
            nearer.evaluate([[3.0]])
        stage.adopt(chosen)

    result = gm.solve(Parabola(strategy))
    assert result.objective == result.history["objective"].min() == 1.0
    assert result.stages[["objective", "gain"]].values.tolist() == [[1.0, 3.0]]


def test_a_solver_sees_only_the_small_view():
    seen = []

    class Looking(gm.Solver):
        def search(self, search):
            seen.extend(name for name in dir(search) if not name.startswith("_"))
            spend(search)

    gm.solve(Parabola(None), Looking(), max_evals=7)
    view = "best best_fitness clip dimension evaluate evaluations lower max_evals progress rng uniform upper"
    assert " ".join(seen) == view


@given(seed=st.integers(0, 10**6))
def test_the_key_and_the_order_agree(seed):
    rng = np.random.default_rng(seed)
    violation = rng.choice([0.0, 5e-7, 1e-3, 1.0, np.inf], 12)
    cost = rng.normal(size=12)
    by_key = sorted(range(12), key=lambda i: feasible_first_key(violation[i], cost[i], 1e-6))
    assert feasible_first_order(violation, cost, 1e-6).tolist() == by_key
    assert cost[by_key[0]] == pytest.approx(cost[violation <= max(violation.min(), 1e-6)].min())
