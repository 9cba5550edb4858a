"""Solvers from users and from installed packages."""

import pickle
import subprocess
import sys
from dataclasses import dataclass

import cloudpickle
import pytest

import gridmeta as gm
from gridmeta.solvers import QSCA, _registry
from gridmeta.solvers._registry import get_solver, solver_names

SPHERE = gm.benchmarks.get("sphere", dimension=2, shift=True)


@pytest.fixture(autouse=True)
def empty_registry(monkeypatch):
    monkeypatch.setattr(_registry, "_registered", {})


def random_search(search):
    while True:
        search.evaluate(search.uniform(10))


@dataclass(frozen=True)
class Random(gm.Solver):
    batch: int = 10

    def search(self, search):
        while True:
            search.evaluate(search.uniform(self.batch))


@dataclass(frozen=True)
class NeedsSetting(gm.Solver):
    batch: int


def run(solver):
    return gm.solve(SPHERE, solver, seed=0, max_evals=200)


@pytest.mark.parametrize(
    ("plug_in", "label"), [(random_search, "random_search"), (Random, "Random"), (Random(10), "Random")]
)
def test_function_class_and_instance_work_with_and_without_a_name(plug_in, label):
    assert gm.register_solver("Mine")(plug_in) is plug_in
    by_name, directly = run("mine"), run(plug_in)
    assert (by_name.solver, directly.solver) == ("Mine", label)
    assert by_name.objective == directly.objective == run(random_search).objective
    assert run(pickle.loads(pickle.dumps(get_solver("MINE")))).solver == "Mine"


def test_variant_of_a_built_in_does_not_take_its_name():
    class Variant(QSCA):
        pass

    gm.register_solver("large", QSCA(population=60))
    assert [run(solver).solver for solver in (Variant(), "large", "qsca")] == ["Variant", "large", "qsca"]


def test_own_name_is_replaced_and_suggested():
    gm.register_solver("mine", Random(1))
    gm.register_solver("mine", Random(2))
    assert get_solver("mine") == Random(2)
    with pytest.raises(gm.InputError, match="Did you mean 'mine'"):
        run("mien")


@pytest.mark.parametrize(
    ("name", "solver", "message"),
    [
        ("QSCA", random_search, "built-in"),
        ("mealpy:mine", random_search, "built-in"),
        ("", random_search, "one word"),
        (random_search, None, "one word"),
        ("mine", 3, "function of one argument"),
        ("mine", dict, "function of one argument"),
        ("mine", lambda objective, lower, upper: None, "function of one argument"),
        ("mine", lambda search: (yield), "generator"),
        ("mine", gm.Solver, "no method search"),
        ("mine", NeedsSetting, "without defaults"),
    ],
)
def test_bad_registration_is_refused_and_changes_nothing(name, solver, message):
    before = solver_names()
    with pytest.raises(gm.InputError, match=message):
        gm.register_solver(name, solver)
    assert solver_names() == before


def test_local_plug_in_runs_in_a_process_that_never_registered_it():
    gm.register_solver("local", lambda search: search.evaluate(search.uniform(50)))
    code = "import pickle, sys, gridmeta as gm; r = gm.solve(*pickle.load(sys.stdin.buffer), seed=0); "
    printed = subprocess.check_output(
        [sys.executable, "-c", code + "print(r.solver, r.objective)"],
        input=cloudpickle.dumps((SPHERE, get_solver("local"))),
    )
    assert printed.decode().split() == ["local", str(run("local").objective)]


def test_entry_points_load_lazily_and_a_broken_one_harms_no_other(tmp_path, monkeypatch):
    (tmp_path / "offered_good.py").write_text("def search(s):\n    s.evaluate(s.uniform(7))\n")
    (tmp_path / "offered_bad.py").write_text("raise RuntimeError('no licence')\n")
    (info := tmp_path / "offered-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: offered\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[gridmeta.solvers]\ngood = offered_good:search\nbad = offered_bad:search\nqsca = offered_bad:search\n"
    )
    (torn := tmp_path / "torn-1.0.dist-info").mkdir()
    (torn / "METADATA").write_text("Metadata-Version: 2.1\nName: torn\nVersion: 1.0\n")
    (torn / "entry_points.txt").write_text("[gridmeta.solvers]\nno equals sign\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert solver_names()[-2:] == ["good", "bad"]
    assert "offered_good" not in sys.modules
    with pytest.raises(gm.InputError, match=r"'bad' of the package offered does not load .*no licence"):
        run("bad")
    assert (run("good").solver, run("good").evaluations) == ("good", 7)
    assert get_solver("qsca") == QSCA()
    del sys.modules["offered_good"]
