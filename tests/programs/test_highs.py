import itertools
import os
import signal
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridmeta._programs import highs
from gridmeta._programs.highs import Effort, solve_linear
from gridmeta._programs.linear import LinearBuilder
from gridmeta._programs.solution import Status
from gridmeta._programs.warm_start import Keys, WarmStart


def two_generators(demand_mw):
    builder = LinearBuilder()
    power = builder.add_variables("power", 2, low=0, high=[60, 80], cost=[20, 35], unit=50)
    builder.add_rows("balance", [(1.0, power[None])], low=demand_mw, high=demand_mw)
    return builder


def market_split(rows=6):
    """Cornuejols and Dawande's small programs, on which branch and bound takes hours."""
    weights = np.random.default_rng(0).integers(100, size=(rows, 10 * rows))
    half = weights.sum(axis=1) // 2
    builder = LinearBuilder()
    chosen = builder.add_variables("chosen", 10 * rows, low=0, high=1, integer=True)
    missed = builder.add_variables("missed", (rows, 2), low=0, cost=1)
    builder.add_rows("split", [(weights, np.tile(chosen, (rows, 1))), ([1, -1], missed)], low=half, high=half)
    return builder.build().program


def test_named_blocks_give_values_and_duals_in_their_own_units():
    builder = two_generators(100)
    program, variable_unit, row_unit = builder.build()
    solution = solve_linear(program, Effort())
    assert solution.status is Status.OPTIMAL
    assert solution.objective == solution.bound == pytest.approx(60 * 20 + 40 * 35)
    assert (solution.x * variable_unit)[builder.variables["power"]] == pytest.approx([60, 40])
    assert (solution.row_duals / row_unit)[builder.rows["balance"]] == pytest.approx([35])
    assert solution.variable_duals / variable_unit == pytest.approx([20 - 35, 0])


def test_an_infeasible_program_has_no_point():
    solution = solve_linear(two_generators(141).build().program, Effort())
    assert (solution.status, solution.x, solution.objective) == (Status.INFEASIBLE, None, np.inf)


def test_an_unbounded_program_is_called_so():
    builder = LinearBuilder()
    builder.add_variables("free", 1, cost=1)
    assert solve_linear(builder.build().program, Effort()).status is Status.UNBOUNDED


@given(seed=st.integers(0, 10**6))
def test_a_knapsack_agrees_with_enumeration(seed):
    worth, weight = np.random.default_rng(seed).uniform(1, 10, (2, 8))
    builder = LinearBuilder()
    packed = builder.add_variables("packed", 8, low=0, high=1, cost=-worth, integer=True)
    builder.add_rows("weight", [(weight, packed[None])], high=20)
    solution = solve_linear(builder.build().program, Effort(gap=0))
    packings = np.array(list(itertools.product([0, 1], repeat=8)))
    assert -solution.objective == pytest.approx((packings[packings @ weight <= 20] @ worth).max())
    assert solution.row_duals is None


@pytest.mark.parametrize(
    ("effort", "status"), [(Effort(nodes=3), Status.WORK_LIMIT), (Effort(seconds=-1), Status.TIME_LIMIT)]
)
def test_a_solve_that_is_cut_short_is_not_called_optimal(effort, status, capfd):
    solution = solve_linear(market_split(), effort)
    assert solution.status is status
    assert solution.bound < solution.objective
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_ends_a_solve_that_would_take_hours(real_ctrl_c):
    program = market_split()
    threading.Timer(0.5, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        solve_linear(program, Effort())


def test_a_misspelt_option_is_not_ignored():
    with pytest.raises(ValueError, match="presolv"):
        solve_linear(two_generators(100).build().program, Effort(), {"presolv": "off"})


def test_a_warm_start_on_which_highs_gives_up_is_followed_by_a_cold_one(monkeypatch):
    runs = iter([lambda *_: None, highs._run_interruptibly])
    monkeypatch.setattr(highs, "_run_interruptibly", lambda *arguments: next(runs)(*arguments))
    start = WarmStart().for_program(Keys(np.arange(2), np.arange(1)))
    solution = solve_linear(two_generators(100).build().program, Effort(), warm_start=start)
    assert solution.objective == pytest.approx(60 * 20 + 40 * 35)
