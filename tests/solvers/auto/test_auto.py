"""`auto` against optima known from calculus, enumeration, an exact MILP or the literature."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import gridmeta as gm


def problem(objective, lower, upper, **more):
    return gm.Problem(objective, lower, upper, vectorized=True, **more)


def rosenbrock(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (x[:, :-1] - 1) ** 2).sum(axis=1)


def rastrigin(x):
    return ((x - 1.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.3))).sum(axis=1)


def test_a_smooth_problem_ends_early():
    result = gm.solve(problem(rosenbrock, [-5] * 3, [5] * 3), seed=0, max_evals=1_000_000)
    assert result.objective < 1e-12
    assert result.stop == "converged"
    assert result.evaluations < 5_000
    assert result.stages.evaluations.sum() == result.evaluations


def test_many_local_minima():
    result = gm.solve(problem(rastrigin, [-5] * 10, [5] * 10), seed=0, max_evals=12_000)
    assert result.objective < 1e-9
    assert result.stop == "budget"


def test_hundreds_of_variables():
    centre = np.linspace(-3, 3, 200)
    result = gm.solve(problem(lambda x: (x - centre) ** 2 @ (4 + centre), [-5] * 200, 5), seed=0)
    np.testing.assert_allclose(result.x, centre, atol=1e-5)
    assert result.stop == "converged"


def test_the_answer_sits_on_its_constraints():
    """Hock and Schittkowski's problem 71."""
    result = gm.solve(
        problem(
            lambda x: x[:, 0] * x[:, 3] * x[:, :3].sum(axis=1) + x[:, 2],
            [1] * 4,
            5,
            inequalities=lambda x: 25 - x.prod(axis=1),
            equalities=lambda x: (x**2).sum(axis=1) - 40,
        ),
        seed=0,
    )
    assert result.objective == pytest.approx(17.0140173, abs=1e-7)
    assert result.max_violation < 1e-11
    feasible = result.history[result.history.max_violation <= 1e-6].objective
    assert feasible.is_monotonic_decreasing
    assert feasible.iloc[-1] == result.stages.objective.iloc[-1] == result.objective


def test_redundant_equalities_and_maximising():
    def equalities(x):
        return [x.sum(axis=1) - 3, 2 * x.sum(axis=1) - 6, x[:, 0] - x[:, 1], x[:, 1] - x[:, 0]]

    result = gm.solve(
        problem(lambda x: x.prod(axis=1), [0] * 3, 3, equalities=equalities, maximize=True), seed=0
    )
    assert result.objective == pytest.approx(1, abs=1e-9)


def test_badly_scaled_variables_and_constraints():
    unit = np.array([1e-6, 1.0, 1e6])
    result = gm.solve(
        problem(
            lambda x: 1e-8 * (x / unit).sum(axis=1),
            0.01 * unit,
            50 * unit,
            equalities=lambda x: 1e7 * ((x / unit).prod(axis=1) - 8),
        ),
        seed=0,
    )
    assert result.feasible
    np.testing.assert_allclose(result.x / unit, 2, rtol=1e-4)


@pytest.mark.parametrize("size", [1.0, 1e6])
def test_a_very_wide_box(size):
    wide = problem(
        lambda x: ((x / size - [3, 4]) ** 2).sum(axis=1),
        [-1e9] * 2,
        1e9,
        equalities=lambda x: ((x / size) ** 2).sum(axis=1) - 1,
    )
    np.testing.assert_allclose(gm.solve(wide, seed=0).x / size, [0.6, 0.8], rtol=1e-5)


def test_the_start_leads_into_a_narrow_valley():
    needle = problem(lambda x: -np.exp(-((x - 321.0) ** 2).sum(axis=1)), [-500] * 6, 500, start=[320.5] * 6)
    assert gm.solve(needle, seed=0, max_evals=2_000).objective == pytest.approx(-1, abs=1e-9)


def test_an_optimum_next_to_an_undefined_region():
    edge = problem(lambda x: np.sqrt(x[:, 0] - 1) + (x[:, 1] - 2) ** 2, [-4, -4], 4)
    np.testing.assert_allclose(gm.solve(edge, seed=0, max_evals=8_000).x, [1, 2], atol=1e-2)


def test_without_a_feasible_point_it_returns_the_least_violation():
    none = problem(lambda x: x[:, 0], [-3, -3], 3, inequalities=lambda x: 1 + ((x - 1) ** 2).sum(axis=1))
    result = gm.solve(none, seed=0)
    assert not result.feasible
    assert result.max_violation == pytest.approx(1, abs=1e-4)
    assert result.stop == "converged"


def test_facility_location_matches_an_exact_milp():
    rng, sites, towns = np.random.default_rng(1), 6, 4
    cost = np.r_[rng.uniform(20, 60, sites), rng.uniform(1, 9, sites * towns)]
    capacity = np.hstack([-np.diag(rng.uniform(8, 16, sites)), np.kron(np.eye(sites), np.ones(towns))])
    supply, demand = (
        np.hstack([np.zeros((towns, sites)), np.tile(np.eye(towns), sites)]),
        rng.uniform(4, 9, towns),
    )
    integer = np.arange(len(cost)) < sites
    upper = np.where(integer, 1, 100)
    constraints = [LinearConstraint(capacity, ub=0), LinearConstraint(supply, demand, demand)]
    exact = milp(cost, integrality=integer, bounds=Bounds(0, upper), constraints=constraints)
    mixed = problem(
        lambda x: x @ cost,
        0,
        upper,
        integer=integer,
        inequalities=lambda x: x @ capacity.T,
        equalities=lambda x: x @ supply.T - demand,
    )
    result = gm.solve(mixed, seed=0)
    assert result.feasible
    assert result.objective == pytest.approx(exact.fun, rel=1e-7)


def test_an_assignment_matches_enumeration():
    cost = np.random.default_rng(2).uniform(1, 9, (6, 6))

    def once_each(x):
        return np.hstack([x.reshape(-1, 6, 6).sum(axis=axis) - 1 for axis in (1, 2)])

    result = gm.solve(
        problem(lambda x: x @ cost.ravel(), [0] * 36, 1, equalities=once_each, integer=True), seed=0
    )
    exact = min(cost[range(6), order].sum() for order in itertools.permutations(range(6)))
    assert result.feasible
    assert result.objective == pytest.approx(exact)


def test_wide_integers_tied_to_continuous_variables():
    def objective(x):
        return (x[:, 2] - 1234.56) ** 2 + (x[:, 3] - 7.7) ** 2

    def ties(x):
        assert (x[:, :2] == np.rint(x[:, :2])).all()
        return [x[:, 2] - 0.3 * x[:, 0], x[:, 3] ** 2 - x[:, 1]]

    result = gm.solve(
        problem(objective, [0] * 4, [1e5, 1e3, 1e5, 1e2], equalities=ties, integer=[0, 1]),
        seed=0,
        max_evals=4_000,
    )
    assert result.feasible
    assert result.x[:2].tolist() == [4115, 59]


def test_a_small_integer_problem_is_enumerated():
    table = np.random.default_rng(3).random((7, 8, 9))
    result = gm.solve(problem(lambda x: table[tuple(x.astype(int).T)], 0, [6, 7, 8], integer=True), seed=0)
    assert (result.objective, result.evaluations, result.stop) == (table.min(), table.size, "converged")


def test_valve_points_with_a_power_balance():
    """Three units at 850 MW (Walters and Sheble 1993), whose optimum is 8234.07."""
    low = np.array([100, 100, 50])

    def cost(p):
        smooth = [0.001562, 0.00194, 0.00482] * p**2 + [7.92, 7.85, 7.97] * p + [561, 310, 78]
        return (smooth + np.abs([300, 200, 150] * np.sin([0.0315, 0.042, 0.063] * (low - p)))).sum(axis=1)

    units = problem(cost, low, [600, 400, 200], equalities=lambda p: p.sum(axis=1) - 850)
    assert gm.solve(units, seed=0, max_evals=15_000).objective == pytest.approx(8234.07, abs=0.01)


@pytest.mark.parametrize("name", ["brown", "six_revolute", "combustion", "girder", "neurophysiology"])
def test_systems_reach_rounding_level(name):
    system = gm.benchmarks.get(name)
    assert np.linalg.norm(system.evaluate(gm.solve(system, seed=0).x).residuals) < 1e-10


def test_a_system_without_a_root_gets_its_least_squares_point():
    matrix, wanted = np.array([[1.0, 2], [30, -10], [0.1, 0.5]]), np.array([1.0, 2, 3])
    system = gm.Problem.from_residuals(lambda x: x @ matrix.T - wanted, [-9, -9], 9, vectorized=True)
    result = gm.solve(system, seed=0, max_evals=5_000)
    assert not result.feasible
    np.testing.assert_allclose(result.x, np.linalg.lstsq(matrix, wanted, rcond=None)[0], atol=1e-6)


def test_a_time_limit_ends_the_run():
    result = gm.solve(problem(rastrigin, [-5] * 60, 5), seed=0, time_limit=0.2, max_evals=10**9)
    assert result.stop == "time_limit"


@settings(max_examples=20, deadline=None, derandomize=True)
@given(budget=st.integers(1, 400), kind=st.sampled_from(["free", "mixed", "system"]), seed=st.integers(0, 99))
def test_any_budget_holds_and_a_seed_repeats(budget, kind, seed):
    seen = []

    def counted(x):
        seen.append(len(x))
        return rastrigin(x)

    if kind == "system":
        small = gm.Problem.from_residuals(counted, [-5] * 3, 5, vectorized=True)
    else:
        more = {"integer": [0], "equalities": lambda x: x.prod(axis=1) - 2} if kind == "mixed" else {}
        small = problem(counted, [-5] * 3, 5, **more)
    first = gm.solve(small, seed=seed, max_evals=budget)
    assert sum(seen) == first.evaluations <= budget
    assert first.objective == small.evaluate(first.x).objective[0]
    np.testing.assert_array_equal(first.x, gm.solve(small, seed=seed, max_evals=budget).x)


def test_lshade_alone_solves_a_shifted_rastrigin():
    result = gm.solve(problem(rastrigin, [-5] * 5, 5), "lshade", seed=0, max_evals=25_000)
    assert result.objective < 1e-8
    assert result.stages.empty
