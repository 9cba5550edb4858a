"""What MATPOWER itself sees: the matrices, without the stored net."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandapower.control import create_q_capability_characteristics_object
from pandapower.converter.matpower import from_mpc

import gridmeta as gm
from gridmeta._grid.network.empty import empty_network
from matpower_reference import VA, VM, power_flow_error, ybus
from networks import by_runpp, feeder, line, random_network, two_islands
from reader_samples import matpower_case, matpower_text, saved
from written_cases import matrices, read_matrices_alone, written

# The columns, from 0.
RATE_A = 5
BR_STATUS = 10
ANGLE_LIMITS = slice(11, 13)
CAPABILITY = slice(10, 16)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("written") / "case.m"


def expressible_network(seed):
    """A random net without the two things that change MATPOWER's power flow."""
    net = random_network(seed)
    net.impedance[["rtf_pu", "xtf_pu"]] = net.impedance[["rft_pu", "xft_pu"]].to_numpy()
    net.load[[column for column in net.load if column.startswith("const_")]] = 0.0
    return net


def assert_same_voltages(net, back):
    """Compare the buses that the case has; each has its name, which is its index."""
    named = back.res_bus.set_axis(back.bus.name)
    expected = net.res_bus.set_axis(net.bus.index.astype(str))
    shared = expected.index.intersection(named.index)
    assert len(shared) >= len(net.bus) - 1
    columns = ["vm_pu", "va_degree"]
    assert_allclose(named.loc[shared, columns], expected.loc[shared, columns], atol=1e-7)


@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_the_matrices_have_runpps_power_flow(path, seed):
    net = expressible_network(seed)
    net.sgen["controllable"] = True
    net.storage["controllable"] = bool(seed % 2)
    written(net, path)
    assert_same_voltages(by_runpp(net), by_runpp(read_matrices_alone(path)))


@settings(max_examples=4)
@given(st.integers(0, 10_000))
def test_solved_voltages_satisfy_matpowers_equations(path, seed):
    net = expressible_network(seed)
    net.dcline["in_service"] = False
    written(by_runpp(net), path)
    case = matrices(path)
    voltages = case["bus"][:, VM] * np.exp(1j * np.radians(case["bus"][:, VA]))
    assert power_flow_error(case, voltages) < 1e-7


def test_an_unsolved_net_starts_behind_its_phase_shift(path):
    assert written(feeder(), path) == ""
    assert_allclose(matrices(path)["bus"][:, VA], [0, -150, -150, -150])


def test_a_case_keeps_its_numbers_through_reading_and_writing(path):
    case = matpower_case()
    case["branch"][3, 9] = 150
    written(gm.read_network(saved(path.parent, "given.m", matpower_text(case))), path)
    again = matrices(path)
    assert_allclose(ybus(again).toarray(), ybus(case).toarray(), atol=1e-11)
    assert_allclose(again["bus"][:4, [0, 1, 2, 3, 11, 12]], case["bus"][:4, [0, 1, 2, 3, 11, 12]])
    assert_allclose(again["gen"][:, [0, 3, 4, 7, 8, 9]], case["gen"][:, [0, 3, 4, 7, 8, 9]])
    assert_allclose(again["gencost"], case["gencost"][:, :7])
    assert sorted(again["branch"][:, RATE_A]) == sorted(case["branch"][:, RATE_A])
    assert again["branch"][:, BR_STATUS].tolist() == [1, 0, 0, 1, 1, 1, 1]
    assert again["branch"][0, ANGLE_LIMITS].tolist() == [-20, 30]
    assert again["branch"][-1, 9] == pytest.approx(150)


def market():
    """A meshed net in which a rating, an angle, a fixed voltage and every kind of cost decide the optimum."""
    net = empty_network(sn_mva=100.0)
    pp.create_buses(net, 4, 110.0, min_vm_pu=0.95, max_vm_pu=1.05)
    line(net, 0, 1, 30.0, max_s_mva=25.0)
    line(net, 1, 2, 30.0)
    line(net, 0, 2, 60.0, max_angle_degree=1.2)
    pp.create_switch(net, 2, 3, "b")
    pp.create_ext_grid(net, 0, 1.01, min_p_mw=0.0, max_p_mw=200.0)
    pp.create_poly_cost(net, 0, "ext_grid", 10.0, cq2_eur_per_mvar2=0.1)
    pp.create_gen(net, 1, 5.0, scaling=0.5, min_p_mw=2.0, max_p_mw=80.0, min_q_mvar=-20.0, max_q_mvar=20.0)
    pp.create_pwl_cost(net, 0, "gen", [[2, 20, 20.0], [20, 80, 35.0]])
    pp.create_load(net, 3, 50.0, 10.0)

    box = {"controllable": True, "min_q_mvar": -1.0, "max_q_mvar": 4.0}
    flexible = pp.create_load(net, 2, 10.0, 1.0, min_p_mw=0.0, max_p_mw=30.0, **box)
    pp.create_poly_cost(net, flexible, "load", -60.0, cp2_eur_per_mw2=1.0, cp0_eur=7.0)
    tied = pp.create_load(net, 3, 4.0, 1.0, min_p_mw=0.0, max_p_mw=8.0, **box)
    net.load.loc[tied, "q_mvar_per_mw"] = 0.25
    pp.create_poly_cost(net, tied, "load", -90.0)
    pp.create_storage(net, 3, 0.0, 10.0, min_p_mw=-5.0, max_p_mw=5.0, **box)
    pp.create_pwl_cost(net, 0, "storage", [[-5, -2, -70.0], [-2, 5, -15.0]])
    pp.create_sgen(net, 2, 3.0, 0.5, scaling=0.8)
    pp.create_poly_cost(net, 0, "sgen", 4.0)
    return net


def backward_link():
    net = two_islands(from_bus=3, to_bus=1, p_mw=-5.0)
    pp.create_poly_cost(net, 0, "dcline", -3.0, cp2_eur_per_mw2=1.2)
    return net


@pytest.mark.parametrize("build", [market, two_islands, backward_link])
def test_the_matrices_have_the_same_optimum(path, build):
    written(build(), path)
    expected = gm.dispatch(build(), seed=1)
    found = gm.dispatch(read_matrices_alone(path), seed=1)
    assert expected.feasible and found.feasible
    assert found.objective == pytest.approx(expected.objective, rel=1e-6)


def test_current_limits_become_ratings_and_are_named(path):
    net = feeder()
    net.line["max_loading_percent"] = [80.0, np.nan]
    net.trafo["max_loading_percent"] = 60.0
    assert "line 0: the limit on current" in written(net, path)
    assert_allclose(matrices(path)["branch"][:, RATE_A], [0.8 * np.sqrt(3) * 20 * 0.5, 0, 15])


def test_what_matpower_cannot_see_is_named(path):
    net = random_network(1)
    net.shunt["controllable"] = True
    net.gen["prohibited_zones_mw"] = [None, [(1, 2)]]
    net.sgen["controllable"] = True
    net.sgen["q_mvar_per_mw"] = 0.1
    pp.create_pwl_cost(net, 0, "gen", [[0, 1, 9.0], [1, 2, 5.0]])
    pp.create_poly_cost(net, 0, "gen", 1.0, cp2_eur_per_mw2=1.0, check=False)
    for _ in range(2):
        line(net, *net.bus.index[:2], in_service=False)
    net.line.loc[net.line.index[-1], "x_ohm_per_km"] = np.nan
    warning = written(net, path)
    for words in [
        "shunt 0: the step is fixed",
        "gen 1: the prohibited zones",
        "sgen 0: Q is not tied",
        "gen 0: the piecewise cost is not convex",
        "gen 0: the sum of a quadratic",
        "load 8: the power does not depend",
        "impedance 0: both directions",
        "dcline 0: it counts only after",
        f"- line {net.line.index[-1]}: left out",
    ]:
        assert words in warning
    assert (matrices(path)["branch"][:, BR_STATUS] == 0).sum() == 1


@pytest.mark.parametrize(
    ("q_max_mvar", "columns", "is_exact"),
    [([30, 30, 10], [0, 100, -40, 50, -20, 10], True), ([30, 25, 10], [0, 100, -40, 30, -20, 10], False)],
)
def test_a_capability_curve_is_exact_or_narrowed(path, q_max_mvar, columns, is_exact):
    net = feeder()
    pp.create_gen(net, 3, 1.0, min_p_mw=0.0, max_p_mw=100.0, id_q_capability_characteristic=0)
    net.gen["curve_style"] = "straightLineYValues"
    points = {"p_mw": [0, 50, 100], "q_min_mvar": [-40, -30, -20], "q_max_mvar": q_max_mvar}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    create_q_capability_characteristics_object(net)
    assert ("narrowed" not in written(net, path)) == is_exact
    gen = matrices(path)["gen"][1]
    assert_allclose(gen[CAPABILITY], columns)
    assert gen[3:5].tolist() == [30, -40]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_pandapowers_converter_reads_the_case(path, suffix):
    if suffix == ".m":
        pytest.importorskip("matpowercaseframes")
    net = by_runpp(gm.cases.ieee30())
    written(net, path.with_suffix(suffix))
    back = by_runpp(from_mpc(str(path.with_suffix(suffix))))
    assert_allclose(back.res_bus.vm_pu, net.res_bus.vm_pu, atol=1e-8)
    assert_allclose(back.poly_cost.cp2_eur_per_mw2, net.poly_cost.cp2_eur_per_mw2)


def test_a_single_bus_with_a_slack_gen(path):
    net = empty_network()
    pp.create_bus(net, 20.0)
    pp.create_gen(net, 0, 0.0, 1.03, slack=True)
    pp.create_load(net, 0, 2.0)
    written(net, path)
    assert gm.read_network(path).gen.slack[0]
    assert read_matrices_alone(path).ext_grid.vm_pu[0] == 1.03


def test_a_part_without_supply_is_kept_out_of_service(path):
    net = feeder()
    net.trafo["in_service"] = False
    written(net, path)
    back = read_matrices_alone(path)
    assert back.bus.in_service.tolist() == [True, False, False, False]
    assert back.trafo.shift_degree[0] == 150
    assert_allclose(back.line.x_ohm_per_km, net.line.x_ohm_per_km * net.line.length_km)
