"""Holds the derivatives that Ipopt is given to those of the same program written out in plain symbols."""

from unittest import mock

import casadi
from numpy.testing import assert_allclose


def mapping_any_number():
    """Return a context in which even a single element is mapped."""
    return mock.patch("gridmeta._programs.nonlinear._LEAST_MAPPED", 1)


def written_out(program, expression):
    for mapped in program.mapped:
        results = mapped.values(mapped.arguments)
        expression = casadi.substitute(expression, mapped.symbols, results)
    return expression


def assert_plain_derivatives(program, x, p, rng):
    objective = written_out(program, program.objective)
    rows = written_out(program, program.g)
    objective_weight = rng.normal()
    row_weights = rng.normal(size=rows.numel())
    hessian, _ = casadi.hessian(objective_weight * objective + casadi.dot(row_weights, rows), program.x)
    gradient = casadi.gradient(objective, program.x)
    plain = [objective, gradient, rows, casadi.jacobian(rows, program.x), casadi.triu(hessian)]
    expected = casadi.Function("plain", [program.x, program.p], plain)(x, p)

    functions = program.chain_rule.for_ipopt(program.objective, program.g)
    hessian = functions["hess_lag"](x, p, objective_weight, row_weights)
    found = [*functions["grad_f"](x, p), *functions["jac_g"](x, p), hessian]
    for ours, theirs in zip(found, expected, strict=True):
        assert_allclose(ours.full(), theirs.full(), atol=1e-11 * (1 + abs(theirs.full()).max()))
