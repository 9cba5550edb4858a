"""A small Pyomo model, and options that solve it quickly."""

import pyomo.environ as pyo

QUICK = {"solver": "qsca", "seed": 1, "max_evals": 600}


def disc():
    """The best point is (1, 2), and its objective 5."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-3, 3))
    model.n = pyo.Var(domain=pyo.Integers, bounds=(-3, 3))
    model.area = pyo.Param(initialize=5, mutable=True)
    model.inside = pyo.Constraint(expr=model.x**2 + model.n**2 <= model.area)
    model.f = pyo.Objective(expr=model.x + 2 * model.n, sense=pyo.maximize)
    return model


def floor_price(sense=pyo.minimize):
    """3 x with x >= 2 is least at 6, where the constraint's dual is 3. To be maximised, it is negated."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 5))
    model.floor = pyo.Constraint(expr=model.x >= 2)
    model.cost = pyo.Objective(expr=3 * sense * model.x, sense=sense)
    return model
