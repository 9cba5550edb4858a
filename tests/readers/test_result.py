import dataclasses
import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl

import gridmeta as gm
from reader_samples import saved

STORED = Path(__file__).parents[1] / "data" / "result_format_1.json"


@pytest.fixture(scope="module")
def result():
    problem = gm.Problem(lambda x: x @ x, [-1, -1], [2, 2], inequalities=lambda x: [3 - x[0]])
    return gm.solve(problem, solver="sca", seed=1, max_evals=200)


def round_trip(result, folder):
    result.save(folder / "result.json")
    back = gm.load_result(folder / "result.json")
    for field in dataclasses.fields(result):
        was, now = getattr(result, field.name), getattr(back, field.name)
        if field.name == "details":
            assert list(was) == list(now)
            for title in was:
                assert_same_table(now[title], was[title])
        elif isinstance(was, pd.DataFrame):
            assert_same_table(now, was)
        elif field.name != "net":
            np.testing.assert_equal(now, was)
    assert repr(back) == repr(result)
    return back


def assert_same_table(now, was):
    assert list(now) == list(was)
    if len(was) or len(now):
        pd.testing.assert_frame_equal(now, was, check_exact=True, check_freq=False, check_dtype=False)


def test_a_plain_result_comes_back_whole(result, tmp_path):
    assert len(round_trip(result, tmp_path).violations) == 1


def test_infinite_values_come_back(result, tmp_path):
    history = result.history.assign(objective=np.inf)
    round_trip(dataclasses.replace(result, objective=np.inf, lower_bound=-np.inf, history=history), tmp_path)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2025-10-26 01:00", periods=4, freq="h", tz=zone, name="time")
        for zone in (None, "Europe/Berlin", "UTC+05:30")
    ]
    + [pd.timedelta_range("0h", periods=4, freq="9h", name="time"), pd.Index([0, 0.5, 1, 1.5], name="hour")],
)
def test_a_schedule_keeps_its_times(result, tmp_path, index):
    table = pd.DataFrame({"storage.0.p_mw": [0.1, np.nan, 1 / 3, 2]}, index)
    details = {"empty": pd.DataFrame(columns=["a", "b"]), "units": pd.DataFrame({"name": ["1", None]})}
    round_trip(dataclasses.replace(result, table=table, details=details, lower_bound=1.0, gap=0.1), tmp_path)


class OwnControl(ConstControl):
    pass


def test_the_net_comes_back_without_controllers_of_foreign_code(tmp_path):
    net = gm.cases.three_bus()
    for kind in (OwnControl, ConstControl):
        kind(net, "load", "p_mw", int(kind is OwnControl))
    result = gm.load_flow(net)
    with pytest.warns(UserWarning, match="controller 0 needs code from outside pandapower"):
        back = round_trip(result, tmp_path)
    assert isinstance(back.net, pp.pandapowerNet)
    assert list(back.net.controller.index) == [1]
    pd.testing.assert_frame_equal(back.net.res_bus, result.net.res_bus, rtol=1e-12)
    with pytest.raises(gm.InputError, match="is a saved result"):
        gm.read_network(tmp_path / "result.json")


def test_a_stored_file_of_format_1_still_loads():
    result = gm.load_result(STORED)
    assert result.feasible
    assert result.net.res_bus.vm_pu.min() == pytest.approx(0.981835017)
    assert result.table.index[1] == pd.Timestamp("2025-04-15 01:00", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "has format 2.* update it"),
        ({"feasible": "no"}, "feasible is not of type bool"),
        ({"x": [1]}, "differ in length"),
        ({"history": [3]}, "not a list of rows"),
        ({"net": '{"bus": {"_module": "own", "_class": "Thing", "_object": 1}}'}, "Python object own.Thing"),
    ],
)
def test_newer_and_damaged_files_are_refused(tmp_path, change, message):
    with pytest.raises(gm.InputError, match=message):
        gm.load_result(saved(tmp_path, "result.json", json.dumps(json.loads(STORED.read_text()) | change)))
