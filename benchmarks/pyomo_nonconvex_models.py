"""Seeded non-convex models, all to be minimised. `auto` was developed on other models than these."""

import itertools
from functools import partial

import numpy as np
import pyomo.environ as pyo


def new_model():
    model = pyo.ConcreteModel()
    model.c = pyo.ConstraintList()
    return model


def pooling(seed, feeds, pools, products, pipe_cost=0.0):
    """Feeds are mixed in pools or sent straight to products, whose two qualities are limited.

    A pool is described by its feeds' shares. With a `pipe_cost`, each pipe from a pool must be built.
    """
    rng = np.random.default_rng(seed)
    quality = rng.uniform(0.5, 4, (feeds, 2))
    feed_price = 15 - 1.5 * quality.sum(axis=1) + rng.uniform(0, 2, feeds)
    supply = rng.uniform(80, 200, feeds)
    worst = rng.uniform(2.0, 3.0, (products, 2))
    product_price = 19 - 1.6 * worst.sum(axis=1) + rng.uniform(0, 2, products)
    demand = rng.uniform(60, 160, products)

    model = new_model()
    inlets = [(i, p) for p in range(pools) for i in rng.choice(feeds, 3, replace=False).tolist()]
    bypasses = [(int(rng.integers(feeds)), j) for j in range(products)]
    model.share = pyo.Var(inlets, bounds=(0, 1))
    model.out = pyo.Var(range(pools), range(products), bounds=lambda _, p, j: (0, demand[j]))
    model.direct = pyo.Var(bypasses, bounds=lambda _, i, j: (0, demand[j]))
    paths = [(i, j, model.share[i, p] * model.out[p, j]) for i, p in inlets for j in range(products)]
    paths += [(i, j, flow) for (i, j), flow in model.direct.items()]
    for p in range(pools):
        model.c.add(sum(model.share[:, p]) == 1)
        model.c.add(sum(model.out[p, :]) <= 150)
        for j in range(products):  # these follow from the shares' sum, but SCIP needs them for its proof
            model.c.add(
                sum(model.share[i, q] * model.out[p, j] for i, q in inlets if q == p) == model.out[p, j]
            )
    for feed in {i for i, _, _ in paths}:
        model.c.add(sum(flow for i, _, flow in paths if i == feed) <= supply[feed])
    for product in range(products):
        model.c.add(sum(model.out[:, product]) + sum(model.direct[:, product]) <= demand[product])
        for k in range(2):
            model.c.add(
                sum((quality[i, k] - worst[j, k]) * flow for i, j, flow in paths if j == product) <= 0
            )
    cost = sum((feed_price[i] - product_price[j]) * flow for i, j, flow in paths)
    if pipe_cost:
        model.built = pyo.Var(list(model.out), within=pyo.Binary)
        for p, j in model.out:
            model.c.add(model.out[p, j] <= demand[j] * model.built[p, j])
        cost += pipe_cost * sum(model.built.values())
    model.cost = pyo.Objective(expr=cost)
    return model


def valve_commitment(seed, units, hours, has_losses=False):
    """Units with valve points, start-up costs and a reserve. A unit's power is its minimum plus an increment."""
    rng = np.random.default_rng(seed)
    least_mw = rng.uniform(30, 100, units)
    span_mw = rng.uniform(90, 260, units)
    idle, linear, square = (
        rng.uniform(150, 600, units),
        rng.uniform(7, 11, units),
        rng.uniform(1e-3, 5e-3, units),
    )
    ripple, frequency, start = (
        rng.uniform(80, 220, units),
        rng.uniform(0.03, 0.07, units),
        rng.uniform(100, 500, units),
    )
    load_mw = (least_mw + span_mw).sum() * rng.uniform(0.35, 0.75, hours)

    model = new_model()
    model.on = pyo.Var(range(units), range(hours), within=pyo.Binary)
    model.extra = pyo.Var(range(units), range(hours), bounds=lambda _, g, t: (0, span_mw[g]))
    model.starts = pyo.Var(range(units), range(hours), bounds=(0, 1))
    power = {(g, t): least_mw[g] * model.on[g, t] + model.extra[g, t] for g, t in model.on}
    cost = 0
    for g, t in model.on:
        model.c.add(model.extra[g, t] <= span_mw[g] * model.on[g, t])
        model.c.add(model.starts[g, t] >= model.on[g, t] - (model.on[g, t - 1] if t else g % 2))
        cost += idle[g] * model.on[g, t] + linear[g] * power[g, t] + square[g] * power[g, t] ** 2
        cost += ripple[g] * abs(pyo.sin(frequency[g] * model.extra[g, t])) + start[g] * model.starts[g, t]
    for t in range(hours):
        losses = sum(4e-5 * (1 + g % 3) * power[g, t] ** 2 for g in range(units)) if has_losses else 0
        model.c.add(sum(power[g, t] for g in range(units)) == load_mw[t] + losses)
        model.c.add(
            sum((least_mw[g] + span_mw[g]) * model.on[g, t] for g in range(units)) >= 1.1 * load_mw[t]
        )
    model.cost = pyo.Objective(expr=cost)
    return model


def trim_loss(seed, orders, patterns):
    """Rolls are cut by a few patterns, at least waste and with a cost for each setting of the knives."""
    rng = np.random.default_rng(seed)
    width_mm = (5 * rng.choice(np.arange(60, 130), orders, replace=False)).tolist()
    wanted = rng.integers(6, 20, orders).tolist()
    roll_mm = 2_100

    model = new_model()
    model.cuts = pyo.Var(range(orders), range(patterns), within=pyo.Integers, bounds=(0, 5))
    model.rolls = pyo.Var(range(patterns), within=pyo.Integers, bounds=(0, 15))
    model.used = pyo.Var(range(patterns), within=pyo.Binary)
    made = [sum(model.rolls[j] * model.cuts[i, j] for j in range(patterns)) for i in range(orders)]
    for i in range(orders):
        model.c.add(pyo.inequality(wanted[i], made[i], wanted[i] + 2))
    for j in range(patterns):
        model.c.add(sum(width_mm[i] * model.cuts[i, j] for i in range(orders)) <= roll_mm * model.used[j])
        model.c.add(sum(model.cuts[:, j]) <= 5)
        model.c.add(model.rolls[j] <= 15 * model.used[j])
        if j:
            model.c.add(model.rolls[j] <= model.rolls[j - 1])
    waste_mm = roll_mm * sum(model.rolls.values()) - sum(width_mm[i] * made[i] for i in range(orders))
    model.cost = pyo.Objective(expr=waste_mm / 100 + 3 * sum(model.used.values()))
    return model


def plant_location(seed, sites, customers):
    """Plants have a fixed cost, and one that grows with the root of their size."""
    rng = np.random.default_rng(seed)
    distance = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    need = rng.uniform(5, 35, customers)
    model = new_model()
    model.open = pyo.Var(range(sites), within=pyo.Binary)
    model.capacity = pyo.Var(range(sites), bounds=(0, 0.45 * need.sum()))
    model.served = pyo.Var(range(sites), range(customers), bounds=(0, 1))
    cost = sum(6 * distance[i, j] * need[j] * served for (i, j), served in model.served.items())
    for i in range(sites):
        size = model.capacity[i]
        model.c.add(sum(need[j] * model.served[i, j] for j in range(customers)) <= size)
        model.c.add(size <= 0.45 * need.sum() * model.open[i])
        cost += rng.uniform(20, 60) * model.open[i] + rng.uniform(15, 30) * (pyo.sqrt(size + 1) - 1)
    for j in range(customers):
        model.c.add(sum(model.served[:, j]) == 1)
    model.cost = pyo.Objective(expr=cost)
    return model


def indefinite_quadratic(seed, size):
    """An indefinite quadratic objective under linear constraints and an indefinite quadratic one."""
    rng = np.random.default_rng(seed)
    model = new_model()
    model.x = pyo.Var(range(size), bounds=(-1, 2))
    x = list(model.x.values())

    def quadratic():
        pairs = [pair for pair in itertools.combinations_with_replacement(x, 2) if rng.random() < 0.3]
        return sum(rng.normal() * a * b for a, b in pairs) + sum(rng.normal() * each for each in x)

    for _ in range(size // 3):
        model.c.add(sum(rng.normal() * each for each in x) <= 1)
    model.c.add(quadratic() <= 1)
    model.cost = pyo.Objective(expr=quadratic())
    return model


def redundancy(seed, stages):
    """The number and the reliability of parallel parts in each stage of a system, within a cost and a weight."""
    rng = np.random.default_rng(seed)
    model = new_model()
    model.parts = pyo.Var(range(stages), within=pyo.Integers, bounds=(1, 5))
    model.log_failure = pyo.Var(range(stages), bounds=(-3, -0.7))
    parts, log_failure = model.parts, model.log_failure
    model.c.add(sum(rng.uniform(1, 3) * parts[i] * pyo.exp(-log_failure[i]) for i in parts) <= 22 * stages)
    model.c.add(sum(rng.uniform(5, 9) * parts[i] * pyo.exp(parts[i] / 4) for i in parts) <= 38 * stages)
    model.cost = pyo.Objective(
        expr=-1_000 * sum(pyo.log(1 - pyo.exp(parts[i] * log_failure[i])) for i in parts)
    )
    return model


MODELS = {
    "Pooling, 2 pools": partial(pooling, 11, 5, 2, 4),
    "Pooling, 3 pools": partial(pooling, 12, 7, 3, 5),
    "Pooling, 4 pools": partial(pooling, 13, 9, 4, 6),
    "Pooling with pipes, 2 pools": partial(pooling, 14, 5, 2, 4, pipe_cost=30),
    "Pooling with pipes, 3 pools": partial(pooling, 15, 7, 3, 5, pipe_cost=30),
    "Valve points, 10 units, 1 hour": partial(valve_commitment, 21, 10, 1),
    "Valve points, 4 units, 3 hours": partial(valve_commitment, 22, 4, 3),
    "Valve points, 6 units, 2 hours": partial(valve_commitment, 23, 6, 2),
    "Valve points and losses, 5 units, 2 hours": partial(valve_commitment, 24, 5, 2, has_losses=True),
    "Trim loss, 4 orders": partial(trim_loss, 31, 4, 3),
    "Trim loss, 5 orders": partial(trim_loss, 32, 5, 3),
    "Trim loss, 6 orders": partial(trim_loss, 33, 6, 3),
    "Plant location, 6 sites": partial(plant_location, 41, 6, 15),
    "Plant location, 10 sites": partial(plant_location, 42, 10, 25),
    "Indefinite quadratic, 12 variables": partial(indefinite_quadratic, 51, 12),
    "Indefinite quadratic, 20 variables": partial(indefinite_quadratic, 52, 20),
    "Redundancy, 5 stages": partial(redundancy, 61, 5),
    "Redundancy, 6 stages": partial(redundancy, 62, 6),
}
