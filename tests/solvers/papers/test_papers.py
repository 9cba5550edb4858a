"""The parts of the papers' algorithms, against the papers' formulas and examples."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gridmeta as gm
from gridmeta.solvers import CMAES, CSSA, LQPSO, QANA, QIO, QPSO, SSA, ScipyDE
from gridmeta.solvers._papers.chaos import MAPS, ChaoticStreams
from gridmeta.solvers._papers.qana import Echelon, Memory
from gridmeta.solvers._papers.qio import minimiser, three_others
from gridmeta.solvers._papers.ssa import move_salps

seeds = st.integers(0, 2**31)


def vertex_of(x, f):
    order = np.argsort(f)
    return minimiser(np.array(x)[order, None], np.array(f)[order, None])[0]


@pytest.mark.parametrize(
    ("x", "f", "expected"),
    [
        ([1.16, 1.64, 1.8], [5.987, 19.0638, 10.1498], 1.0359),
        ([1.16, 1.8, 1.0359], [5.987, 10.1498, 1.3265], 1.0023),
        ([1.16, 1.0359, 1.0023], [5.987, 1.3265, 1.0057], 0.9922),
        ([1.0359, 1.0023, 0.9922], [1.3265, 1.0057, 0.9964], 0.9950),
    ],
)
def test_interpolation_follows_table_1_of_zhao(x, f, expected):
    assert vertex_of(x, f) == pytest.approx(expected, abs=2e-4)


def test_interpolation_does_not_drag_close_points_to_the_origin():
    x = 1 + 1e-6 * np.array([-1.0, 0.3, 1.2])
    assert vertex_of(x, (x - 1) ** 2) == pytest.approx(1, abs=1e-12)


@given(st.integers(4, 60), seeds)
def test_qio_partners_are_distinct(n, seed):
    chosen = np.vstack([np.arange(n), three_others(np.random.default_rng(seed), n)])
    assert all(len(set(column)) == 4 for column in chosen.T)


@given(st.integers(2, 300), seeds)
def test_followers_move_as_in_a_loop(n, seed):
    rng = np.random.default_rng(seed)
    search = SimpleNamespace(rng=rng, dimension=2, best=np.zeros(2), lower=-np.ones(2), upper=np.ones(2))
    old = rng.random((n, 2))
    x = old.copy()
    move_salps(search, x, 0.3)
    assert_allclose(x[n // 2 :], (old[n // 2 :] + x[n // 2 - 1 : -1]) / 2, atol=1e-14)


def test_cssa_evaluates_no_salp_outside_the_box_where_ssa_clips_it():
    def share_on_a_bound(solver):
        seen = []
        problem = gm.Problem(lambda x: seen.append(x) or (x[0] - 0.7) ** 2, [-1], [1])
        gm.solve(problem, solver, seed=0, max_evals=900)
        return np.mean(np.abs(seen) == 1)

    assert share_on_a_bound("cssa") == 0 < share_on_a_bound("ssa")


def test_birds_follow_the_one_ahead_in_their_wing():
    echelon = Echelon(11, 2)
    assert echelon.heads.tolist() == [0, 6]
    assert echelon.front.tolist() == [0, 0, 0, 1, 2, 3, 6, 6, 6, 7, 8]


@given(st.integers(15, 40), seeds)
def test_long_memories_are_two_different_ones_of_the_own_wing(n, seed):
    rng, echelon = np.random.default_rng(seed), Echelon(n, 3)
    x, fitness = np.arange(n, dtype=float)[:, None], rng.random(n)
    memory, winners = Memory(x, fitness, 9, 50), np.flatnonzero(rng.random(n) < 0.5)
    memory.learn(rng, winners, x[winners], x[winners] + 0.5)
    birds = echelon.deal(rng, fitness)
    one, other, _ = memory.recall(rng, birds, echelon)
    for place in np.setdiff1d(np.arange(n), echelon.heads):
        wing = [p for p in range(n) if echelon.flock[p] == echelon.flock[place] and (p - place) % 2 == 0]
        assert {int(one[place, 0]), int(other[place, 0])} <= set(birds[np.setdiff1d(wing, echelon.heads)])
        assert one[place] != other[place]


def test_full_long_memory_drops_its_farthest_entry():
    memory = Memory(np.array([[9.0]]), np.zeros(1), long_size=3, short_size=1)
    for value in (1.0, 2.0, 1.5):
        memory.learn(np.random.default_rng(0), np.array([0]), np.zeros((1, 1)), np.array([[value]]))
    assert sorted(memory.long_term.ravel()) == [1.0, 1.5, 2.0]


# One step from 0.65, worked from Eqs. 9-21 of Turgut et al.
STEPS = {
    "bernoulli": 0.125,
    "chebyshev": 8 * 0.65**4 - 8 * 0.65**2 + 1,
    "circle": 0.85 + 0.809017 / (4 * np.pi),
    "gauss": 7 / 13,
    "intermittency": 0.3,
    "iterative": -np.sin(np.pi / 13),
    "liebovitch": 0.125,
    "logistic": 0.91,
    "piecewise": 0.875,
    "sine": 0.891007,
    "singer": 1.07 * (5.109 - 9.848475 + 7.895469 - 2.374646),
    "sinusoidal": 0.97175 * 0.891007,
    "tent": 13 / 14,
}


def test_there_are_thirteen_maps_as_printed():
    assert {name: m.step(np.array([0.65]))[0] for name, m in MAPS.items()} == pytest.approx(STEPS, abs=1e-5)


@pytest.mark.parametrize("name", MAPS)
def test_stream_survives_the_starts_that_kill_its_map(name):
    chaos = ChaoticStreams(name, (10,), np.random.default_rng(0))
    chaos.state = np.array([0.0, 0.1, 0.25, 0.4, 0.5, 0.7, 0.75, 0.9996, 1.0, np.nan])
    with np.errstate(all="ignore"):
        values = np.array([chaos.draw() for _ in range(1000)])
    assert ((values > 0) & (values < 1)).all()
    assert all(len(set(stream[-200:])) == 200 for stream in values.T)
    assert values[-500:].std(axis=0).min() > 0.1


def test_stream_leaves_a_cycle():
    chaos = ChaoticStreams("logistic", (1,), np.random.default_rng(0))
    chaos.map = chaos.map._replace(step=lambda x: 1 - x)
    assert len({round(chaos.draw()[0], 9) for _ in range(1000)}) > 4


@pytest.mark.parametrize("solver", [CSSA, LQPSO])
def test_every_map_is_selectable_and_changes_the_search(solver):
    problem = gm.benchmarks.get("sphere", dimension=3, shift=True)
    found = {gm.solve(problem, solver(chaotic_map=m.title()), seed=0, max_evals=1200).objective for m in MAPS}
    assert len(found) == 13
    assert max(found) < 1


@pytest.mark.parametrize(
    ("solver", "budget", "error"),
    [("ssa", None, 1e-7), ("cssa", None, 1e-7), ("qio", None, 1e-20), ("lqpso", 15_000, 1e-20),
     ("qpso", 15_000, 1e-20), (QANA(population=50), 20_000, 1e-10), ("cmaes", 3000, 1e-15)],
)  # fmt: skip
def test_precision_on_a_shifted_sphere(solver, budget, error):
    problem = gm.benchmarks.get("sphere", dimension=5, shift=True)
    assert gm.solve(problem, solver, seed=0, max_evals=budget).objective < error


def test_cmaes_restarts_with_twice_the_population():
    sizes = []
    problem = gm.Problem(lambda x: sizes.append(len(x)) or np.ones(len(x)), [0, 0], [1, 1], vectorized=True)
    assert gm.solve(problem, CMAES(restarts=2), seed=0).stop == "converged"
    assert sorted(set(sizes)) == [6, 12, 24]


@pytest.mark.parametrize(
    "solver", [SSA(2), CSSA(2), QPSO(2), LQPSO(2), QIO(4), QANA(3), CMAES(4), ScipyDE(6)]
)
def test_smallest_population_runs(solver):
    result = gm.solve(gm.benchmarks.get("sphere", dimension=2, shift=True), solver, seed=0, max_evals=300)
    assert result.objective < result.history["objective"].iloc[0]


@pytest.mark.parametrize(
    ("solver", "settings", "message"),
    [
        (QIO, {"population": 3}, "at least 4"),
        (SSA, {"population": 1e9}, "at most 100,000"),
        (SSA, {"populaton": 30}, "Did you mean 'population'"),
        (CSSA, {"chaotic_map": "logistc"}, "Did you mean 'logistic'"),
        (LQPSO, {"chaotic_map": None}, "Unknown chaotic_map"),
        (LQPSO, {"mutation": 1.5}, "from 0 to 1"),
        (LQPSO, {"beta": (0.5, np.nan)}, "both above 0"),
        (QPSO, {"beta": "fast"}, "both above 0"),
        (QANA, {"population": 20, "flocks": 10}, "a third of the 20"),
        (QANA, {"long_memory": 0}, "at least 1"),
        (CMAES, {"sigma": 30}, "share of the box"),
        (ScipyDE, {"strategy": "best1bn"}, "Did you mean 'best1bin'"),
        (ScipyDE, {"mutation": 2}, "below 2"),
    ],
)
def test_bad_setting_is_refused(solver, settings, message):
    with pytest.raises(gm.InputError, match=message):
        solver(**settings)
