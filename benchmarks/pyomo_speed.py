"""Time a compiled Pyomo model against Pyomo's value(), per point, at a batch of 100.

python benchmarks/pyomo_speed.py
"""

import sys
import time
import timeit

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.mindtpy.tests.nonconvex2 import Nonconvex2

from gridmeta._pyomo.compile.compiler import compile_model

BATCH = 100
TARGET = 100


def power_balance(buses):
    """The polar balance equations of a ring with chords."""
    rng = np.random.default_rng(0)
    lines = {(i, (i + hop) % buses): rng.uniform(1, 9) for i in range(buses) for hop in (1, 7)[: 1 + i % 2]}
    near = {i: [] for i in range(buses)}
    for (i, k), g in lines.items():
        near[i].append((k, g, -3 * g))
        near[k].append((i, g, -3 * g))
    m = pyo.ConcreteModel()
    m.v, m.a = pyo.Var(near, bounds=(0.9, 1.1)), pyo.Var(near, bounds=(-0.5, 0.5))
    m.balance = pyo.ConstraintList()
    for i, others in near.items():
        ends = [(m.v[i] * m.v[k], m.a[i] - m.a[k], g, b) for k, g, b in others]
        p = sum(g * m.v[i] ** 2 - vv * (g * pyo.cos(d) + b * pyo.sin(d)) for vv, d, g, b in ends)
        q = sum(-b * m.v[i] ** 2 - vv * (g * pyo.sin(d) - b * pyo.cos(d)) for vv, d, g, b in ends)
        m.balance.add(p == 0.1)
        m.balance.add(q == 0.03)
    return m


def commitment(units, hours):
    """Valve-point costs, on/off limits, ramps and demand."""
    m = pyo.ConcreteModel()
    m.slots = pyo.Set(initialize=[(g, t) for g in range(units) for t in range(hours)])
    m.p, m.on = pyo.Var(m.slots, bounds=(0, 100)), pyo.Var(m.slots, domain=pyo.Binary)
    m.most = pyo.Constraint(m.slots, rule=lambda m, g, t: m.p[g, t] <= 100 * m.on[g, t])
    m.ramp = pyo.Constraint(m.slots, rule=lambda m, g, t: m.p[g, t] - m.p[g, (t - 1) % hours] <= 30)
    m.demand = pyo.Constraint(range(hours), rule=lambda m, t: sum(m.p[:, t]) >= 50 * units)
    m.cost = pyo.Objective(
        expr=sum(
            9 * m.on[s] + (2 + s[0]) * m.p[s] + 0.01 * m.p[s] ** 2 + abs(5 * pyo.sin(0.04 * (10 - m.p[s])))
            for s in m.slots
        )
    )
    return m


def rosenbrock(size):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(-2, 2))
    m.f = pyo.Objective(
        expr=sum(100 * (m.x[i + 1] - m.x[i] ** 2) ** 2 + (m.x[i] - 1) ** 2 for i in range(size - 1))
    )
    return m


def seconds(call, repeats):
    return min(timeit.repeat(call, timer=time.process_time, number=repeats, repeat=7)) / repeats


def measure(model):
    """Return the variables, the seconds to compile, and the seconds per point of value() and compiled."""
    started = time.process_time()
    problem, variables = compile_model(model)
    compiling = time.process_time() - started
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (BATCH, problem.dimension))
    parts = [*model.component_data_objects(pyo.Objective)]
    parts += [constraint.body for constraint in model.component_data_objects(pyo.Constraint)]
    # Where equalities define variables, x lacks those. value() is then timed at the middle of the bounds.
    is_whole = problem.dimension == len(variables)
    point = x[0].tolist() if is_whole else [(variable.lb + variable.ub) / 2 for variable in variables]

    def by_value():
        for variable, value in zip(variables, point, strict=True):
            variable.set_value(value, skip_validation=True)
        return [pyo.value(part) for part in parts]

    first = problem.evaluate(x)
    if not is_whole:
        assert np.isfinite(first.objective).all()
    elif first.residuals is None:
        np.testing.assert_allclose(first.objective[0], by_value()[0])
    else:
        np.testing.assert_allclose(
            first.residuals[0] + [0.1, 0.03] * (len(parts) // 2), by_value(), atol=1e-9
        )
    repeats = max(1, 2000 // len(variables))
    compiled = seconds(lambda: problem.evaluate(x), 3 * repeats) / BATCH
    return len(variables), compiling, seconds(by_value, repeats), compiled


def main():
    models = {
        "power balance, 30 buses": power_balance(30),
        "power balance, 1,000 buses": power_balance(1000),
        "commitment, 10 units x 24 h": commitment(10, 24),
        "commitment, 30 units x 168 h": commitment(30, 168),
        "Rosenbrock, 30": rosenbrock(30),
        "Rosenbrock, 1,000": rosenbrock(1000),
        "MindtPy nonconvex2": Nonconvex2(),
    }
    print(f"{'model':32}{'variables':>10}{'compile s':>11}{'value() us':>12}{'compiled us':>13}{'ratio':>7}")
    ratios = {}
    for name, model in models.items():
        size, compiling, slow, fast = measure(model)
        ratios[name] = slow / fast
        print(f"{name:32}{size:10,}{compiling:11.3f}{slow * 1e6:12,.0f}{fast * 1e6:13.2f}{slow / fast:7.0f}")
    least = min(ratios.values())
    print(f"Least ratio {least:.0f}; the target is {TARGET}.")
    return int(least < TARGET)


if __name__ == "__main__":
    sys.exit(main())
