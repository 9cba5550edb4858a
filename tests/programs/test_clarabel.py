import signal
import threading
import time
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridmeta._programs import clarabel
from gridmeta._programs.affine import Affine
from gridmeta._programs.clarabel import solve_conic
from gridmeta._programs.conic import ConicBuilder
from gridmeta._programs.conic_proof import Multipliers, proved_bound, proves_infeasibility
from gridmeta._programs.solution import Status

SEEDS = st.integers(0, 10**6)


def least_eigenvalue(seed, order=3):
    """Return the program min <C, X> over Hermitian X >= 0 of trace 1, and its optimum by NumPy."""
    rng = np.random.default_rng(seed)
    cost = rng.normal(size=(order, order)) + 1j * rng.normal(size=(order, order))
    cost += cost.conj().T
    builder = ConicBuilder()
    free = builder.add_variables("x", order**2, low=-1.0, high=1.0)
    transposed = free[np.arange(order**2).reshape(order, order).T.ravel()]
    matrix = (free + transposed) / 2 + (free - transposed) * 0.5j
    builder.add_semidefinite(order, matrix)
    builder.add_rows("trace", free[np.arange(order) * (order + 1)].summed_at(0, 1), low=1.0, high=1.0)
    builder.add_cost((matrix * cost.conj().ravel()).real)
    return builder.build(), np.linalg.eigvalsh(cost)[0]


def disc(least_sum, tolerance=0.0):
    """Minimise 5 + x^2 + y^2 within the unit disc, with x + y at least this."""
    builder = ConicBuilder()
    x, y = (builder.add_variables(name, 1, low=-2.0, high=2.0, unit=3.0) for name in "xy")
    builder.add_rows("sum", x + y, low=least_sum, tolerance=tolerance)
    builder.add_norm_limits([x, y], Affine.constant([1.0]))
    builder.add_squares("squares", Affine.stack([x, y]), np.ones(2), unit=0.5)
    builder.add_cost(Affine.constant([5.0]))
    return builder


@settings(max_examples=12)
@given(SEEDS)
def test_the_bound_is_just_below_the_least_eigenvalue(seed):
    program, optimum = least_eigenvalue(seed)
    solution = solve_conic(program)
    assert solution.status is Status.OPTIMAL and optimum - 1e-6 < solution.bound <= optimum


@settings(max_examples=12)
@given(SEEDS, st.integers(0, 3))
def test_the_bound_holds_when_the_solver_is_cut_short(seed, iterations):
    program, optimum = least_eigenvalue(seed)
    solution = solve_conic(program, options={"max_iter": iterations})
    assert -np.inf < solution.bound <= optimum


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([1e-9, 1e-4, 1.0]))
def test_no_error_in_the_multipliers_proves_too_much(seed, error):
    rng = np.random.default_rng(seed)
    for program, optimum in (least_eigenvalue(seed), (disc(1.0).build(), 5.5)):
        with mock.patch.object(clarabel, "proved_bound", wraps=proved_bound) as proof:
            solve_conic(program)
        exact = proof.call_args.args[1]
        of_rows, *of_cones = (
            values + rng.normal(0, error, len(values)) for values in (exact.of_rows, *exact.of_cones)
        )
        assert optimum - 1e-6 - 1e3 * error < proved_bound(program, Multipliers(of_rows, of_cones)) <= optimum
        assert not proves_infeasibility(program, Multipliers(of_rows, of_cones))


def test_a_tolerance_widens_the_bound_and_duals_are_found_by_name():
    builder = disc(1.1, tolerance=0.1)
    solution = solve_conic(builder.build())
    assert solution.bound == pytest.approx(5.5) and solution.objective == pytest.approx(5.5)
    # The row is divided by its largest coefficient, the unit of 3.
    assert solution.row_duals[builder.rows["sum"]] == pytest.approx([3.0], rel=1e-4)


def test_a_proof_covers_the_tolerance_of_an_equation():
    builder = ConicBuilder()
    x = builder.add_variables("x", 1, low=0.0, high=9.0)
    builder.add_rows("fixed", x, low=2.0, high=2.0, tolerance=0.25)
    builder.add_cost(x)
    solution = solve_conic(builder.build())
    assert (solution.objective, solution.bound) == pytest.approx((2.0, 1.75))


def test_infeasibility_is_claimed_only_with_a_verified_certificate():
    program = disc(1.5).build()
    assert solve_conic(program).status is Status.INFEASIBLE and solve_conic(program).bound == np.inf
    open_box = program.box._replace(high=np.full(len(program.cost), np.inf))
    unverified = solve_conic(program._replace(box=open_box))
    assert unverified.message == "PrimalInfeasible"
    assert unverified.status is Status.FAILED and unverified.bound == -np.inf


def test_rows_tell_the_range_of_an_open_variable():
    builder = ConicBuilder()
    known = builder.add_variables("known", 1, low=-1.0, high=2.0)
    first, second = (builder.add_variables(name, 1, low=0.0) for name in ("first", "second"))
    free = builder.add_variables("free", 1)
    builder.add_rows("sum", first + 2 * second - known, low=1.0, high=4.0)
    builder.add_rows("one side", free - first, high=0.0)
    builder.narrow_variables()
    low, high = builder.range_of(Affine.stack([first, second, free]))
    assert low == pytest.approx([0, 0, -np.inf]) and high == pytest.approx([6, 3, 6])
    assert (high >= [6, 3, 6]).all()


def test_the_time_limit_leaves_a_bound():
    program, optimum = least_eigenvalue(1, order=8)
    solution = solve_conic(program, seconds=-1.0)
    assert solution.status is Status.TIME_LIMIT and solution.objective == np.inf
    assert -np.inf < solution.bound <= optimum


def test_ctrl_c_stops_the_solver_and_is_raised(real_ctrl_c):
    was_stopped = threading.Event()

    class Endless:
        def set_termination_callback(self, callback):
            self.must_stop = callback

        def solve(self):
            time.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            if any(self.must_stop(None) or time.sleep(0.01) for _ in range(1000)):
                was_stopped.set()

    with mock.patch("clarabel.DefaultSolver", return_value=Endless()), pytest.raises(KeyboardInterrupt):
        solve_conic(disc(1.0).build())
    assert was_stopped.is_set()
