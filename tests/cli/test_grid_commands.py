import json

import pandapower as pp
import pandas as pd
import pytest

import gridmeta as gm
from gridmeta._cli.main import COMMANDS, main
from networks import by_runpp, feeder


def test_dispatch_prints_a_summary_and_writes_files(tmp_path, capsys):
    assert main(["dispatch", "ieee30", "--out", str(tmp_path / "new")]) == 0
    text = capsys.readouterr().out
    assert all(words in text for words in ("800.411", "Set points", "Binding limits", "runpp_difference_pu"))
    assert len(pd.read_csv(tmp_path / "new" / "set_points.csv")) == 24
    saved = gm.load_result(tmp_path / "new" / "result.json")
    solved = by_runpp(gm.read_network(tmp_path / "new" / "net.json"))
    assert solved.res_ext_grid.p_mw[0] == pytest.approx(177.169, abs=1e-3) == saved.net.res_ext_grid.p_mw[0]


def test_json_has_the_results_fields(capsys):
    assert main(["dispatch", "ieee30", "--objective", "cost=1, losses=40", "--json", "--seed", "3"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["objective"] == pytest.approx(
        result["figures"]["cost_per_h"] + 40 * result["figures"]["losses_mw"]
    )
    assert (len(result["x"]), result["violations"], result["seed"], result["solver"]) == (24, [], 3, "auto")


def test_all_solutions(capsys):
    assert main(["loadflow", "three_bus", "--all", "--json", "--seed", "1"]) == 0
    assert len(json.loads(capsys.readouterr().out)["solutions"]) == 4


def test_no_solution_exits_with_1(tmp_path, capsys):
    net = feeder()
    net.load["scaling"] = 100.0
    pp.to_json(net, tmp_path / "heavy.json")
    assert main(["loadflow", str(tmp_path / "heavy.json"), "--seed", "1"]) == 1
    assert "largest load factor" in capsys.readouterr().out


def test_list_names_cases_solvers_and_benchmarks(capsys):
    assert main(["list"]) == 0
    text = capsys.readouterr().out
    assert all(name in text for name in ("ieee30", "microgrid", "qsca", "brown", "gearbox"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("dispach ieee30", "Did you mean 'dispatch'"),
        ("dispatch iee30", "Did you mean 'ieee30'"),
        ("dispatch ieee30 --solvr qsca", "Did you mean '--solver'"),
        ("dispatch ieee30 --objective cost=much", "Write weights like"),
        ("dispatch ieee30 --seed x", "--seed"),
        ("dispatch", "required: network"),
        ("loadflow absent.json", "absent.json"),
        ("loadflow three_bus --all --q-limits", "Leave out"),
        ("loadflow three_bus --out taken/below", "is a file"),
    ],
)
def test_bad_input_exits_with_2(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("kept")
    assert main(words.split()) == 2
    out, err = capsys.readouterr()
    assert not out and message in err


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_examples(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"examples:\n  gridmeta {command}" in capsys.readouterr().out


def test_an_objective_that_is_named_twice_is_refused(capsys):
    assert main(["dispatch", "ieee30", "--objective", "cost=1, cost=2"]) == 2
    assert "names cost twice" in capsys.readouterr().err


@pytest.mark.parametrize(("flags", "has_bound"), [([], True), (["--no-bound"], False), (["--bound"], True)])
def test_the_bound_follows_its_flag(flags, has_bound, capsys):
    assert main(["dispatch", "ieee30", "--json", *flags]) == 0
    assert (json.loads(capsys.readouterr().out)["lower_bound"] is not None) == has_bound
