"""The benchmarks against published roots, designs and optima."""

import subprocess
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

import gridmeta as gm
from gridmeta.benchmarks import best_known, get, names
from gridmeta.benchmarks._catalogue import best_known_of
from gridmeta.benchmarks._functions.entries import CLASSIC, TURGUT

# fmt: off
# As tabulated by Rizk-Allah (2021) and Turgut et al. (2014); combustion's is its one positive root.
ROOTS = {
    "brown": [0.916354582534] * 4 + [1.418227087331],
    "krzyworzcka": [-1, 1, -1, 1, -1, 1],
    "cosine": [0.514933264661129] * 4,
    "neurophysiology": [0.446209184554, -0.446209184554, 0.894928691919, -0.894928691919, 0.366779058332,
                        0.366779058332],
    "interval": [0.257833393701, 0.381097154603, 0.278745017346, 0.200668964225, 0.445251424841,
                 0.149183919969, 0.432009698984, 0.073402777776, 0.345966826876, 0.427326275993],
    "six_revolute": [0.590050131899, 0.80736660932, -0.59005013189, 0.80736660932, -0.59005013189,
                     0.942931949016, 0.266895066252, -1.22424777217],
    "combustion": [1.470901e-7, 2.261964e-7, 1.512808e-5, 6.251491e-11, 4.208885e-7, 1.016251e-6, 4.999969e-6,
                   1.487192e-5, 5.371173e-7, 3.602092e-6],
    "robot_kinematics": [0.164431665854, -0.986388476851, 0.683029894886, -0.73039041799, -0.997901815405,
                         0.064745399923, -0.547789599034, -0.83661613371],
    "girder": [12.256519599348696, 22.894938623626285, 2.789817919538154],
    "power_exponential": [4, 3, 1],
    "cubic": [-0.290514555507, 1.084215081491],
    "floudas": [0.5, np.pi],
}
BEST_DESIGNS = {
    "spring": [0.0516891, 0.3567175, 11.288977],
    "pressure_vessel": [0.7781686, 0.3846492, 40.3196187, 200],
    "three_bar_truss": [0.7886751, 0.4082483],
    "welded_beam": [0.2057296, 3.4704887, 9.0366239, 0.2057296],
    "truss10": [30.52181, 0.1, 23.19989, 15.22291, 0.1, 0.55136, 21.03643, 7.4572, 0.1, 21.52844],
    "truss25": [0.01, 1.987043, 2.993481, 0.01, 0.01, 0.683962, 1.676891, 2.662141],
    "truss72": [1.886191, 0.512308, 0.1, 0.1, 1.268353, 0.511651, 0.1, 0.1, 0.523679, 0.517103, 0.1, 0.1,
                0.15646, 0.545597, 0.410384, 0.569746],
    "robot_gripper": [150, 150, 200, 0, 150, 100, 2.35],
    "wind_farm": [1008.9, 924.5, 1038.7, 497.2, 1127.7, 1960, 94.5, 1956.3, 160.9, 1452.5, 1020, 1681.4,
                  1747.2, 493.4, 213.1, 42, 214.1, 940.1, 1811.2, 914.8, 250.5, 494, 1908.1, 1474.5,
                  1947.6, 1958.8, 1800, 63, 1011.1, 55],
    "gearbox": [20, 43, 13, 28, 13, 26, 17, 36, 1, 1, 1, 1, 2, 3, 3, 5, 3, 3, 6, 6, 3, 6],
    "bearing": [125.7190556, 21.4255902, 11, 0.515, 0.515, 0.4, 0.7, 0.3, 0.1, 0.6],
    "tubular_column": [5.4511562, 0.2919655],
    "heat_exchanger": [579.3067, 1359.9707, 5109.9707, 182.0177, 295.6012, 217.9823, 286.4165, 395.6012],
    "gear_train": [49, 19, 16, 43],
}
# Designs of Zhao et al. (2023). The gripper's value is its true force range, not the tabulated one.
PAPER_DESIGNS = {
    "truss25": ([0.010861, 2.0066012, 2.9669368, 0.010149, 0.010182, 0.6749451, 1.6733035, 2.6817259],
                545.19344),
    "robot_gripper": ([147.5413658, 134.8737966, 199.3192382, 12.4714172, 128.94468, 105.2004161, 2.307974],
                      46.474),
    "gearbox": ([13, 23, 19, 42, 18, 40, 14, 32, 1, 1, 1, 1, 6, 8, 3, 3, 4, 2, 4, 4, 4, 5], 42.8956429),
}
# fmt: on
FUNCTIONS = {name: entry for name, entry in (CLASSIC | TURGUT).items() if name != "quartic"}


def sample(problem, count, seed=0):
    return np.random.default_rng(seed).uniform(problem.lower, problem.upper, (count, problem.dimension))


def test_groups_have_the_papers_sizes():
    groups = ["systems", "designs", "classic", "turgut", "cec2014", "cec2017", "cec2018", "lsgo2013"]
    assert [len(names(group)) for group in groups] == [12, 14, 23, 6, 30, 30, 29, 15]
    assert set(names()) == {name for group in groups[:4] for name in names(group)}


@pytest.mark.parametrize("name", names("systems"))
def test_published_root_solves_the_system(name):
    assert get(name).evaluate(ROOTS[name]).objective[0] < 1e-10


def test_combustion_root_also_solves_the_tiny_equations():
    assert np.abs(get("combustion").evaluate(ROOTS["combustion"]).residuals[0, 4:]).max() < 2e-18


@pytest.mark.parametrize("name", names("designs"))
def test_best_design_is_feasible_and_has_the_best_known_value(name):
    values = get(name).evaluate(BEST_DESIGNS[name])
    assert values.objective[0] == pytest.approx(best_known(name), rel=3e-6, abs=0)
    assert values.inequalities is None or values.inequalities.max() < 1e-5


@pytest.mark.parametrize("name", [name for name in names("designs") if not name.startswith(("gear", "wind"))])
def test_limits_hold_the_best_design_in_place(name):
    problem, start = get(name), np.array(BEST_DESIGNS[name], dtype=float)
    unit = np.maximum(start, 0.1)
    box = np.where(problem.integer, start, [problem.lower, problem.upper]) / unit
    sign = -1 if problem.maximize else 1
    found = minimize(
        lambda y: sign * problem.evaluate(y * unit).objective[0] / best_known(name),
        start / unit,
        bounds=box.T,
        constraints={"type": "ineq", "fun": lambda y: -problem.evaluate(y * unit).inequalities[0]},
        options={"ftol": 1e-9, "maxiter": 20},
    )
    assert found.fun == pytest.approx(sign, abs=1e-5)


@pytest.mark.parametrize("name", PAPER_DESIGNS)
def test_paper_design_is_feasible_and_has_its_value(name):
    x, objective = PAPER_DESIGNS[name]
    values = get(name).evaluate(x)
    assert values.objective[0] == pytest.approx(objective, rel=2e-5)
    assert values.inequalities.max() < 1e-6


def test_no_neighbour_of_the_best_gearbox_is_feasible_and_lighter():
    steps = np.vstack([np.zeros(22), np.eye(22), -np.eye(22)])
    problem = get("gearbox")
    x = np.clip(
        (BEST_DESIGNS["gearbox"] + steps[:, None] + steps).reshape(-1, 22), problem.lower, problem.upper
    )
    values = problem.evaluate(x)
    feasible = values.inequalities.max(axis=1) <= 1e-9
    assert values.objective[feasible].min() == pytest.approx(best_known("gearbox"))


def test_wind_farm_without_wakes_and_with_crowded_turbines():
    on_a_line = np.column_stack([1e6 * np.arange(15), np.zeros(15)]).ravel()  # between two sectors
    values = get("wind_farm").evaluate([on_a_line, on_a_line / 1e6, 0 * on_a_line])
    assert values.objective[0] == pytest.approx(6375.594, abs=1e-3)
    assert 0 < values.objective[1] < 2000
    assert_array_equal((values.inequalities > 0).sum(axis=1), [0, 105, 105])


def test_only_wind_farm_and_bearing_maximise():
    assert [name for name in names() if get(name).maximize] == ["wind_farm", "bearing"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_local_search_from_the_optimum_ends_at_the_best_known_value(name):
    problem = get(name, dimension=3 if FUNCTIONS[name].dimensions else None)
    start = np.full(problem.dimension, FUNCTIONS[name].optimum)
    found = minimize(lambda x: problem.evaluate(x).objective[0], start, method="Nelder-Mead", tol=1e-10)
    assert found.fun == pytest.approx(best_known(name, problem.dimension), rel=1e-11, abs=1e-13)


@given(st.sampled_from(sorted(FUNCTIONS)), st.integers(0, 1000))
def test_shift_keeps_the_box_and_opens_no_better_point(name, seed):
    dimension = 2 if FUNCTIONS[name].dimensions else None
    plain, shifted = get(name, dimension=dimension), get(name, dimension=dimension, shift=seed)
    best, moved = best_known(name, dimension), FUNCTIONS[name].optimum + shifted._offset
    assert_array_equal([plain.lower, plain.upper], [shifted.lower, shifted.upper])
    assert ((shifted.lower < moved) & (moved < shifted.upper)).all()
    assert shifted.evaluate(moved).objective[0] == pytest.approx(best, abs=1e-6)
    assert shifted.evaluate(sample(shifted, 2000)).objective.min() >= best


@pytest.mark.parametrize("seed", range(8))
def test_shifted_schwefel_has_no_deeper_valley(seed):
    values = get("schwefel", dimension=1, shift=seed).evaluate(np.linspace(-500, 500, 20_001)[:, None])
    assert values.objective.min() == pytest.approx(best_known("schwefel", 1), abs=1e-3)


@pytest.mark.parametrize("name", ["brown", "bearing", "gearbox"])
def test_shift_moves_the_box_of_a_system_or_design(name):
    plain, shifted = get(name), get(name, shift=True)
    offset, x = shifted.lower - plain.lower, sample(plain, 5)
    assert np.abs(offset).max() > 0.1
    assert_array_equal(offset[plain.integer] % 1, 0)
    assert_allclose(shifted.evaluate(x + offset).objective, plain.evaluate(x).objective)


@pytest.mark.parametrize("name", names())
def test_a_pickled_copy_gives_each_point_what_the_population_gets(name):
    problem = get(name, shift=3)
    copy, x = cloudpickle.loads(cloudpickle.dumps(problem)), sample(problem, 4)
    before, whole = x.copy(), problem.evaluate_population(x)
    assert_array_equal(x, before)
    for i, point in enumerate(x):
        for part, single in zip(whole, copy.evaluate(point), strict=True):
            assert part is single is None or np.allclose(part[i], single[0], rtol=1e-10)
    assert best_known_of(copy) == best_known(name)


def test_quartic_noise_is_uniform():
    problem = get("quartic", dimension=2)
    noise = problem.evaluate(sample(problem, 4000) * 1e-6).objective
    assert_allclose(np.quantile(noise, [0, 0.25, 0.5, 0.75, 1]), [0, 0.25, 0.5, 0.75, 1], atol=0.03)


def test_name_tells_dimension_and_shift_and_leads_back():
    problem = get("F8", dimension=10, shift=7)
    assert problem.name == "schwefel_10d_shift7"
    x = sample(problem, 3)
    assert_array_equal(get(problem.name).evaluate(x).objective, problem.evaluate(x).objective)
    assert best_known(problem.name) == best_known_of(problem) == pytest.approx(-4189.82887)
    assert best_known_of(gm.Problem(sum, [0], [1], name="sphere")) is None


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rastrign", {}, "Did you mean 'rastrigin'"),
        ("brown", {"dimension": 4}, "Choose from: 5"),
        ("rosenbrock", {"dimension": 1}, "2 to 100,000"),
        ("sphere", {"dimension": 2.5}, "whole number"),
        ("sphere_0d", {}, "dimension 0"),
        ("sphere_5d", {"dimension": 6}, "only one"),
        ("sphere", {"shift": -1}, "whole number"),
        ("sphere", {"dim": 3}, "Did you mean 'dimension'"),
        ("cec2017_f5", {"dimension": 7}, "10, 30, 50, 100"),
        ("cec2017_f5", {"shift": True}, "shifted already"),
        ("cec2018_f2", {}, "Unknown benchmark"),
    ],
)
def test_bad_request_is_refused(name, options, message):
    with pytest.raises(gm.InputError, match=message):
        get(name, **options)


def test_cec_keeps_its_numbering_and_checks_shapes():
    minionpy = pytest.importorskip("minionpy")
    problem = cloudpickle.loads(cloudpickle.dumps(get("cec2018_f5", dimension=10)))
    x = sample(problem, 3)
    assert_array_equal(problem.evaluate(x).objective, minionpy.CEC2017Functions(5, 10)(x))
    assert best_known_of(problem) == 500
    with pytest.raises(gm.InputError, match="shape"):
        get("cec2014_f1").evaluate(x)


def test_large_scale_functions_keep_apart_and_write_nothing(tmp_path, monkeypatch):
    package = pytest.importorskip("cec2013lsgo")
    monkeypatch.chdir(tmp_path)
    data = Path(package.__file__).with_name("cdatafiles")
    first, twelfth = get("lsgo2013_f1"), get("lsgo2013_f12")
    for _ in range(2):
        assert first.evaluate(np.loadtxt(data / "F1-xopt.txt")).objective[0] < 1e-8
        assert twelfth.evaluate(np.loadtxt(data / "F12-xopt.txt") + 1).objective[0] < 1e-8
    assert get("lsgo2013_f13").evaluate(np.loadtxt(data / "F13-xopt.txt")).objective[0] < 1e-8
    for _ in range(125):  # the package writes its first record at 120,000 evaluations
        twelfth.evaluate(np.zeros((1000, 1000)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("module", "name", "remedy"),
    [("minionpy", "cec2017_f1", r"\[cec\]"), ("cec2013lsgo.cec2013", "lsgo2013_f1", "no-build-isolation")],
)
def test_missing_package_is_named(monkeypatch, module, name, remedy):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gm.InputError, match=remedy):
        get(name)


def test_benchmarks_load_no_heavy_package():
    code = "import sys, gridmeta; gridmeta.benchmarks.get('brown'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"pandas", "pandapower", "numba", "minionpy"} & set(loaded.split())
