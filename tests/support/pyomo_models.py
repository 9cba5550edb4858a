"""Linear and smooth models of any size, for the tests and the benchmark."""

import numpy as np
import pyomo.environ as pyo


def transport(plants, markets):
    rng = np.random.default_rng(1)
    cost = rng.uniform(1, 10, (plants, markets))
    need = rng.integers(20, 80, markets)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(plants), range(markets), within=pyo.NonNegativeReals)
    model.supply = pyo.Constraint(
        range(plants), rule=lambda m, i: sum(m.x[i, :]) <= 1.1 * need.sum() / plants
    )
    model.demand = pyo.Constraint(range(markets), rule=lambda m, j: sum(m.x[:, j]) >= need[j])
    model.cost = pyo.Objective(expr=sum(cost[k] * model.x[k] for k in model.x))
    return model


def commitment(units, hours):
    """Unit commitment with start-up costs, and three hours as the least time on."""
    rng = np.random.default_rng(3)
    top, rate = rng.uniform(80, 300, units), rng.uniform(15, 45, units)
    idle, start = rng.uniform(200, 700, units), rng.uniform(300, 2000, units)
    load = top.sum() * (0.55 + 0.25 * np.sin((np.arange(hours) - 9) * np.pi / 12))
    model = pyo.ConcreteModel()
    model.on = pyo.Var(range(units), range(hours), within=pyo.Binary)
    model.p = pyo.Var(range(units), range(hours), within=pyo.NonNegativeReals)
    model.up = pyo.Var(range(units), range(hours), bounds=(0, 1))
    on, p, up = model.on, model.p, model.up
    model.c = pyo.ConstraintList()
    for g, t in p:
        model.c.add(p[g, t] <= top[g] * on[g, t])
        model.c.add(p[g, t] >= 0.35 * top[g] * on[g, t])
        model.c.add(up[g, t] >= on[g, t] - (on[g, t - 1] if t else 0))
        model.c.add(sum(up[g, s] for s in range(max(0, t - 2), t + 1)) <= on[g, t])
    for t in range(hours):
        model.c.add(sum(p[:, t]) == load[t])
    model.cost = pyo.Objective(
        expr=sum(rate[g] * p[g, t] + idle[g] * on[g, t] + start[g] * up[g, t] for g, t in p)
    )
    return model


def van_der_pol(steps):
    """Control of a Van der Pol oscillator, in implicit Euler steps."""
    h = 10 / steps
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(steps + 1), initialize=0), pyo.Var(range(steps + 1), initialize=0)
    model.u = pyo.Var(range(1, steps + 1), bounds=(-1, 1), initialize=0)
    x, y, u = model.x, model.y, model.u
    x[0].fix(0)
    y[0].fix(1)
    model.c = pyo.ConstraintList()
    for k in u:
        model.c.add(x[k] == x[k - 1] + h * ((1 - y[k] ** 2) * x[k] - y[k] + u[k]))
        model.c.add(y[k] == y[k - 1] + h * x[k])
    model.cost = pyo.Objective(expr=h * sum(x[k] ** 2 + y[k] ** 2 + u[k] ** 2 for k in u))
    return model


def ring_dispatch(buses):
    """AC optimal power flow on a meshed ring, with variables for the flows."""
    rng = np.random.default_rng(7)
    lines = [(i, (i + 1) % buses) for i in range(buses)] + [(i, (i + 7) % buses) for i in range(0, buses, 3)]
    ends = lines + [(j, i) for i, j in lines]
    load, rate = rng.uniform(0.1, 0.4, buses), rng.uniform(10, 40, buses)
    model = pyo.ConcreteModel()
    model.v = pyo.Var(range(buses), bounds=(0.94, 1.06), initialize=1)
    model.a = pyo.Var(range(buses), initialize=0)
    model.pg = pyo.Var(range(0, buses, 5), bounds=(0, 2.5), initialize=1)
    model.qg = pyo.Var(range(0, buses, 5), bounds=(-1, 1), initialize=0)
    model.p = pyo.Var(ends, bounds=(-1, 1), initialize=0)
    model.q = pyo.Var(ends, bounds=(-1, 1), initialize=0)
    v, a, pg, qg, p, q = model.v, model.a, model.pg, model.qg, model.p, model.q
    a[0].fix(0)
    model.c = pyo.ConstraintList()
    for line in lines:
        y = 1 / (rng.uniform(0.05, 0.15) * (0.25 + 1j))
        for i, j in (line, line[::-1]):
            real = v[i] ** 2 - v[i] * v[j] * pyo.cos(a[i] - a[j])
            imaginary = v[i] * v[j] * pyo.sin(a[i] - a[j])
            model.c.add(p[i, j] == y.real * real - y.imag * imaginary)
            model.c.add(q[i, j] == -y.imag * real - y.real * imaginary)
            model.c.add(p[i, j] ** 2 + q[i, j] ** 2 <= 0.8**2)
    for i in range(buses):
        has_generator = i in pg
        model.c.add(sum(p[i, :]) == (pg[i] if has_generator else 0) - load[i])
        model.c.add(sum(q[i, :]) == (qg[i] if has_generator else 0) - 0.3 * load[i])
    model.cost = pyo.Objective(expr=sum(rate[i] * pg[i] + 2 * pg[i] ** 2 for i in pg))
    return model


def bratu(points):
    """Bratu's boundary problem: a square system of equations."""
    model = pyo.ConcreteModel()
    model.u = pyo.Var(range(points + 2), initialize=0)
    u = model.u
    u[0].fix(0)
    u[points + 1].fix(0)
    model.c = pyo.Constraint(
        range(1, points + 1),
        rule=lambda _, i: u[i - 1] - 2 * u[i] + u[i + 1] + pyo.exp(u[i]) / (points + 1) ** 2 == 0,
    )
    return model
