import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from derivative_check import assert_plain_derivatives, mapping_any_number
from gridmeta._programs.ipopt import Ipopt
from gridmeta._programs.nonlinear import NonlinearBuilder


def wave(a, b, c):
    return [c * a * casadi.sin(b), casadi.exp(a / 3), b]


@mapping_any_number()
def tangled(count, constants, apply):
    """Nonlinear arguments, parameters, products of results, and results that are arguments in their turn."""
    builder = NonlinearBuilder()
    x = builder.add_variables("x", count + 1)
    p = builder.add_parameters("p", count)
    first = apply(builder, [x[1:] * x[0], x[1:] + p], constants)
    second = apply(builder, [p, casadi.cos(x[:count])], constants[::-1])
    third = apply(builder, [first[0], second[1] + x[1:]], constants)
    builder.add_rows("rows", casadi.vertcat(first[0] * second[0], third[0] + x[0] ** 2, first[2] - second[2]))
    return builder.build(casadi.sumsqr(first[1]) * x[0] + casadi.sum1(third[1]))


@settings(max_examples=8)
@given(st.integers(1, 5), st.integers(0, 10**6))
def test_mapping_changes_neither_values_nor_derivatives(count, seed):
    rng = np.random.default_rng(seed)
    constants, p = rng.uniform(-1, 1, (2, count))
    x = rng.uniform(-1, 1, count + 1)
    mapped = tangled(count, constants, lambda builder, arguments, c: builder.add_mapped(wave, arguments, [c]))
    direct = tangled(count, constants, lambda _, arguments, c: wave(*arguments, casadi.DM(c)))
    assert len(mapped.mapped) == 2
    expected = casadi.Function("rows", [direct.x, direct.p], [direct.g])(x, p).full().ravel()
    assert_allclose(mapped.evaluator({"rows": mapped.g})(x, p)["rows"], expected, atol=1e-13)
    assert_plain_derivatives(mapped, x, p, rng)


@mapping_any_number()
def test_only_the_results_of_elements_with_a_variable_depend_on_variables():
    builder = NonlinearBuilder()
    mixed = casadi.vertcat(builder.add_parameters("p", 1), builder.add_variables("x", 1), 2.0)
    results = builder.add_mapped(wave, [mixed, mixed], [np.ones(3)])
    assert builder.depends_on_variables(results[0]).tolist() == [False, True, False]


@mapping_any_number()
def circle():
    builder = NonlinearBuilder()
    x = builder.add_variables("x", 2)
    (squares,) = builder.add_mapped(lambda a: [a * a], [x])
    builder.add_rows("circle", casadi.sum1(squares), low=2.0, high=2.0)
    return Ipopt(builder.build(casadi.sum1(x)))


def test_a_watcher_sees_every_iteration_and_changes_nothing(capfd):
    ipopt = circle()
    start = np.array([-3.0, -1.0])
    seen = []
    solution = ipopt.solve(start, watcher=seen.append)
    assert seen[0] == (0, -4.0, 8.0)
    assert seen[-1] == pytest.approx((solution.work, -2.0, 0.0), abs=1e-7)
    assert solution.x.tolist() == ipopt.solve(start).x.tolist()
    assert capfd.readouterr() == ("", "")


def test_ctrl_c_within_a_watcher_is_raised():
    def interrupted(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        circle().solve(np.ones(2), watcher=interrupted)
