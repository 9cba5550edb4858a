"""Blocks that solve their own equations."""

import dataclasses
from types import SimpleNamespace

import cloudpickle
import numpy as np
import pyomo.environ as pyo
import pytest

import gridmeta as gm
from gridmeta._pyomo.compile.state import State
from gridmeta._solving import as_problem


def with_state(root=np.sqrt):
    """v**2 == u + w, where the block computes v."""
    model = pyo.ConcreteModel()
    block = model.b = pyo.Block()
    block.u, block.w, block.v = pyo.Var(bounds=(-9, 9)), pyo.Var(), pyo.Var(bounds=(0, 2))
    block.w.fix(1)
    block.law = pyo.Constraint(expr=block.v**2 == block.u + block.w)
    model.f = pyo.Objective(expr=-block.u)

    def finish(result, inputs):
        return dataclasses.replace(result, figures=dict(zip("uw", inputs, strict=True)))

    def bind(b):
        return State([b.u, b.w], [b.v], [b.law], lambda x: root(x.sum(axis=1, keepdims=True)), finish)

    block._gridmeta_state = SimpleNamespace(bind=bind)
    return model


def test_state_computes_its_outputs_and_keeps_their_bounds():
    model = with_state()
    assert cloudpickle.loads(cloudpickle.dumps(as_problem(model))).names == ["b.u"]
    result = gm.solve(model, seed=1)
    assert result.figures == pytest.approx({"u": 3, "w": 1}, abs=1e-4)
    assert model.b.v.value == pytest.approx(2, abs=1e-5)
    model.b.v.fix(1.5)
    assert gm.solve(model, seed=1).feasible
    assert (model.b.u.value, model.b.v.value) == (pytest.approx(1.25, abs=1e-5), 1.5)


def test_state_is_verified_and_its_failures_are_avoided():
    assert gm.solve(with_state(np.cbrt), seed=1).violations.constraint.tolist() == ["b.law"]
    model = with_state()
    model.b.v.bounds, model.f.sense = (None, None), pyo.maximize
    assert gm.solve(model, "lshade", seed=1, max_evals=1000).x[0] == pytest.approx(-1, abs=1e-3)
    model.b._gridmeta_state.bind = lambda block: None
    assert as_problem(model).dimension == 1
    assert as_problem(model).names == ["b.v"]
