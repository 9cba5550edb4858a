import numpy as np
import pandapower as pp
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gridmeta as gm
from networks import by_runpp
from reader_samples import matpower_text, saved

# PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX
SLOPED = [20, 60, -50, 50, -30, 30]
FLAT = [0, 100, -15, 15, -15, 15]
NONE = [0] * 6


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("capability")


def read(folder, curve=NONE, slack_curve=NONE, bus_types=(3, 2), slack_degree=0, max_p_mw=100):
    """A slack, and at the load a machine of 80 MW within -40 to 40 Mvar that cannot hold its voltage."""
    rows = {
        "bus": [
            [1, bus_types[0], 0, 0, 0, 0, 1, 1, slack_degree, 110, 1, 1.1, 0.9],
            [2, bus_types[1], 120, 90, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
        ],
        "gen": [
            [1, 0, 0, 200, -200, 1, 100, 1, 100, 0, *slack_curve],
            [2, 80, 35, 40, -40, 1, 100, 1, max_p_mw, 0, *curve],
        ],
        "branch": [[1, 2, 0.01, 0.05, 0, 0, 0, 0, 0, 0, 1]],
        "gencost": [[2, 0, 0, 2, 50, 0], [2, 0, 0, 2, 10, 0]],
    }
    return gm.read_network(saved(folder, "case.m", matpower_text({"baseMVA": 100} | rows)))


def test_points_lie_at_the_ends_and_where_a_line_meets_the_box(folder):
    points = read(folder, SLOPED).q_capability_curve_table
    assert_allclose(
        points[["p_mw", "q_min_mvar", "q_max_mvar"]], [[0, -40, 40], [40, -40, 40], [100, -10, 10]]
    )


@pytest.mark.parametrize("bus_type", [1, 2])
@pytest.mark.parametrize(("curve", "q_mvar"), [(SLOPED, 20), (FLAT, 15)])
def test_runpp_honours_the_curve(folder, curve, q_mvar, bus_type):
    if bus_type == 1 and pp.__version__.startswith(("3.2.", "3.3.")):
        pytest.skip("The machine is an sgen, whose reactive power runpp limits only from pandapower 3.4 on.")
    net = by_runpp(read(folder, curve, bus_types=(3, bus_type)), enforce_q_lims=True)
    # The line brings what the machine leaves of the load's 90 Mvar.
    assert net.res_line.q_to_mvar[0] == pytest.approx(q_mvar - 90)


@settings(max_examples=10)
@given(st.integers(0, 10_000))
def test_the_region_is_matpowers(folder, seed):
    rng = np.random.default_rng(seed)
    first_mw, second_mw = rng.permutation([rng.uniform(0, 40), rng.uniform(60, 120)])
    bottom = rng.uniform(-60, 0, 2)
    top = rng.uniform(0, 60, 2)
    net = read(folder, [first_mw, second_mw, bottom[0], top[0], bottom[1], top[1]])
    assume(net.gen.reactive_capability_curve[0])

    p_mw = np.linspace(0, 100, 201)
    share = (p_mw - first_mw) / (second_mw - first_mw)
    q_min_mvar = np.maximum(-40, bottom[0] + share * (bottom[1] - bottom[0]))
    q_max_mvar = np.minimum(40, top[0] + share * (top[1] - top[0]))
    allowed = (p_mw >= net.gen.min_p_mw[0]) & (p_mw <= net.gen.max_p_mw[0])
    assert (allowed == (q_min_mvar <= q_max_mvar)).all()
    curve = net.q_capability_characteristic.loc[net.gen.id_q_capability_characteristic[0]]
    assert_allclose(curve.q_min_characteristic(p_mw[allowed]), q_min_mvar[allowed], atol=1e-9)
    assert_allclose(curve.q_max_characteristic(p_mw[allowed]), q_max_mvar[allowed], atol=1e-9)


def test_power_ends_where_the_lines_meet(folder):
    assert read(folder, SLOPED, max_p_mw=np.inf).gen.max_p_mw[0] == 120


def test_a_curve_outside_the_box_changes_nothing(folder):
    assert "q_capability_curve_table" not in read(folder, [0, 100, -90, 90, -40, 40])


def test_a_curve_of_zeros_is_none(folder):
    with pytest.warns(UserWarning, match="row 2: PC1 and PC2 are given"):
        assert read(folder, [0, 100, 0, 0, 0, 0]).gen.max_q_mvar[0] == 40


def test_a_slack_keeps_its_curve(folder):
    assert read(folder, slack_curve=FLAT).ext_grid.max_q_mvar[0] == 15
    with pytest.warns(UserWarning, match="angles count from 0"):
        net = read(folder, slack_curve=SLOPED, slack_degree=10)
    assert net.ext_grid.empty
    assert net.gen.slack.tolist() == net.gen.reactive_capability_curve.tolist() == [True, False]
    assert net.bus.init_va_degree.tolist() == [0, -10]
    assert net.poly_cost.element.tolist() == [0, 1]
    assert_allclose(by_runpp(net).res_bus.p_mw, by_runpp(read(folder)).res_bus.p_mw)


def test_a_slack_that_needs_its_angle_says_what_it_loses(folder):
    with pytest.warns(UserWarning, match="row 1: the slope of the capability curve is left out"):
        net = read(folder, slack_curve=SLOPED, bus_types=(3, 3), slack_degree=2)
    assert net.ext_grid.va_degree.tolist() == [2, 0]


def test_the_curve_survives_saving(folder):
    net = read(folder, SLOPED)
    gm.load_flow(net).save(folder / "result.json")
    pp.to_json(net, folder / "net.json")
    for back in (gm.load_result(folder / "result.json").net, gm.read_network(folder / "net.json")):
        assert by_runpp(back, enforce_q_lims=True).res_gen.q_mvar[0] == pytest.approx(20)
