"""Ipopt's multipliers at an optimum of a dispatch, in the dispatch's own terms and units."""

from typing import NamedTuple

import casadi
import numpy as np

from .._core.arrays import Float
from .._grid.operation.ac_block import LIMITS, MAGNITUDES
from .nlp import CONTROLS, CURVE_LINES, RATIOS, SPANS, DispatchNlp
from .opf import OptimalPowerFlow
from .regions import OperatingPoint


class Multipliers(NamedTuple):
    """By how much the objective rises when a demand, or the binding bound of a quantity, rises by one.

    So a bound's multiplier is positive at a lower bound, and negative at an upper one.
    """

    active_demand: Float  # of each node, per MW
    reactive_demand: Float  # of each node, per Mvar
    controls: Float  # per unit of each control's own column
    node_vm: Float  # per p.u., whether the voltage is a control or not
    constraints: Float  # of each row of `OptimalPowerFlow.constraints`, per p.u.
    spans: Float  # of each non-smooth cost, per MW or Mvar
    curve_lines: Float  # of the nonconvex curves, with a line for each corner of the curve's term; per Mvar
    ratios: Float  # of the nonlinear power factors, per Mvar
    powers: Float  # for no bound: what a MW or Mvar more of each of `OptimalPowerFlow.powers` itself costs


def read_multipliers(opf: OptimalPowerFlow, nlp: DispatchNlp, optimum: OperatingPoint) -> Multipliers:
    """Return the multipliers of an optimum that `nlp` found.

    With the Lagrangian ``L = objective - duals . rows``, the optimum changes with a node's demand by
    ``dL / d demand``. A demand adds to the node's rest, which is a balance at most nodes. At a slack, and for Q
    wherever the voltage is held, the rest is the machines' power instead, and enters their costs and limits::

        dL / d rest = - balance's dual - sum_r dual_r d constraint_r / d rest + sum_k dL / d power_k d power_k / d rest
    """
    solution = optimum.solution
    assert solution is not None and solution.row_duals is not None
    network = nlp.network
    grid = opf.grid
    duals = nlp.duals(optimum)

    constraints = np.zeros(len(opf.constraints.low))
    constraints[network.constraint_of_row] = duals.of_rows(network.name(LIMITS))
    powers = _power_slopes(nlp, optimum, solution.row_duals) * nlp.objective_unit

    size = opf.input_map.size
    by_slot = opf.power_forms.matrix(size).T @ powers - opf.constraints.forms.matrix(size).T @ constraints
    active, reactive = duals.demand_prices(opf.input_map, by_slot, network)

    controls = duals.of_bounds(CONTROLS) / nlp.control_unit
    node_vm = np.zeros(grid.nodes)
    node_vm[network.reactive_balance_nodes] = duals.of_bounds(network.name(MAGNITUDES))
    node_vm[opf.controls.voltage_nodes()] = controls[opf.controls.is_voltage]
    return Multipliers(
        active_demand=active,
        reactive_demand=reactive,
        controls=controls,
        node_vm=node_vm,
        constraints=constraints,
        spans=duals.of_rows(SPANS) / opf.typical_mw,
        curve_lines=duals.of_rows(CURVE_LINES) / grid.base_mva,
        ratios=duals.of_rows(RATIOS) / grid.base_mva,
        powers=powers,
    )


def _power_slopes(nlp: DispatchNlp, optimum: OperatingPoint, row_duals: Float) -> Float:
    """Return dL / d power, in the program's unit. The network's own rows do not read the powers."""
    program = nlp.program
    own_blocks = [name for name in program.rows.names if not name.startswith(nlp.network.prefix)]
    rows = np.concatenate([np.empty(0, int), *(program.rows[name] for name in own_blocks)])
    symbols = nlp.network.symbols
    lagrangian = program.objective - symbols.dot(symbols.take(program.g, rows), row_duals[rows])
    slopes = casadi.gradient(lagrangian, nlp.power_shifts)
    assert optimum.parameters is not None
    return program.evaluator({"slopes": slopes})(optimum.variables, optimum.parameters)["slopes"]
