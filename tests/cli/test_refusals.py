"""What the machine cannot do ends quickly, in one line and exit code 2."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from gridmeta._cli.main import main
from gridmeta._core import memory


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("solver", ["cmaes", "scipy:de", "lshade"])
def test_a_dimension_beyond_a_solvers_dense_algebra(solver, monkeypatch, capsys):
    monkeypatch.setattr(memory, "_memory_bytes", lambda: 4e9)
    assert main(f"solve sphere --dimension 1e5 --solver {solver}".split()) == 2
    assert "GB of memory, and may use 2.4" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "runs" + ".a" * 30_000 + " = 1",
        "[runs" + ' . "a.b"' * 2_000 + "]",
        "runs = " + "{a = " * 100 + "1" + "}" * 100,
        "runs = " + "[" * 100 + "]" * 100,
    ],
    ids=["key", "header", "tables", "lists"],
)
@pytest.mark.parametrize("command", ["compare", "loadflow"])
def test_deeply_nested_toml(text, command, capsys):
    Path("deep.toml").write_text(text)
    assert main([command, "deep.toml"]) == 2
    assert "more than 32 deep" in capsys.readouterr().err


@pytest.mark.parametrize("path", ["x" * 300, "x" * 300 + ".json", "a\0b", "loop/inside"], ids=range(4))
@pytest.mark.parametrize(
    "command", ["dispatch", "dispatch ieee30 --out", "schedule microgrid", "compare", "report", "solve"]
)
def test_an_impossible_path(command, path, capsys):
    os.symlink("loop", "loop")
    assert main([*command.split(), path]) == 2
    assert capsys.readouterr().err.startswith("gridmeta: ")


@pytest.mark.parametrize(
    ("budget", "exit_code"), [("1e2", 0), ("1_00", 0), ("1.5", 2), ("inf", 2), ("1e400", 2)]
)
def test_a_budget_is_a_whole_number_in_any_spelling(budget, exit_code, capsys):
    assert main(["solve", "sphere", "--solver", "sca", "--json", "--max-evals", budget]) == exit_code
    assert ('"evaluations": 100,' in capsys.readouterr().out) == (exit_code == 0)


def test_numba_switched_off():
    command = [sys.executable, "-m", "gridmeta", "loadflow", "three_bus"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    finished = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert finished.returncode == 2
    assert finished.stderr.startswith("gridmeta: NUMBA_DISABLE_JIT is set")
