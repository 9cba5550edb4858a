import copy
import json
import sys

import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

import gridmeta as gm
from reader_samples import saved


def with_cell(net_workbook, folder, sheet, heading, value, row=2):
    cells = openpyxl.load_workbook(net_workbook)
    column = next(cell.column for cell in cells[sheet][1] if cell.value == heading)
    cells[sheet].cell(row, column).value = value
    cells.save(folder / "edited.xlsx")
    return folder / "edited.xlsx"


@pytest.mark.parametrize("kind", ["json", "xlsx"])
def test_everything_comes_back(sample_net, net_json, net_workbook, tmp_path, kind):
    back = gm.read_network(
        net_workbook if kind == "xlsx" else saved(tmp_path, "net.JSON", net_json.encode("utf-16"))
    )
    for table in ("bus", "load", "sgen", "ext_grid", "line", "trafo", "impedance", "poly_cost", "pwl_cost"):
        pd.testing.assert_frame_equal(back[table], sample_net[table], check_dtype=False)
    assert back.sn_mva == 50
    assert list(back.gen.prohibited_zones_mw) == [[[10, 12.5]], None, [[1, 2], [3, 4]]]
    assert list(back.gen.committable) == [True, None, False]
    tap, profile = back.controller.object
    assert (type(tap), tap.vm_lower_pu, tap.checked) == (DiscreteTapControl, 0.98, False)
    assert list(profile.data_source.df.day) == [1, 2]
    assert back.characteristic.object[0](1.5) == pytest.approx(2.25)
    solved = copy.deepcopy(sample_net)
    for each in (back, solved):
        pp.runpp(each, numba=False, lightsim2grid=False)
    pd.testing.assert_frame_equal(back.res_bus, solved.res_bus)


@pytest.fixture
def foreign(tmp_path, monkeypatch):
    """An object from a module of our own, which no reader may import."""
    saved(tmp_path, "own_controller.py", "class Control: pass\ndef step(): pass")
    monkeypatch.syspath_prepend(tmp_path)
    yield {"_module": "own_controller", "_class": "Control", "_object": "{}"}
    assert "own_controller" not in sys.modules


def frame_with(cell):
    table = json.dumps({"columns": ["object"], "index": [0], "data": [[cell]]})
    return {"_module": "pandas.core.frame", "_class": "DataFrame", "_object": table, "orient": "split"}


def controller_with(value):
    module = "pandapower.control.controller.const_control"
    return {"_module": module, "_class": "ConstControl", "_object": json.dumps({"data_source": value})}


def json_with(net_json, folder, extra):
    content = json.loads(net_json)
    content["_object"]["extra"] = extra
    return saved(folder, "net.json", json.dumps(content))


@pytest.mark.parametrize(
    "wrap",
    [
        lambda value: value,
        lambda value: value | {"_class": "function", "_object": "step"},
        frame_with,
        lambda value: frame_with(controller_with([value])),
        lambda value: {"_module": "numpy", "_class": "array", "_object": [value]},
        lambda value: {
            "_module": "pandapower.auxiliary",
            "_class": "pandapowerNet",
            "_object": json.dumps({"bus": value}),
        },
    ],
)
def test_foreign_objects_in_json_are_refused_unimported(net_json, tmp_path, foreign, wrap):
    with pytest.raises(gm.InputError, match="Python object own_controller"):
        gm.read_network(json_with(net_json, tmp_path, wrap(foreign)))


def test_foreign_objects_in_a_workbook_are_refused_unimported(net_workbook, tmp_path, foreign):
    with pytest.raises(gm.InputError, match="sheet 'controller' names the Python object own_controller"):
        gm.read_network(with_cell(net_workbook, tmp_path, "controller", "object", json.dumps(foreign)))


def test_a_table_cannot_be_another_file_or_choose_how_it_is_parsed(net_json, tmp_path):
    other = saved(tmp_path, "other.json", frame_with(1)["_object"])
    for change in ({"_object": str(other)}, {"engine": "pyarrow"}, {"dtype": {"object": "S999999999"}}):
        with pytest.raises(gm.InputError, match="cannot be read as a pandapower network"):
            gm.read_network(json_with(net_json, tmp_path, frame_with(1) | change))


@pytest.mark.parametrize(
    ("heading", "value", "message"),
    [
        ("x_ohm_per_km", None, "x_ohm_per_km is missing"),
        ("length_km", "2 km", "sheet 'line', index 0, column length_km: cannot read '2 km'"),
        ("in_service", None, "in_service is blank"),
    ],
)
def test_faults_in_a_workbook_are_named(net_workbook, tmp_path, heading, value, message):
    with pytest.raises(gm.InputError, match=message):
        gm.read_network(with_cell(net_workbook, tmp_path, "line", heading, value))


def test_false_typed_as_text_is_false(net_workbook, tmp_path):
    assert not gm.read_network(
        with_cell(net_workbook, tmp_path, "load", "in_service", "FALSE ")
    ).load.in_service[0]


def test_a_limit_headed_in_words_still_counts(net_workbook, tmp_path):
    path = with_cell(net_workbook, tmp_path, "line", "max_s_mva", "Max S (MVA)", row=1)
    assert gm.read_network(path).line.max_s_mva[0] == 90


def test_net_without_slack_is_refused(sample_net, tmp_path):
    net = copy.deepcopy(sample_net)
    net.ext_grid["in_service"] = False
    with pytest.raises(gm.InputError, match=r"net\.json: The net has no slack"):
        gm.read_network(saved(tmp_path, "net.json", pp.to_json(net)))
