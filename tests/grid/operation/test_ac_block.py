import copy

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

from derivative_check import assert_plain_derivatives, mapping_any_number
from gridmeta._grid.operation.ac_block import (
    ACTIVE_BALANCE,
    LIMITS,
    REACTIVE_BALANCE,
    STIFF_BRANCHES,
    AcBlock,
)
from gridmeta._grid.operation.constraints import LimitConstraints
from gridmeta._grid.operation.costs import Power
from gridmeta._grid.operation.limits import Limits
from gridmeta._grid.operation.quantities import Quantities
from gridmeta._grid.powerflow.input_map import Input, InputMap
from gridmeta._programs.ipopt import Ipopt
from gridmeta._programs.nonlinear import NonlinearBuilder
from gridmeta._programs.solution import Status
from networks import by_runpp, feeder, line, random_network

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
EXACT = {"tol": 1e-10, "bound_relax_factor": 0.0}


class Network:
    """What a block needs of a net in which one column is the input."""

    def __init__(self, net, key):
        limits = Limits(net)
        self.grid = limits.grid
        rows = np.arange(len(net[key.partition(".")[0]]))
        self.input_map = InputMap(self.grid, [Input(key, rows)], echo=True)
        self.quantities = Quantities(self.input_map, limits)
        self.constraints = LimitConstraints(self.quantities, np.empty(0, int))
        self.import_mw = self.quantities.powers([Power("ext_grid", 0, "p_mw")])

    def block(self, builder, prefix, inputs, **options):
        return AcBlock(builder, prefix, self.input_map, inputs, self.constraints, **options)


def solve(program, blocks, parameters=None):
    start = {}
    for block, network in blocks:
        start |= block.start(network.input_map.present)
    parameters = program.parameter_values(parameters or {})
    solution = Ipopt(program, EXACT).solve(program.point(start), parameters=parameters)
    assert solution.status is Status.OPTIMAL
    return solution, parameters


def assert_voltages_match(program, solution, parameters, block, grid, net):
    values = program.evaluator({"vm": block.vm, "va": block.va})(solution.x, parameters)
    live = grid.node_of_bus >= 0
    ours = (values["vm"] * np.exp(1j * values["va"]))[grid.node_of_bus[live]]
    theirs = by_runpp(net).res_bus[live]
    assert_allclose(ours, theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree)), atol=1e-7)


@pytest.mark.parametrize("seed", [1, 2])
def test_two_time_steps_in_one_program_both_match_runpp(seed):
    net = random_network(seed)
    network = Network(net, "load.p_mw")
    present = network.input_map.present
    builder = NonlinearBuilder()
    night = network.block(builder, "night", 0.4 * present, elastic=True)
    day = network.block(builder, "day", builder.add_parameters("demand", len(present)), elastic=True)
    program = builder.build(night.violation + day.violation)
    solution, parameters = solve(program, [(night, network), (day, network)], {"demand": 1.2 * present})
    for block, factor in ((night, 0.4), (day, 1.2)):
        scaled = copy.deepcopy(net)
        scaled.load["p_mw"] *= factor
        assert_voltages_match(program, solution, parameters, block, network.grid, scaled)


@mapping_any_number()
def test_an_outage_shares_the_controls_and_its_limit_is_found_by_name():
    intact = feeder()
    spare = line(intact, 1, 2, 4.0)
    intact.line["max_loading_percent"] = [30.0, 100.0, 100.0]
    pp.create_sgen(intact, 3, 0.0)
    outage = copy.deepcopy(intact)
    outage.line.loc[spare, "in_service"] = False

    builder = NonlinearBuilder()
    p_mw = builder.add_variables("sgen", 1, low=0.0, high=9.0)
    networks = [Network(net, "sgen.p_mw") for net in (intact, outage)]
    blocks = [
        network.block(builder, name, p_mw) for network, name in zip(networks, ("base", "outage"), strict=True)
    ]
    program = builder.build(p_mw)
    solution, parameters = solve(program, zip(blocks, networks, strict=True))

    for net, block, network in zip((intact, outage), blocks, networks, strict=True):
        net.sgen["p_mw"] = solution.x[program.variables["sgen"]]
        assert_voltages_match(program, solution, parameters, block, network.grid, net)
    assert by_runpp(outage).res_line.loading_percent[0] == pytest.approx(30, abs=1e-5)
    binding = [
        (block.prefix, label)
        for block in blocks
        for label, dual in zip(
            program.row_labels(block.name(LIMITS)),
            solution.row_duals[program.rows[block.name(LIMITS)]],
            strict=True,
        )
        if abs(dual) > 1e-3
    ]
    assert binding == [("outage", "line 0 to loading_percent")]


@pytest.mark.parametrize(("rows", "column"), [(ACTIVE_BALANCE, "p_mw"), (REACTIVE_BALANCE, "q_mvar")])
def test_a_balances_dual_is_the_price_of_demand_at_its_bus(rows, column):
    net = feeder()
    net.sn_mva = 10.0
    network = Network(net, "load.p_mw")
    builder = NonlinearBuilder()
    block = network.block(builder, "base", network.input_map.present)
    program = builder.build(block.read(network.import_mw))
    solution, _ = solve(program, [(block, network)])
    duals = dict(
        zip(
            program.row_labels(block.name(rows)),
            solution.row_duals[program.rows[block.name(rows)]],
            strict=True,
        )
    )

    def import_mw(change):
        changed = copy.deepcopy(net)
        changed.load.loc[1, column] += change
        return by_runpp(changed).res_ext_grid.p_mw[0]

    assert -duals["bus 3"] / net.sn_mva == pytest.approx(
        (import_mw(0.01) - import_mw(-0.01)) / 0.02, abs=1e-6
    )


@mapping_any_number()
def test_blocks_with_variable_taps_and_a_coupler_have_the_plain_derivatives():
    net = feeder()
    net.line["max_loading_percent"] = 80.0
    pp.create_switch(net, 2, pp.create_bus(net, net.bus.vn_kv[2]), "b", z_ohm=1e-6)
    network = Network(net, "trafo.tap_pos")
    builder = NonlinearBuilder()
    tap = builder.add_variables("tap", 1)
    first = network.block(builder, "first", tap)
    second = network.block(builder, "second", tap * tap, elastic=True)
    builder.add_rows("own", first.read(network.import_mw) * second.read(network.import_mw))
    program = builder.build(first.read(network.import_mw) ** 2 + second.violation)
    assert len(program.variables[first.name(STIFF_BRANCHES)]) == 2

    rng = np.random.default_rng(1)
    x = program.point(first.start(np.zeros(1)) | second.start(np.zeros(1)))
    assert_plain_derivatives(program, x + rng.normal(0, 0.05, len(x)), np.empty(0), rng)
