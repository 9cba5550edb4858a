import json
import sys

import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import gridmeta as gm
from networks import by_runpp, feeder
from reader_samples import saved

TAP_CLASS = {"_module": DiscreteTapControl.__module__, "_class": "DiscreteTapControl"}
# Under the names that pandapower 2.1 gave them.
TAP_ATTRIBUTES = {
    "index": 0,
    "initial_powerflow": True,
    "tid": 0,
    "trafotable": "trafo",
    "side": "lv",
    "u_lower": 1.02,
    "u_upper": 1.04,
}


def as_in_2_1(kind, attributes):
    content = kind | {"_init": {"tid": 0}, "has_net": True, "_state": attributes | {"_init": {}, "tol": 1e-3}}
    return kind | {"_object": json.dumps(content)}


def old_file(folder, cells):
    """Save the feeder as of pandapower 2.1, with these controllers."""
    net = feeder()
    net.trafo["tap_phase_shifter"] = False
    content = json.loads(pp.to_json(net))
    rows = {
        "columns": ["controller", "in_service", "order", "level", "recycle"],
        "index": list(range(len(cells))),
        "data": [[cell, True, 0.0, 0, False] for cell in cells],
    }
    tables = content["_object"]
    tables["controller"] |= {"_object": json.dumps(rows), "dtype": {"controller": "object"}}
    tables["version"] = "2.1.0"
    del tables["format_version"]
    return saved(folder, "old.json", json.dumps(content))


@pytest.mark.parametrize("is_nested", [True, False])
def test_a_controller_of_pandapower_2_1_runs(tmp_path, is_nested):
    cell = as_in_2_1(TAP_CLASS, TAP_ATTRIBUTES)
    net = gm.read_network(old_file(tmp_path, [cell if is_nested else json.loads(cell["_object"])]))
    assert not 1.02 < by_runpp(net).res_bus.vm_pu[1] < 1.04
    assert 1.02 < by_runpp(net, run_control=True).res_bus.vm_pu[1] < 1.04


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        (as_in_2_1(TAP_CLASS | {"_class": "Gone"}, {}), "needs code that this version"),
        (TAP_CLASS | {"_object": "{"}, "is damaged"),
        ("DiscreteTapControl of trafo 0", "was not saved as a controller"),
        (None, "was not saved as a controller"),
    ],
)
def test_a_controller_that_cannot_be_restored_costs_only_itself(tmp_path, cell, reason):
    with pytest.warns(UserWarning, match=f"controller 0 {reason}"):
        net = gm.read_network(old_file(tmp_path, [cell, as_in_2_1(TAP_CLASS, TAP_ATTRIBUTES)]))
    assert net.controller.index.tolist() == [1]


FOREIGN = {"_module": "own_control", "_class": "Own"}


@pytest.mark.parametrize(
    "cell", [as_in_2_1(FOREIGN, {}), as_in_2_1(TAP_CLASS, {"source": FOREIGN | {"_state": {}}})]
)
def test_an_old_controller_of_foreign_code_is_refused_and_not_imported(tmp_path, monkeypatch, cell):
    saved(tmp_path, "own_control.py", "class Own: pass")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(gm.InputError, match="Python object own_control"):
        gm.read_network(old_file(tmp_path, [cell]))
    assert "own_control" not in sys.modules
