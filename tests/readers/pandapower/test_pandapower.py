import copy
import json
import pickle
import sys
import zipfile

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl, SplineCharacteristic
from pandapower.io_utils import to_dict_of_dfs
from pandapower.timeseries import DFData

import gridmeta as gm
from gridmeta._readers import network
from gridmeta._readers.common import workbook
from reader_samples import matpower_case, matpower_text, saved

READERS = [gm.read_network, gm.read_profiles, gm.load_result]


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    net = gm.read_network(saved(tmp_path_factory.mktemp("net"), "case.m", matpower_text(matpower_case())))
    net.bus.loc[2, "name"] = "NA"
    net.gen["prohibited_zones_mw"] = [[(10, np.float64(12.5))], None, [[1, 2], [3, 4]]]
    net.gen["committable"] = [True, None, False]
    pp.create_pwl_cost(net, 0, "load", [[0, 10, 5.5], [10, 20, 7]])
    net.trafo[["tap_side", "tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent"]] = (
        "hv",
        0,
        0,
        -2,
        2,
        1.5,
    )
    DiscreteTapControl(net, 0, 0.98, 1.02).checked = np.False_
    ConstControl(net, "load", "p_mw", [0], "day", DFData(pd.DataFrame({"day": [1.0, 2.0]})))
    SplineCharacteristic(net, [0, 1, 2], [0, 1, 4])
    return net


@pytest.fixture(scope="module")
def text(net):
    return pp.to_json(net)


@pytest.fixture(scope="module")
def book(net, tmp_path_factory):
    """What pandapower.to_excel writes, but through openpyxl."""
    path = tmp_path_factory.mktemp("excel") / "net.xlsx"
    with pd.ExcelWriter(path) as writer:
        for name, table in to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    return path


def with_cell(book, folder, sheet, heading, value, row=2):
    cells = openpyxl.load_workbook(book)
    column = next(cell.column for cell in cells[sheet][1] if cell.value == heading)
    cells[sheet].cell(row, column).value = value
    cells.save(folder / "edited.xlsx")
    return folder / "edited.xlsx"


@pytest.mark.parametrize("kind", ["json", "xlsx"])
def test_everything_comes_back(net, text, book, tmp_path, kind):
    back = gm.read_network(book if kind == "xlsx" else saved(tmp_path, "net.JSON", text.encode("utf-16")))
    for table in ("bus", "load", "sgen", "ext_grid", "line", "trafo", "impedance", "poly_cost", "pwl_cost"):
        pd.testing.assert_frame_equal(back[table], net[table], check_dtype=False)
    assert back.sn_mva == 50
    assert list(back.gen.prohibited_zones_mw) == [[[10, 12.5]], None, [[1, 2], [3, 4]]]
    assert list(back.gen.committable) == [True, None, False]
    tap, profile = back.controller.object
    assert (type(tap), tap.vm_lower_pu, tap.checked) == (DiscreteTapControl, 0.98, False)
    assert list(profile.data_source.df.day) == [1, 2]
    assert back.characteristic.object[0](1.5) == pytest.approx(2.25)
    solved = copy.deepcopy(net)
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


def json_with(text, folder, extra):
    content = json.loads(text)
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
def test_foreign_objects_in_json_are_refused_unimported(text, tmp_path, foreign, wrap):
    with pytest.raises(gm.InputError, match="Python object own_controller"):
        gm.read_network(json_with(text, tmp_path, wrap(foreign)))


def test_foreign_objects_in_a_workbook_are_refused_unimported(book, tmp_path, foreign):
    with pytest.raises(gm.InputError, match="sheet 'controller' names the Python object own_controller"):
        gm.read_network(with_cell(book, tmp_path, "controller", "object", json.dumps(foreign)))


def test_a_table_cannot_be_another_file_or_choose_how_it_is_parsed(text, tmp_path):
    other = saved(tmp_path, "other.json", frame_with(1)["_object"])
    for change in ({"_object": str(other)}, {"engine": "pyarrow"}, {"dtype": {"object": "S999999999"}}):
        with pytest.raises(gm.InputError, match="cannot be read as a pandapower network"):
            gm.read_network(json_with(text, tmp_path, frame_with(1) | change))


@pytest.mark.parametrize(
    ("heading", "value", "message"),
    [
        ("x_ohm_per_km", None, "x_ohm_per_km is missing"),
        ("length_km", "2 km", "sheet 'line', index 0, column length_km: cannot read '2 km'"),
        ("in_service", None, "in_service is blank"),
    ],
)
def test_faults_in_a_workbook_are_named(book, tmp_path, heading, value, message):
    with pytest.raises(gm.InputError, match=message):
        gm.read_network(with_cell(book, tmp_path, "line", heading, value))


def test_false_typed_as_text_is_false(book, tmp_path):
    assert not gm.read_network(with_cell(book, tmp_path, "load", "in_service", "FALSE ")).load.in_service[0]


def test_a_limit_headed_in_words_still_counts(book, tmp_path):
    path = with_cell(book, tmp_path, "line", "max_s_mva", "Max S (MVA)", row=1)
    assert gm.read_network(path).line.max_s_mva[0] == 90


def test_net_without_slack_is_refused(net, tmp_path):
    net = copy.deepcopy(net)
    net.ext_grid["in_service"] = False
    with pytest.raises(gm.InputError, match=r"net\.json: The net has no slack"):
        gm.read_network(saved(tmp_path, "net.json", pp.to_json(net)))


@pytest.mark.parametrize("name", ["net.p", "net.json"])
def test_pickles_are_refused(tmp_path, name):
    with pytest.raises(gm.InputError, match="is a pickle"):
        gm.read_network(saved(tmp_path, name, pickle.dumps({"bus": 1})))


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("suffix", [".m", ".mat", ".json", ".xlsx", ".csv", ".toml", ""])
def test_useless_files_are_refused_by_name(text, book, tmp_path, read, suffix):
    contents = [b"", b" \n", b"\xef\xbb\xbf", bytes(range(256)), b"hello", b"[1]", b"{}", b"[" * 5000]
    contents += [text[:5000], book.read_bytes()[:5000], b"\xd0\xcf\x11\xe0", b"\xff\xfea"]
    (tmp_path / f"folder{suffix}").mkdir()
    paths = [saved(tmp_path, f"{number}{suffix}", content) for number, content in enumerate(contents)]
    for path in (*paths, tmp_path / f"missing{suffix}", tmp_path / f"folder{suffix}"):
        with pytest.raises(gm.InputError, match=path.name):
            read(path)


@pytest.mark.parametrize("read", READERS)
def test_oversized_files_are_refused(tmp_path, read):
    with open(tmp_path / "huge.json", "wb") as file:
        file.truncate(10 * network.MAX_NETWORK_MB * 10**6)
    with pytest.raises(gm.InputError, match="larger than the limit"):
        read(tmp_path / "huge.json")


@pytest.mark.parametrize("read", READERS[:2])
def test_workbooks_that_unpack_to_too_much_are_refused(book, tmp_path, monkeypatch, read):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_MB", 1)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2_000_000))
    with pytest.raises(gm.InputError, match="unpacks to more than 1 MB"):
        read(tmp_path / "big.xlsx")
    monkeypatch.setattr(workbook, "MAX_CELLS", 100)
    with pytest.raises(gm.InputError, match="more than 100 cells"):
        read(book)
