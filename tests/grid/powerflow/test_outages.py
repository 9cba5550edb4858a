"""Outages in batches, held to runpp."""

import copy

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from gridmeta._grid.network.empty import empty_network
from gridmeta._grid.network.model import Grid
from gridmeta._grid.powerflow import kernel
from gridmeta._grid.powerflow.engine import Engine
from gridmeta._grid.powerflow.input_map import InputMap
from gridmeta._grid.powerflow.inputs import whole_column
from gridmeta._grid.powerflow.outages import Outages
from gridmeta._grid.powerflow.slots import LinearForms
from networks import assert_agrees, feeder, generator_network, line, random_network, varied_loads

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def single_outages(net, tables=("line", "trafo", "trafo3w", "impedance", "gen")):
    counts = [len(net[table]) for table in tables]
    parts = np.split(~np.eye(sum(counts), dtype=bool), np.cumsum(counts)[:-1], axis=1)
    return {f"{table}.in_service": part for table, part in zip(tables, parts, strict=True)}


def assert_scenarios_agree(net, inputs, scenarios, **options):
    flows = gm.BatchPowerFlow(net, **options).run(inputs)
    for scenario in scenarios:
        changed = copy.deepcopy(net)
        others = {}
        for key, values in inputs.items():
            table, column = key.split(".")
            if column == "in_service":
                changed[table][column] = np.asarray(values, bool)[scenario]
            else:
                others[key] = values
        assert_agrees(changed, others, scenario, flows, **options)
    return flows


def test_every_kind_of_element_goes_out_while_taps_move():
    net = random_network(3)
    inputs = single_outages(net)
    count = len(inputs["line.in_service"])
    rng = np.random.default_rng(0)
    inputs["trafo.tap_pos"] = rng.uniform(-1, 2, (count, 2))
    inputs["trafo3w.tap_pos"] = rng.integers(-1, 3, (count, 1))
    flows = assert_scenarios_agree(net, inputs, range(count))
    assert np.isnan(flows.vm_pu).any()


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_several_outages_at_once_with_limits_and_distributed_slack(seed, enforce_q_lims, distributed_slack):
    net = generator_network(seed)
    net.ext_grid["slack_weight"] = 1.0
    net.load["scaling"] = 0.5
    rng = np.random.default_rng(seed)
    inputs = varied_loads(net, 3, 0.3) | {
        "line.in_service": rng.random((3, 9)) > 0.2,
        "gen.in_service": rng.random((3, 5)) > 0.3,
        "gen.p_mw": rng.uniform(5, 15, (3, 5)),
    }
    inputs["line.in_service"][:, 0] = True  # runpp takes a short cut for a lone slack, and drops its angle
    options = {"enforce_q_lims": enforce_q_lims, "distributed_slack": distributed_slack}
    assert_scenarios_agree(net, inputs, range(3), **options)


def test_a_gen_beside_a_zip_load_goes_out_and_its_neighbour_is_pinned():
    net = generator_network(1, zip_loads=True)
    net.gen.loc[2:3, ["min_q_mvar", "max_q_mvar"]] = [-0.1, 0.1]
    assert_scenarios_agree(net, single_outages(net, ["gen"]), [1, 2], enforce_q_lims=True)


def test_islands_with_slacks_of_their_own_are_solved_unless_the_slack_is_distributed():
    net = feeder(0.0)
    pp.create_ext_grid(net, 3, 1.01, va_degree=-1.0)
    line(net, 1, 2, 6.0)  # parallel to line 0
    inputs = {"line.in_service": [[0, 1, 1], [0, 1, 0], [0, 0, 0]]}
    flows = assert_scenarios_agree(net, inputs, range(3))
    assert np.isnan(flows.vm_pu).sum(axis=1).tolist() == [0, 0, 1]
    shared = assert_scenarios_agree(net, inputs, [0], distributed_slack=True)
    assert shared.converged.tolist() == [True, False, False]


@pytest.mark.parametrize("distributed_slack", [False, True])
def test_gens_that_are_slacks_go_out(distributed_slack):
    net = generator_network(2)
    net.ext_grid["in_service"] = False
    net.gen.loc[[1, 2], "slack"] = True
    inputs = varied_loads(net, 4) | {
        "gen.in_service": [[1, 0, 1, 1, 1], [0, 1, 1, 1, 1], [1, 1, 0, 1, 1], [1, 0, 0, 1, 1]],
        "line.in_service": np.tile(np.arange(9) != 8, (4, 1)),
    }
    flows = assert_scenarios_agree(net, inputs, range(3), distributed_slack=distributed_slack)
    assert not flows.converged[3]
    assert np.isnan(flows.vm_pu[3]).all() and np.isnan(flows.losses_mw[3])


@given(st.integers(0, 10**6))
@settings(max_examples=5)
def test_the_nodes_that_are_cut_off_are_those_that_networkx_cannot_reach(seed):
    grid = Grid(generator_network(seed))
    is_out = np.random.default_rng(seed).random((150, len(grid.ends))) < 0.3
    outages = Outages(grid, len(is_out), {"line": np.nonzero(is_out)})
    for case, lines_out in enumerate(is_out):
        graph = nx.empty_graph(grid.nodes)
        graph.add_edges_from(grid.ends[~lines_out].tolist())
        assert set(np.flatnonzero(~outages.is_cut_off[case])) == nx.node_connected_component(graph, grid.free)


def test_an_xward_keeps_its_slack_weight_until_it_is_cut_off():
    net = feeder()
    pp.create_xward(net, 3, 1.0, 0.3, 0.5, 0.2, 5.0, 60.0, 1.01, slack_weight=2.0)
    pp.create_gen(net, 2, 1.0, slack_weight=1.0)
    flows = assert_scenarios_agree(
        net, {"line.in_service": [[1, 1], [1, 0]], "gen.in_service": [[0], [1]]}, [0], distributed_slack=True
    )
    assert flows["gen.p_mw"][1, 0] - 1.0 == pytest.approx(flows["ext_grid.p_mw"][1, 0])
    assert flows["gen.p_mw"][1, 0] + flows["ext_grid.p_mw"][1, 0] == pytest.approx(3.0 + flows.losses_mw[1])


def test_the_outage_of_a_coupler_leaves_no_trace_of_its_huge_admittance():
    net = generator_network(0)
    pp.create_impedance(net, net.bus.index[3], net.bus.index[6], 0.0, 1e-8, 100.0)
    assert_scenarios_agree(net, {"impedance.in_service": [[0]]}, [0])


def test_an_outage_that_leaves_a_zero_pivot_falls_back_to_pivoting():
    net = empty_network(sn_mva=100.0)
    pp.create_buses(net, 4, 110.0)
    pp.create_ext_grid(net, 0)
    for a, b, x_pu in ((0, 1, 0.1), (1, 2, -0.1), (2, 0, 0.1), (1, 2, 0.3), (2, 3, 0.1)):
        pp.create_impedance(net, a, b, 0.0, x_pu, 100.0)
    pp.create_loads(net, [1, 3], 0.0, [10.0, 5.0])
    pp.create_gen(net, 2, 1.0)
    inputs = {"impedance.in_service": [[1, 1, 1, 0, 0]], "gen.in_service": [[0]]}
    assert_scenarios_agree(net, inputs, [0])


def test_a_scenarios_result_depends_on_no_other():
    net = pn.case118()
    inputs = single_outages(net)
    inputs = {key: np.tile(values, (3, 1)) for key, values in inputs.items()}
    batch = gm.BatchPowerFlow(net, threads=1)
    flows = batch.run(inputs)
    order = np.random.default_rng(0).permutation(len(flows.converged))
    shuffled = gm.BatchPowerFlow(net, threads=2).run({key: values[order] for key, values in inputs.items()})
    assert_array_equal(shuffled.va_degree, flows.va_degree[order])
    assert_array_equal(shuffled["gen.q_mvar"], flows["gen.q_mvar"][order])
    assert_array_equal(batch.run().vm_pu, gm.BatchPowerFlow(net).run().vm_pu)


def test_the_engine_solves_a_population_times_outages():
    net = gm.cases.ieee30()
    grid = Grid(net)
    input_map = InputMap(grid, [whole_column(grid, "gen.p_mw")])
    from_ends = input_map.slots.branch(kernel.FLOW_P, grid.terminals("line").branches[0])
    engine = Engine(input_map, LinearForms.of(from_ends, grid.base_mva))
    outages = Outages.of(grid, [[], [("line", 4)], [("line", 5), ("gen", 1)]])
    x = np.repeat(input_map.present * [[1.0], [1.1]], 3, axis=0)
    p_mw, converged = engine.solve(x, outages=outages[np.tile(range(3), 2)])

    net.gen["p_mw"] = x[5]
    net.line.loc[net.line.index[5], "in_service"] = False
    net.gen.loc[net.gen.index[1], "in_service"] = False
    pp.runpp(net, numba=False, lightsim2grid=False)
    assert converged.all() and p_mw[1, 4] == p_mw[5, 5] == 0
    assert_allclose(p_mw[5], net.res_line.p_from_mw, atol=1e-5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([[1, 0], [1, 1]], "scenario 1: line 1 is out of service in the net"),
        ([[0.5, 0]], "scenario 0: line 0 is neither in nor out"),
        ([[np.nan, 0]], "neither in nor out"),
    ],
)
def test_flags_that_cannot_be_honoured_are_refused(values, message):
    net = feeder()
    net.line.loc[1, "in_service"] = False
    with pytest.raises(gm.InputError, match=message):
        gm.BatchPowerFlow(net).run({"line.in_service": values})
