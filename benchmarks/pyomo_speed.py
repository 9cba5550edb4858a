"""Time a compiled Pyomo model against Pyomo's value(), per point, at a batch of 100.

python benchmarks/pyomo_speed.py
"""

import sys
import time
import timeit
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.mindtpy.tests.nonconvex2 import Nonconvex2

from gridmeta._pyomo.solving import compile_model

BATCH = 100
TARGET_RATIO = 100
# Each bus's active and reactive injection in the power balance.
P_PU = 0.1
Q_PU = 0.03
# A small model is evaluated repeatedly, until about this many variables are set, so that the clock can see it.
VARIABLES_PER_TIMING = 2000


class Timing(NamedTuple):
    variable_count: int
    compile_s: float
    value_s_per_point: float
    compiled_s_per_point: float


def ring_with_chords(bus_count):
    """Return each bus's neighbours, each with the conductance of the line to it."""
    rng = np.random.default_rng(0)
    neighbours = {bus: [] for bus in range(bus_count)}
    for bus in range(bus_count):
        hops = (1, 7) if bus % 2 else (1,)
        for hop in hops:
            other = (bus + hop) % bus_count
            conductance = rng.uniform(1, 9)
            neighbours[bus].append((other, conductance))
            neighbours[other].append((bus, conductance))
    return neighbours


def power_balance(bus_count):
    """The polar balance equations of a ring with chords."""
    neighbours = ring_with_chords(bus_count)
    model = pyo.ConcreteModel()
    model.vm = pyo.Var(neighbours, bounds=(0.9, 1.1))
    model.va = pyo.Var(neighbours, bounds=(-0.5, 0.5))
    model.balance = pyo.ConstraintList()
    for bus, lines in neighbours.items():
        p_flows = []
        q_flows = []
        for other, g in lines:
            b = -3 * g
            product = model.vm[bus] * model.vm[other]
            angle = model.va[bus] - model.va[other]
            p_flows.append(g * model.vm[bus] ** 2 - product * (g * pyo.cos(angle) + b * pyo.sin(angle)))
            q_flows.append(-b * model.vm[bus] ** 2 - product * (g * pyo.sin(angle) - b * pyo.cos(angle)))
        model.balance.add(sum(p_flows) == P_PU)
        model.balance.add(sum(q_flows) == Q_PU)
    return model


def commitment(unit_count, hour_count):
    """Valve-point costs, on/off limits, ramps and demand."""

    def capacity(model, unit, hour):
        return model.p[unit, hour] <= 100 * model.on[unit, hour]

    def ramp(model, unit, hour):
        previous_hour = (hour - 1) % hour_count
        return model.p[unit, hour] - model.p[unit, previous_hour] <= 30

    def demand(model, hour):
        return sum(model.p[:, hour]) >= 50 * unit_count

    def cost(model, unit, hour):
        p = model.p[unit, hour]
        valve_point = abs(5 * pyo.sin(0.04 * (10 - p)))
        return 9 * model.on[unit, hour] + (2 + unit) * p + 0.01 * p**2 + valve_point

    model = pyo.ConcreteModel()
    model.slots = pyo.Set(
        initialize=[(unit, hour) for unit in range(unit_count) for hour in range(hour_count)]
    )
    model.p = pyo.Var(model.slots, bounds=(0, 100))
    model.on = pyo.Var(model.slots, domain=pyo.Binary)
    model.capacity = pyo.Constraint(model.slots, rule=capacity)
    model.ramp = pyo.Constraint(model.slots, rule=ramp)
    model.demand = pyo.Constraint(range(hour_count), rule=demand)
    model.cost = pyo.Objective(expr=sum(cost(model, unit, hour) for unit, hour in model.slots))
    return model


def rosenbrock(size):
    """A long objective without constraints."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(-2, 2))
    x = model.x
    terms = [100 * (x[i + 1] - x[i] ** 2) ** 2 + (x[i] - 1) ** 2 for i in range(size - 1)]
    model.f = pyo.Objective(expr=sum(terms))
    return model


def seconds_per_call(call, calls):
    """Return the processor time of one call, from the quickest of seven rounds."""
    rounds = timeit.repeat(call, timer=time.process_time, number=calls, repeat=7)
    return min(rounds) / calls


def check_agreement(evaluation, by_value):
    """Compare the first point of a compiled evaluation with what value() gave."""
    if evaluation.residuals is None:
        np.testing.assert_allclose(evaluation.objective[0], by_value[0])
    else:
        injections = [P_PU, Q_PU] * (len(by_value) // 2)
        np.testing.assert_allclose(evaluation.residuals[0] + injections, by_value, atol=1e-9)


def measure(model):
    """Time the compiling of a model, and both ways to evaluate it."""
    started = time.process_time()
    problem, variables, _ = compile_model(model)
    compile_s = time.process_time() - started

    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (BATCH, problem.dimension))
    # Where equalities define variables, x lacks those. value() is then timed at the middle of the bounds.
    searches_all = problem.dimension == len(variables)
    point = x[0].tolist() if searches_all else [(variable.lb + variable.ub) / 2 for variable in variables]
    expressions = list(model.component_data_objects(pyo.Objective))
    expressions += [constraint.body for constraint in model.component_data_objects(pyo.Constraint)]

    def by_value():
        for variable, value in zip(variables, point, strict=True):
            variable.set_value(value, skip_validation=True)
        return [pyo.value(expression) for expression in expressions]

    evaluation = problem.evaluate(x)
    if searches_all:
        check_agreement(evaluation, by_value())
    else:
        assert np.isfinite(evaluation.objective).all()

    calls = max(1, VARIABLES_PER_TIMING // len(variables))
    compiled_s = seconds_per_call(lambda: problem.evaluate(x), 3 * calls) / BATCH
    value_s = seconds_per_call(by_value, calls)
    return Timing(len(variables), compile_s, value_s, compiled_s)


def main():
    """Print a line for each model. Return the exit code: 1 if any ratio misses the target."""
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
    ratios = []
    for name, model in models.items():
        timing = measure(model)
        value_us = timing.value_s_per_point * 1e6
        compiled_us = timing.compiled_s_per_point * 1e6
        ratio = value_us / compiled_us
        ratios.append(ratio)
        print(
            f"{name:32}{timing.variable_count:10,}{timing.compile_s:11.3f}"
            f"{value_us:12,.0f}{compiled_us:13.2f}{ratio:7.0f}"
        )
    least = min(ratios)
    print(f"Least ratio {least:.0f}; the target is {TARGET_RATIO}.")
    return 1 if least < TARGET_RATIO else 0


if __name__ == "__main__":
    sys.exit(main())
