import json

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from gridmeta._cli.main import main
from gridmeta._grid.network.model import Grid
from gridmeta._loadflow.given_start import given_start
from networks import by_runpp, feeder, generator_network, random_network

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def test_every_form_of_voltages_gives_the_same_start():
    solved = by_runpp(random_network(2), max_iteration=50)
    grid = Grid(solved)
    table = solved.res_bus
    voltage = (table.vm_pu * np.exp(1j * np.radians(table.va_degree))).loc[solved.bus.index]
    forms = [
        "results",
        solved,
        gm.load_flow(solved),
        table[::-1],
        voltage[::-1],
        dict(voltage),
        voltage.to_numpy(),
    ]
    for init in [*forms, voltage * np.exp(0.7j)]:
        start = given_start(grid, init)
        assert_allclose(start[grid.node_of_bus], voltage, atol=1e-7)
        assert np.abs(np.abs(start) - 1).max() < 0.2  # the inner points too


@pytest.mark.parametrize("init", ["flat", "dc", [1.0, 0.99, 0.98, 0.97], {3: 0.95}])
def test_a_rough_start_follows_the_phase_shift(init):
    result = gm.load_flow(feeder(150.0), init=init)
    assert result.feasible and not result.notes
    assert result.stages["stage"].tolist() == ["newton from init"]
    assert_allclose(result.net.res_bus, by_runpp(feeder(150.0)).res_bus, atol=1e-7)


def test_results_that_the_net_lacks_get_a_note():
    with pytest.warns(UserWarning, match="no results to start from"):
        assert gm.load_flow(feeder(), init="results").feasible


@pytest.mark.parametrize(
    ("init", "message"),
    [
        ("flatt", "Did you mean 'flat'"),
        ([1.0, 1.0], "4 buses"),
        (None, "4 buses"),
        ({9: 1.0}, "buses that the net lacks: 9"),
        ([1.0, 0.0, 1.0, 1.0], "bus 1: init must have a finite voltage"),
        ([np.nan] * 4, "no voltage for any bus"),
        (["a"] * 4, "other than numbers"),
        (feeder(), "without results"),
    ],
)
def test_a_start_that_does_not_fit_is_refused(init, message):
    with pytest.raises(gm.InputError, match=message):
        gm.load_flow(feeder(), init=init)


def test_a_named_solver_searches_around_the_start():
    net = gm.cases.three_bus()
    low = gm.load_flow_solutions(net, seed=1, limit=2, max_evals=512)[1]
    with pytest.warns(UserWarning, match="low-voltage solution"):
        result = gm.load_flow(net, "lshade", init=low, seed=1, max_evals=3000, polish=True)
    assert result.feasible and result.figures["min_vm_pu"] < 0.3


def test_the_command_takes_a_start_and_distributes_the_slack(tmp_path, capsys):
    net = generator_network(1)
    expected = by_runpp(net, distributed_slack=True)
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.to_json(expected, str(tmp_path / "solved.json"))
    flags = ["--distributed-slack", "--init", str(tmp_path / "solved.json"), "--json"]
    assert main(["loadflow", str(tmp_path / "net.json"), *flags]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["figures"]["losses_mw"] == pytest.approx(expected.res_line.pl_mw.sum())
    assert printed["stages"][0]["stage"] == "newton from init"
