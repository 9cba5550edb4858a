import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl

import gridmeta as gm
from networks import by_runpp, feeder, random_network, two_islands
from written_cases import read_matrices_alone, written

SUFFIXES = [".m", ".mat", ".json"]
NAMES = ["007", "O'Neil % ]; }", "Süd\nmpc.baseMVA = 1;", "1e5"]


def assert_same_tables(net, other):
    for name, table in net.items():
        if isinstance(table, pd.DataFrame) and len(table) and not name.startswith("_"):
            blank_alike = [each.astype(object).where(each.notna(), None) for each in (table, other[name])]
            pd.testing.assert_frame_equal(*blank_alike, check_index_type=False, rtol=1e-12, obj=name)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_same_net_comes_back_and_the_given_one_is_unchanged(tmp_path, suffix):
    net = by_runpp(random_network(3))
    net.line["max_loading_percent"] = 80.0
    net.gen["prohibited_zones_mw"] = [[[1.0, 1.5]], None]
    pp.create_pwl_cost(net, 0, "storage", [[-1, 0, 5.0], [0, 1, 9.0]])
    before = copy.deepcopy(net)
    written(net, tmp_path / f"net{suffix}")
    assert set(net) == set(before)
    assert_same_tables(before, net)

    back = gm.read_network(tmp_path / f"net{suffix}")
    assert_same_tables(net, back)
    pd.testing.assert_frame_equal(by_runpp(back).res_bus, net.res_bus, atol=1e-9)


@pytest.mark.parametrize(
    ("variant", "suffix", "unseen"),
    [
        ({}, ".json", ""),
        ({"discrete": True}, ".m", "the tap is fixed"),
        ({"valve_point": True}, ".mat", "no valve points"),
    ],
)
def test_dispatch_finds_the_same_optimum(tmp_path, variant, suffix, unseen):
    net = gm.cases.ieee30(**variant)
    assert unseen in written(net, tmp_path / f"net{suffix}")
    back = gm.read_network(tmp_path / f"net{suffix}")
    assert gm.dispatch(back, seed=1).objective == pytest.approx(gm.dispatch(net, seed=1).objective, rel=1e-7)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_names_stay_text(tmp_path, suffix):
    net = feeder()
    net.bus["name"] = NAMES
    net.load["name"] = ["1", "02"]
    path = tmp_path / f"1 odd-name{suffix}"
    written(net, path)
    back = gm.read_network(path)
    assert back.bus.name.tolist() == NAMES
    assert back.load.name.tolist() == ["1", "02"]
    if suffix == ".m":
        assert path.read_text(encoding="utf-8").startswith("function mpc = case_1_odd_name\n")
        assert read_matrices_alone(path).bus.name.tolist() == [name.replace("\n", " ") for name in NAMES]


def test_a_dcline_without_a_lower_limit_may_still_run_backwards(tmp_path):
    net = two_islands(min_p_mw=-np.inf)
    gm.write_network(net, tmp_path / "net.json")
    assert gm.read_network(tmp_path / "net.json").dcline.min_p_mw[0] <= -1e9
    assert net.dcline.min_p_mw[0] == -np.inf


class OwnControl(ConstControl):
    pass


def test_a_controller_of_the_users_own_is_named_on_writing_and_on_reading(tmp_path):
    net = feeder()
    OwnControl(net, "load", "p_mw", 0)
    assert "OwnControl" in written(net, tmp_path / "net.json")
    with pytest.raises(gm.InputError, match="OwnControl"):
        gm.read_network(tmp_path / "net.json")
    assert "OwnControl" in written(net, tmp_path / "net.m")
    with pytest.warns(UserWarning, match="controller 0 .*OwnControl"):
        assert gm.read_network(tmp_path / "net.m").controller.empty


def test_a_refusal_leaves_the_old_file(tmp_path):
    path = tmp_path / "net.m"
    path.write_text("old")
    net = feeder()
    pp.create_svc(net, 2, 1.0, -10.0, 1.0, 145.0)
    with pytest.raises(gm.InputError, match="svc 0"):
        gm.write_network(net, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    gm.write_network(net, tmp_path / "net.json")
    assert len(gm.read_network(tmp_path / "net.json").svc) == 1


def test_bad_arguments_are_named(tmp_path):
    with pytest.raises(gm.InputError, match=r"End its name with \.m"):
        gm.write_network(feeder(), tmp_path / "net.xlsx")
    with pytest.raises(gm.InputError, match="not ndarray"):
        gm.write_network(np.ones(2), tmp_path / "net.m")
    with pytest.raises(gm.InputError, match="path of a file"):
        gm.write_network(feeder(), None)
    (tmp_path / "folder.m").mkdir()
    with pytest.raises(gm.InputError, match="Cannot write"):
        gm.write_network(feeder(), tmp_path / "folder.m")
