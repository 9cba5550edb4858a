"""`find_roots` against roots known in closed form, and published counts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm


def system(residuals, lower, upper):
    return gm.Problem.from_residuals(residuals, lower, upper, vectorized=True)


def roots_of(residuals, lower, upper, **options):
    found = gm.find_roots(system(residuals, lower, upper), seed=0, **options)
    return np.array([root.x for root in found])


@pytest.mark.parametrize(
    ("name", "count"), [("krzyworzcka", 2), ("cosine", 15), ("girder", 2), ("combustion", 4)]
)
def test_counts_of_the_benchmarks(name, count):
    problem = gm.benchmarks.get(name)
    found = gm.find_roots(problem, seed=0)
    assert len(found) == count
    for root in found:
        # Combustion's terms are so small that points far from any root reach 1e-8.
        assert np.abs(problem.evaluate(root.x).residuals).max() < (1e-19 if name == "combustion" else 1e-11)
        assert (root.feasible, root.stop, root.notes) == (True, "converged", [])


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sets(st.integers(-20, 20), min_size=1, max_size=6), st.sampled_from([1e-9, 1.0]))
def test_a_polynomial_gives_its_roots_in_order(tenths, scale):
    roots = np.sort(list(tenths)) / 10
    found = roots_of(lambda x: scale * (x - roots).prod(axis=1), [-2], [2])
    np.testing.assert_allclose(found[:, 0], roots, atol=1e-12)


@pytest.mark.parametrize(
    ("residuals", "expected"),
    [
        (lambda x: x**2 - 2 * x + 1, [1]),
        (lambda x: x**3 - 3 * x**2 + 3 * x - 1, [1]),
        (lambda x: x**4 * (x - 1), [0, 1]),
        (lambda x: 1 - np.cos(x), [0]),
        (lambda x: np.abs(x - 0.7), [0.7]),
        (lambda x: np.sqrt(x + 2) * (x - 2), [-2, 2]),
        (lambda x: np.tan(2 * x), [-np.pi / 2, 0, np.pi / 2]),
        (lambda x: np.log(x) + 9, [np.exp(-9)]),
    ],
    ids=["double", "triple", "fourfold", "flat", "kink", "edges", "poles", "undefined"],
)
def test_awkward_roots_come_once(residuals, expected):
    assert roots_of(residuals, [-2], [2]).ravel() == pytest.approx(expected, abs=2e-5)


def test_close_roots_stay_apart():
    assert roots_of(lambda x: (x - 1) * (x - 1.00001), [-2], [2]).ravel() == pytest.approx(
        [1, 1.00001], abs=1e-12
    )


def test_touching_circles_meet_once():
    found = roots_of(lambda x: [(x**2).sum(axis=1) - 1, ((x - [1.2, 1.6]) ** 2).sum(axis=1) - 1], [-3, -3], 3)
    np.testing.assert_allclose(found, [[0.6, 0.8]], atol=1e-6)


@pytest.mark.parametrize(
    "residuals",
    [
        lambda x: (x - 1) ** 2 + 1e-10,
        lambda x: x - 2.00000001,
        lambda x: np.exp(-20 * x),
        lambda x: np.sign(x - 0.3) + 0.1,
    ],
    ids=["minimum", "outside", "asymptote", "jump"],
)
def test_near_misses_are_no_roots(residuals):
    assert len(roots_of(residuals, [-2], [2])) == 0


def test_a_very_wide_box():
    found = roots_of(lambda x: [(x[:, 0] - 2) * (x[:, 0] + 3e5), x[:, 1] ** 2 - 1], [-1e8] * 2, 1e8)
    np.testing.assert_allclose(found, [[-3e5, -1], [-3e5, 1], [2, -1], [2, 1]], rtol=1e-12)


def test_a_continuum_is_said_and_an_isolated_root_kept():
    def residuals(x):
        return ((x**2).sum(axis=1, keepdims=True) - 1) * (x - [1.5, 0.5])

    with pytest.warns(UserWarning, match="continuum"):
        found = gm.find_roots(system(residuals, [-2, -2], 2), seed=0)
    assert all("continuum" in root.notes[0] for root in found)
    assert sorted(np.linalg.norm(root.x) for root in found) == pytest.approx([1] * 20 + [np.hypot(1.5, 0.5)])


def test_many_roots_are_no_continuum():
    found = roots_of(lambda x: np.sin(100 * x), [0], [2])
    np.testing.assert_allclose(found[:, 0], np.arange(64) * np.pi / 100, atol=1e-12)


def test_a_named_solver_finds_them_too():
    found = gm.find_roots(gm.benchmarks.get("cubic"), "qsca", seed=0)
    np.testing.assert_allclose([complex(*root.x) ** 3 for root in found], [1 - 1j] * 3)
    assert found[0].solver == "qsca"


def test_a_budget_holds_and_is_said():
    seen = []

    def residuals(x):
        seen.append(len(x))
        return np.sin(9 * x)

    with pytest.warns(UserWarning, match="there may be more"):
        found = gm.find_roots(system(residuals, [-3, -3], 3), seed=0, max_evals=2_000)
    assert sum(seen) == found[0].evaluations <= 2_000
    assert found[0].stop == "budget"


def test_a_callback_or_an_interrupt_keeps_the_roots_found():
    def interrupt(progress):
        if progress.evaluations > 3_000:
            raise KeyboardInterrupt

    for callback, stop in ((interrupt, "interrupted"), (lambda now: now.evaluations > 3_000, "callback")):
        found = gm.find_roots(gm.benchmarks.get("cubic"), seed=0, callback=callback)
        assert [root.stop for root in found] == [stop] * 3


def test_an_objective_is_refused():
    with pytest.raises(gm.InputError, match="from_residuals"):
        gm.find_roots(gm.benchmarks.get("spring"))
