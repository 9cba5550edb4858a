import copy
import tracemalloc

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gridmeta as gm
from networks import by_runpp, empty, feeder, line, random_network, with_tap_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def assert_agrees(net, inputs, scenario, flows=None, **options):
    """Every result of one scenario equals runpp's."""
    flows = flows or gm.BatchPowerFlow(net, **options).run(inputs)
    changed = copy.deepcopy(net)
    for key, values in inputs.items():
        table, column = key.split(".")
        changed[table][column] = np.asarray(values, float)[scenario]
    solved = by_runpp(changed, **options)
    assert flows.converged[scenario]
    assert_allclose(flows.vm_pu[scenario], solved.res_bus.vm_pu.loc[net.bus.index], atol=1e-7, rtol=0)
    assert_allclose(flows.va_degree[scenario], solved.res_bus.va_degree.loc[net.bus.index], atol=5e-6, rtol=0)
    for key in flows.keys():  # noqa: SIM118
        table, column = key.split(".")
        expected = solved[f"res_{table}"][column].reindex(net[table].index).to_numpy(float)
        assert_allclose(np.nan_to_num(flows[key][scenario]), np.nan_to_num(expected), atol=2e-4, err_msg=key)
    losses = sum(solved[f"res_{t}"].pl_mw.sum() for t in ("line", "trafo", "trafo3w", "impedance", "dcline"))
    assert flows.losses_mw[scenario] == pytest.approx(losses, abs=1e-5)


def varied_loads(net, count, spread=0.05):
    factor = np.random.default_rng(1).uniform(1 - spread, 1 + spread, (count, len(net.load)))
    return {f"load.{column}": net.load[column].to_numpy() * factor for column in ("p_mw", "q_mvar")}


@pytest.mark.parametrize(
    "name", ["example_multivoltage", "mv_oberrhein", "create_cigre_network_mv", "case300", "case1354pegase"]
)
def test_public_networks_agree_with_runpp(name):
    net = getattr(pn, name)()
    assert_agrees(net, varied_loads(net, 11, 0.02), 10)
    ours, theirs = gm.load_flow(net).net.res_bus, by_runpp(net).res_bus
    assert_allclose(ours.vm_pu, theirs.vm_pu, atol=1e-8, rtol=0)
    assert_allclose(ours.va_degree, theirs.va_degree, atol=1e-6, rtol=0)


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_random_networks_with_every_input_changed_agree_with_runpp(seed):
    net, rng = random_network(seed), np.random.default_rng(seed)
    set_pu = rng.uniform(1.0, 1.02, (3, 1))
    inputs = varied_loads(net, 3, 0.3) | {
        "trafo.tap_pos": rng.uniform(-3, 4, (3, 2)),
        "trafo3w.tap_pos": rng.integers(-3, 4, (3, 1)),
        "shunt.step": rng.integers(0, 5, (3, 1)),
        "gen.p_mw": rng.uniform(0, 3, (3, 2)),
        "gen.vm_pu": np.tile(set_pu, 2),
        "dcline.vm_to_pu": set_pu,
        "dcline.p_mw": rng.uniform(-2, 2, (3, 1)),
        "ext_grid.vm_pu": rng.uniform(1.0, 1.03, (3, 1)),
        "ext_grid.va_degree": rng.uniform(-170, 170, (3, 1)),
        "sgen.scaling": rng.uniform(0, 2, (3, 1)),
        "storage.p_mw": rng.uniform(-1, 1, (3, 1)),
        "ward.qs_mvar": rng.uniform(-1, 1, (3, 1)),
    }
    assert_agrees(net, inputs, 2)
    assert_allclose(gm.load_flow(net).net.res_bus.vm_pu, by_runpp(net).res_bus.vm_pu, atol=1e-8)


def test_reactive_limits_pin_generators_as_runpp_does():
    net = pn.case118()
    inputs = varied_loads(net, 3, 0.2)
    assert_agrees(net, inputs, 1, enforce_q_lims=True)
    free, held = (gm.BatchPowerFlow(net, enforce_q_lims=q).run(inputs).vm_pu for q in (False, True))
    assert np.abs(free - held).max() > 1e-3


def test_isolated_parts_are_reported_and_come_out_as_nan():
    net = feeder()
    net.line.loc[1, "in_service"] = False
    with pytest.warns(UserWarning, match="load 1: in service but cut off"):
        flows = gm.BatchPowerFlow(net).run()
    assert np.isnan(flows.vm_pu[0]).tolist() == [False, False, False, True]
    assert_agrees(net, {}, 0, flows)


def test_stored_power_flow_options_count():
    net = feeder()
    pp.set_user_pf_options(net, trafo_model="pi", trafo_loading="power", calculate_voltage_angles=False)
    assert_agrees(net, varied_loads(net, 1), 0)


def test_tabulated_taps_take_only_their_positions():
    net = with_tap_table(feeder(), [0])
    assert_agrees(net, {"trafo.tap_pos": [[-2], [1]]}, 1)
    with pytest.raises(gm.InputError, match=r"scenario 1: trafo 0 has no position 0\.5"):
        gm.BatchPowerFlow(net).run({"trafo.tap_pos": [[1], [0.5]]})


def test_transformers_sharing_a_table_keep_their_own_positions():
    net = feeder()
    pp.create_transformer(net, 0, pp.create_bus(net, 20.0), "25 MVA 110/20 kV")
    together = gm.BatchPowerFlow(with_tap_table(net, [0, 1])).run({"trafo.tap_pos": [[-1, 1]]}).vm_pu[0]
    for position, bus in ((-1, 1), (1, 4)):
        net.trafo["tap_pos"] = position
        assert together[bus] == pytest.approx(by_runpp(net).res_bus.vm_pu[bus], abs=1e-8)


def test_a_diverging_scenario_leaves_its_neighbours_bit_for_bit_alone():
    net = gm.cases.ieee30()
    inputs, batch = varied_loads(net, 20), gm.BatchPowerFlow(net)
    alone = batch.run(inputs)
    for row, factor in ((3, 50.0), (9, np.nan), (10, np.inf), (12, 2.2)):
        inputs["load.p_mw"][row] *= factor
    mixed, same = batch.run(inputs), np.setdiff1d(range(20), [3, 9, 10, 12])
    assert np.flatnonzero(~mixed.converged).tolist() == [3, 9, 10]
    assert np.isnan(mixed.vm_pu[3]).all() and np.isnan(mixed.losses_mw[3])
    assert_array_equal(mixed.vm_pu[same], alone.vm_pu[same])
    assert_agrees(net, inputs, 12, mixed)


def test_a_scenarios_result_does_not_depend_on_how_long_its_neighbours_take():
    batch = gm.BatchPowerFlow(gm.cases.ieee30())
    taps = np.array([[-1.7, -2.4, -5.4, -2.5], [8, -8, 8, -8]])
    assert_array_equal(
        batch.run({"trafo.tap_pos": taps}).vm_pu[0], batch.run({"trafo.tap_pos": taps[:1]}).vm_pu[0]
    )


def test_a_zero_pivot_falls_back_to_pivoting():
    """At each inner bus a series capacitor cancels a reactor, so every order of elimination meets a zero."""
    net = empty(100.0)
    pp.create_buses(net, 3, 110.0)
    pp.create_ext_grid(net, 0)
    for a, b, x_pu in ((0, 1, 0.1), (1, 2, -0.1), (2, 0, 0.1)):
        pp.create_impedance(net, a, b, 0.0, x_pu, 100.0)
    pp.create_load(net, 1, 0.0, 10.0)
    assert_agrees(net, {"load.q_mvar": [[20.0]]}, 0)


def test_threads_change_nothing():
    net = gm.cases.ieee30()
    inputs = varied_loads(net, 5000)
    one, two = (gm.BatchPowerFlow(net, threads=n).run(inputs) for n in (1, 2))
    assert_array_equal(one.va_degree, two.va_degree)


def test_working_memory_does_not_grow_with_the_batch():
    net = gm.cases.ieee30()
    batch, extra = gm.BatchPowerFlow(net, threads=1), []
    for count in (5000, 5000, 50000):
        inputs = varied_loads(net, count)
        tracemalloc.start()
        flows = batch.run(inputs)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        extra.append(peak - kept)
        assert flows.converged.all()
    assert extra[2] < 1.1 * extra[1]


def test_a_single_bus_and_an_empty_batch():
    net = empty()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4))
    pp.create_load(net, 0, 0.1)
    batch = gm.BatchPowerFlow(net)
    assert_allclose(batch.run({"load.p_mw": [[0.2], [0.3]]})["ext_grid.p_mw"], [[0.2], [0.3]])
    assert batch.run({"load.p_mw": np.empty((0, 1))}).vm_pu.shape == (0, 1)
    assert gm.load_flow(net).net.res_ext_grid.p_mw[0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"load.p_mv": [[1, 1]]}, "Did you mean 'load.p_mw'"),
        ({"load.p_mw": [1, 1]}, r"Give shape \(n, 2\)"),
        ({"load.p_mw": [["a", 1]]}, "no array of numbers"),
        ({"load.p_mw": [[1, 1]], "load.q_mvar": [[1, 1]] * 2}, "differ in their number of rows"),
        ({"gen.vm_pu": [[1.0, 1.01]]}, "machines at bus 3 have different voltage set points"),
        ([1, 2], "Give a dict"),
    ],
)
def test_bad_inputs_are_named(inputs, message):
    net = feeder()
    pp.create_gens(net, [3, 3], 1.0)
    with pytest.raises(gm.InputError, match=message):
        gm.BatchPowerFlow(net).run(inputs)


def _set(table, column, value):
    def change(net):
        net[table][column] = [value, *net[table][column].iloc[1:]]

    return change


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (_set("line", "x_ohm_per_km", np.nan), "line 0: x_ohm_per_km is missing"),
        (_set("line", "length_km", 0.0), "line 0: length_km must be a number above 0"),
        (_set("load", "p_mw", "1,5"), "load 0: p_mw is '1,5'"),
        (_set("load", "bus", 77), "load 0: bus is not in net.bus"),
        (_set("trafo", "vkr_percent", 50.0), "trafo 0: vkr_percent exceeds"),
        (_set("ext_grid", "in_service", False), "no slack"),
        (lambda net: pp.create_svc(net, 2, 1, -10, 1.0, 140, name="S1"), r"svc 0 \(S1\): FACTS"),
        (lambda net: pp.set_user_pf_options(net, distributed_slack=True), "distributed_slack"),
        (lambda net: pp.create_gens(net, [2, 2], 1.0, [1.0, 1.02]), "different setpoints"),
        (
            lambda net: _set("trafo", "tap_pos", 7)(with_tap_table(net, [0])),
            "trafo 0: .* no row for its tap_pos",
        ),
        (lambda net: net.line.drop(columns="r_ohm_per_km", inplace=True), "r_ohm_per_km is missing"),
    ],
)
def test_bad_nets_are_refused_by_element(spoil, message):
    net = feeder()
    spoil(net)
    with pytest.raises(gm.InputError, match=message):
        gm.BatchPowerFlow(net)


def test_zip_loads_that_runpp_averages_are_reported():
    net = feeder()
    line(net, 1, 3)
    pp.create_load(net, 3, 0.001, const_z_p_percent=100)
    with pytest.warns(UserWarning, match="load 1, load 2: like runpp"):
        flows = gm.BatchPowerFlow(net).run()
    assert_agrees(net, {}, 0, flows)
