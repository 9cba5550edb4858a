import signal
import threading

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gridmeta._programs.ipopt import Ipopt
from gridmeta._programs.nonlinear import NonlinearBuilder
from gridmeta._programs.solution import Status

EXACT = {"tol": 1e-12, "bound_relax_factor": 0.0}


def nearest_point():
    """The point nearest to a target, on a plane, within a cylinder and within a box."""
    builder = NonlinearBuilder()
    x = builder.add_variables("x", 3, low=-0.5, high=0.8)
    y = builder.add_variables("y", 2)
    target = builder.add_parameters("target", 5)
    builder.add_rows("plane", casadi.sum1(x) + y[0], low=1.0, high=1.0, labels=lambda: ["sum"])
    builder.add_rows("cylinder", casadi.sumsqr(y), high=1.0)
    builder.add_rows("order", x[0] - x[1], low=0.2)
    return builder.build(casadi.sumsqr(casadi.vertcat(x, y) - target))


def long_valley(size):
    """Rosenbrock's chain, which takes Ipopt more iterations than it has variables."""
    builder = NonlinearBuilder()
    x = builder.add_variables("x", size)
    return builder.build(100 * casadi.sumsqr(x[1:] - x[:-1] ** 2) + casadi.sumsqr(1 - x))


def test_blocks_are_found_by_name_and_nothing_is_printed(capfd):
    program = nearest_point()
    parameters = program.parameter_values({"target": [0.5, 0.1, 0.4, 0.0, 3.0]})
    solution = Ipopt(program, EXACT).solve(program.point({"y": 0.5}), parameters=parameters)
    assert solution.status is Status.OPTIMAL and solution.work > 0
    assert solution.objective == pytest.approx(4) and solution.bound == -np.inf
    assert_allclose(solution.x[program.variables["y"]], [0, 1], atol=1e-8)
    assert_allclose(solution.row_duals[program.rows["cylinder"]], -2, atol=1e-8)
    assert program.row_labels("plane") == ["sum"] and program.row_labels("order") == ["0"]
    assert capfd.readouterr() == ("", "")


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_duals_are_the_slopes_of_the_optimum(seed):
    program = nearest_point()
    ipopt = Ipopt(program, EXACT)
    target = np.random.default_rng(seed).uniform(-3, 3, 5)

    def solve(fields=(), position=0, step=0.0):
        bounds = program.bounds.copy()
        bounds.low[2] = bounds.high[2] = 0.3  # a fixed variable has a dual too
        for field in fields:
            getattr(bounds, field)[position] += step
        return ipopt.solve(np.zeros(5), parameters=target, bounds=bounds)

    def slope(fields, position):
        return (solve(fields, position, 1e-5).objective - solve(fields, position, -1e-5).objective) / 2e-5

    solution = solve()
    assert_allclose(solution.row_duals, [slope(("row_low", "row_high"), i) for i in range(3)], atol=1e-5)
    assert_allclose(solution.variable_duals, [slope(("low", "high"), i) for i in range(5)], atol=1e-5)


def test_a_failure_claims_neither_an_objective_nor_duals():
    builder = NonlinearBuilder()
    x = builder.add_variables("x", 2)
    builder.add_rows("impossible", casadi.sumsqr(x), high=-1.0)
    infeasible = Ipopt(builder.build(x[0])).solve(np.ones(2))
    cut_short = Ipopt(long_valley(10), {"max_iter": 3}).solve(-np.ones(10))
    assert infeasible.status is Status.LOCALLY_INFEASIBLE
    assert cut_short.status is Status.WORK_LIMIT and cut_short.work == 3
    for solution in (infeasible, cut_short):
        assert solution.objective == np.inf and solution.row_duals is None and np.isfinite(solution.x).all()


def test_an_undefined_start_and_crossed_bounds_fail_without_any_work():
    builder = NonlinearBuilder()
    x = builder.add_variables("x", 1)
    program = builder.build(x - casadi.log(x))
    ipopt = Ipopt(program)
    assert ipopt.solve(np.array([2.0])).status is Status.OPTIMAL
    crossed = program.bounds._replace(low=np.array([2.0]), high=np.array([1.0]))
    for solution in (ipopt.solve(np.array([-1.0])), ipopt.solve(np.array([2.0]), bounds=crossed)):
        assert solution.status is Status.FAILED and solution.work == 0


def test_each_solve_has_its_own_time_limit():
    ipopt = Ipopt(long_valley(200))
    start = np.full(200, -1.2)
    assert ipopt.solve(start, seconds=-1.0).status is Status.TIME_LIMIT
    generous = ipopt.solve(start, seconds=600.0)
    assert generous.status is Status.OPTIMAL
    assert generous.x.tolist() == ipopt.solve(start).x.tolist()


def test_ctrl_c_is_raised(real_ctrl_c):
    ipopt = Ipopt(long_valley(5000), {"max_iter": 10**6})
    timer = threading.Timer(0.3, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT])
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            ipopt.solve(np.full(5000, -1.2))
    finally:
        timer.cancel()
    assert caught.traceback[-1].name == "solve"  # from within the solve, and not after it had ended


def test_a_parameter_without_a_value_is_refused():
    with pytest.raises(ValueError, match="target"):
        Ipopt(nearest_point()).solve(np.zeros(5))
