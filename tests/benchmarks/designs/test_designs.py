"""The design problems against published and best known designs."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import minimize

from gridmeta.benchmarks import best_known, get, names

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
}  # fmt: skip
# Designs of Zhao et al. (2023). The gripper's value is its true force range, not the tabulated one.
PAPER_DESIGNS = {
    "truss25": ([0.010861, 2.0066012, 2.9669368, 0.010149, 0.010182, 0.6749451, 1.6733035, 2.6817259],
                545.19344),
    "robot_gripper": ([147.5413658, 134.8737966, 199.3192382, 12.4714172, 128.94468, 105.2004161, 2.307974],
                      46.474),
    "gearbox": ([13, 23, 19, 42, 18, 40, 14, 32, 1, 1, 1, 1, 6, 8, 3, 3, 4, 2, 4, 4, 4, 5], 42.8956429),
}  # fmt: skip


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
