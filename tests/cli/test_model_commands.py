"""The commands solve and roots, on model files and benchmarks."""

import json

import pytest

from gridmeta._cli.main import main

MODEL_FILE = """\
import os
import pyomo.environ as pyo
from neighbour_of_model import RIGHT
print("building")
os.write(1, b"from below")
def create_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-5, 5))
    m.c = pyo.Constraint(expr=m.x**2 == RIGHT)
    return m
if __name__ == "__main__":
    raise SystemExit("not to be run")
"""


def test_command_solves_a_file_and_keeps_its_prints_out_of_the_json(tmp_path, capfd):
    (tmp_path / "neighbour_of_model.py").write_text("RIGHT = 4")
    path = tmp_path / "square.py"
    path.write_text(MODEL_FILE.replace("\n", "\r\n"), encoding="utf-8-sig")
    assert main(["roots", str(path), "--json", "--seed", "1"]) == 0
    out, err = capfd.readouterr()
    assert sorted(root["x"][0] for root in json.loads(out)["roots"]) == pytest.approx([-2, 2])
    assert "building" in err
    assert main(["solve", str(path), "--json", "--seed", "1"]) == 0
    assert json.loads(capfd.readouterr().out)["problem"] == "square"


def test_an_unbounded_model_is_not_solved(tmp_path, capfd):
    path = tmp_path / "open.py"
    path.write_text(
        "from pyomo.environ import *\nm = ConcreteModel()\nm.x = Var()\nm.o = Objective(expr=m.x)"
    )
    assert main(["solve", str(path)]) == 1
    assert "open: unbounded" in capfd.readouterr().out


def test_the_tolerance_decides_what_is_feasible(tmp_path):
    path = tmp_path / "near.py"
    lines = ["from pyomo.environ import *", "m = ConcreteModel()", "m.x = Var(bounds=(-1, 1))"]
    lines += ["m.o = Objective(expr=m.x)", "m.c = Constraint(expr=m.x**2 <= -1e-4)"]
    path.write_text("\n".join(lines))
    command = ["solve", str(path), "--solver", "qsca", "--max-evals", "2000", "--seed", "1"]
    assert main(command) == 1
    assert main([*command, "--tolerance", "1e-2"]) == 0


def test_command_solves_a_benchmark(capfd):
    assert main(["solve", "sphere", "--dimension", "2", "--shift", "3", "--max-evals", "500", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["problem"] == "sphere_2d_shift3"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\ndef f():\n    return 1 / 0\nf()", "line 3: ZeroDivisionError"),
        ("x = 1\ny = (", "line 2: SyntaxError"),
        ("raise SystemExit(0)", "line 1: SystemExit"),
        ("x = 1", "defines no Pyomo model"),
        (
            "from pyomo.environ import *\na, b = ConcreteModel(), ConcreteModel()",
            "several Pyomo models: a, b",
        ),
    ],
)
def test_command_explains_a_bad_file(tmp_path, capfd, text, message):
    (tmp_path / "bad.py").write_text(text)
    assert main(["solve", str(tmp_path / "bad.py")]) == 2
    assert message in capfd.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [("solve absent.py", "Cannot read"), ("solve case30.m", "gridmeta dispatch"), ("roots bronw", "'brown'")],
)
def test_command_explains_a_bad_name(capfd, words, message):
    assert main(words.split()) == 2
    assert message in capfd.readouterr().err
