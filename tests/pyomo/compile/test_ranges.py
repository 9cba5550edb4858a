"""Derived bounds never exclude a solution."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gridmeta._pyomo.compile.bounds import derived_bounds
from gridmeta._pyomo.compile.compiler import Compiler
from gridmeta._pyomo.compile.ranges import Ranges
from pyomo_expressions import TREES, build, reference

NUMBERS = st.sampled_from([0.0, 1.0, -1.0, 0.1, 1e-9, 30.0, -700.0, 1e8]) | st.floats(-5, 5).map(
    lambda x: round(x, 3)
)
ROOM = st.sampled_from([None, 0.0, 0.3, 50.0])


@settings(max_examples=400)
@given(TREES, st.lists(st.tuples(NUMBERS, ROOM, ROOM), min_size=2, max_size=2), st.booleans())
def test_a_known_solution_stays_within_the_ranges(tree, points, is_equality):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2))
    a, b = model.x.values()
    for variable, (value, below, above) in zip((a, b), points, strict=True):
        variable.bounds = (None if below is None else value - below, None if above is None else value + above)
    x = np.array([value for value, _, _ in points])
    body = build(tree, [a, b, a - b, 3 * a + 0.1, b / 7])
    model.f = pyo.Objective(expr=body + a + b)
    level = reference(body, [a, b], x)
    assume(
        math.isfinite(level) and np.isfinite(Compiler(model).compile(for_search=False).tape(x[None])).all()
    )

    # The level is rounded, so an equality holds only within a band.
    band = 1e-9 * max(abs(level), 1.0)
    model.c = pyo.Constraint(expr=(level - band if is_equality else None, body, level + band))
    structure = Compiler(model).structure
    ranges = Ranges(structure)
    ranges.narrow_by_rows()
    assert not ranges.is_contradictory
    for node, value in zip(structure.variables, x, strict=True):
        assert ranges[node].low <= value <= ranges[node].high


@pytest.mark.parametrize(
    ("constraint", "expected"),
    [
        (lambda x, y: x + 2 * y == 10, (4, 8)),
        (lambda x, y: x**2 + y <= 10, (-3, 3)),
        (lambda x, y: x**3 == -8 * y**3, (-6, -2)),
        (lambda x, y: x * y == 6, (2, 6)),
        (lambda x, y: pyo.sqrt(x) <= y, (0, 9)),
        (lambda x, y: abs(x - 5) <= y, (2, 8)),
        (lambda x, y: 6 / x == y, (2, 6)),
    ],
)
def test_round_numbers_give_exact_bounds(constraint, expected):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var(bounds=(1, 3))
    model.c = pyo.Constraint(expr=constraint(model.x, model.y))
    structure = Compiler(model).structure
    (found,) = derived_bounds(structure, structure.variables[:1])
    assert found.low <= expected[0] and expected[1] <= found.high
    assert found == pytest.approx(expected, rel=1e-12)
