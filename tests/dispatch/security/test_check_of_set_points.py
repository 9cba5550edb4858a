"""`check`, against a plain runpp of each outage."""

import json

import numpy as np
import pandapower as pp
import pytest

import gridmeta as gm
from gridmeta._cli.main import main
from gridmeta._grid.operation import outage_check
from networks import by_runpp, random_network
from outage_reference import after_outage, largest_excess_pu, ring

pytestmark = pytest.mark.filterwarnings("ignore::gridmeta._core.errors.Note")


def with_spur():
    net = ring()
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 110.0), 1.0, 0.1, 0.4, 9.0, 0.4, index=9)
    pp.create_load(net, 4, 2.5)
    return net


def test_the_objectives_and_the_broken_limits_of_present_set_points():
    net = ring()
    net.gen["prohibited_zones_mw"] = [None, [(5.0, 15.0)]]
    net.gen["p_mw"] = [61.0, 8.0]
    pp.create_shunt(net, 1, q_mvar=-1.0, max_step=3, controllable=True)
    net.shunt["step"] = 1.25
    before = pp.to_json(net)
    result = gm.check(net)
    solved = by_runpp(net)
    p_mw = solved.res_ext_grid.p_mw[0]
    assert result.objective == pytest.approx(
        10 * p_mw + 0.02 * p_mw**2 + 30 * 61 + 33 * 8 + 0.1 * (61**2 + 64)
    )
    assert result.figures["losses_mw"] == pytest.approx(solved.res_line.pl_mw.sum())
    assert result.figures["voltage_deviation_pu"] == pytest.approx(abs(solved.res_bus.vm_pu[1] - 1))
    wanted = {"shunt 0 whole step", "gen 1 prohibited zone 5 to 15 MW", "gen 0 max p_mw"}
    assert not result.feasible and wanted <= set(result.violations.constraint)
    assert pp.to_json(net) == before


def test_a_net_that_diverges_is_not_feasible():
    net = ring()
    net.load["p_mw"] *= 40
    result = gm.check(net, "n-1")
    assert not result.feasible and result.violations.constraint.tolist() == ["power flow converges"]


def test_the_table_has_the_worst_first_and_lists_what_is_cut_off():
    result = gm.check(with_spur(), ["n-1", ("gen", 0)])
    table = result.details["outages"]
    broken = table[table.required & ~table.secure]
    by_hand = [
        largest_excess_pu(after_outage(result.net, *row)) for row in broken[["table", "element"]].values
    ]
    assert len(broken) > 1 and broken.violation.tolist() == pytest.approx(sorted(by_hand, reverse=True))
    assert table.index[: len(broken)].equals(broken.index) and len(table) == 6
    assert table[~table.required][["outage", "cut_off_mw"]].values.tolist() == [["line 9", 2.5]]

    axes = gm.plot.outages(result, most=4).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == table.outage[:4].tolist()
    with pytest.raises(gm.InputError, match="no outages"):
        gm.plot.outages(gm.check(ring()))


@pytest.mark.parametrize(("seed", "by_weights"), [(4, False), (7, True)])
def test_the_batched_power_flow_finds_what_runpp_finds(seed, by_weights):
    net = random_network(seed)
    net.bus["min_vm_pu"] = 0.95
    net.bus["max_vm_pu_nminus1"] = 1.04
    net.trafo["max_loading_percent"] = 50.0
    net.gen["max_p_mw"] = 2.5
    net.gen["slack_weight"] = [0.3 * by_weights, 0.5 * by_weights]
    outages = [("gen", 0), ("trafo", 5), ("trafo3w", 0), ("line", 9)]
    by_pandapower = gm.check(net, outages).details["outages"].set_index("outage")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("_MOST_CONFIRMED_BUSES", "_TIGHTEST", "_WORST"):
            patch.setattr(outage_check, name, 0)
        screened = gm.check(net, outages).details["outages"].set_index("outage").loc[by_pandapower.index]
    assert by_pandapower.runpp.all() and not screened.runpp.any()
    assert np.isfinite(screened.violation).all()
    assert screened.violation.tolist() == pytest.approx(by_pandapower.violation.tolist(), abs=1e-6)


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        ("n-2", "'n-2' is not understood"),
        (3, "outages is 3"),
        ([("lines", 0)], "Did you mean 'line'"),
        ([("line", 7)], "line 7, which the net lacks"),
        ([("line", 1.5)], "not understood"),
        ([("gen", 0)], "gen 0 is out of service"),
        ("gen 1", "gen 1 is a slack"),
    ],
)
def test_a_bad_outage_is_refused(outages, message):
    net = ring()
    net.gen["in_service"] = [False, True]
    net.gen["slack"] = [False, True]
    with pytest.raises(gm.InputError, match=message):
        gm.check(net, outages)


def test_emergency_limits_are_refused_or_noted_if_they_cannot_count():
    net = ring()
    net.gen["max_q_mvar_nminus1"] = 99.0
    assert "net.gen.max_q_mvar_nminus1 is not read" in " ".join(gm.check(net, "line:1").notes)
    net.bus.loc[2, "min_vm_pu_nminus1"] = 1.2
    with pytest.raises(gm.InputError, match="bus 2: after an outage, min_vm_pu is above"):
        gm.check(net, "n-1")


def test_the_commands_exit_with_1_unless_all_is_secure(tmp_path, capsys):
    pp.to_json(ring(), tmp_path / "ring.json")
    network = str(tmp_path / "ring.json")
    assert main(["check", network, "--outages", "line:0", "--outages", "line:1", "--json"]) == 1
    assert len(json.loads(capsys.readouterr().out)["details"]["outages"]) == 2
    assert main(["dispatch", network, "--outages", "line:0,gen:1", "--out", str(tmp_path)]) == 0
    assert "gap includes the cost of security" in " ".join(capsys.readouterr().out.split())
    assert main(["check", str(tmp_path / "net.json"), "--outages", "line:0,gen:1"]) == 0
    capsys.readouterr()
    assert main(["check", network, "--outages", "line:0"]) == 1
    assert capsys.readouterr().out.splitlines()[0].endswith(": not secure")
    assert main(["check", network, "--outages", "0"]) == 2
