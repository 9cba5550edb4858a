"""--out replaces an earlier result whole, and leaves the user's files alone."""

import errno
import json
from pathlib import Path

import pytest

from gridmeta._cli.main import main

SOLVE = "solve sphere --solver sca --max-evals 50"
ROOTS = "roots cubic --seed 1"
FRONT = "pareto ieee30 --points 3"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, out):
    return main([*command.split(), "--out", out])


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*.*")}


def test_each_result_replaces_every_file_of_the_one_before():
    commands = ["schedule microgrid", "roots neurophysiology --seed 1", ROOTS, FRONT, "loadflow three_bus"]
    for number, command in enumerate(commands):
        assert run(command, "shared") == 0
        if number:
            run(command, f"fresh{number}")
            assert files_in("shared").keys() == files_in(f"fresh{number}").keys()
    assert not Path("shared/1").exists()


def test_the_users_files_and_numbered_folders_stay():
    run(ROOTS, "out")
    run(SOLVE, "out/7")
    Path("out/notes.csv").write_text("mine")
    Path("out/1/notes.txt").write_text("mine")
    assert run(SOLVE, "out") == 0
    assert {"notes.csv", "1/notes.txt", "7/result.json"} <= files_in("out").keys()
    assert not Path("out/1/result.json").exists()


def test_a_result_that_the_user_put_into_a_numbered_folder_stays():
    run(SOLVE, "out/1")
    run(SOLVE, "out")
    assert Path("out/1/result.json").exists()


@pytest.mark.parametrize("name", ["result.json", "history.csv", "net.json", "set_points.csv"])
def test_a_file_of_the_users_in_the_way_is_refused_before_the_work(name, capsys):
    Path(name).write_text(json.dumps({"mine": True}))
    assert run("dispatch ieee30", ".") == 2
    out, err = capsys.readouterr()
    assert not out and f"would overwrite {name}" in err
    assert files_in(".") == {name: b'{"mine": true}'}


def test_a_full_disk_leaves_the_earlier_result_whole_and_prints_the_new_one(monkeypatch, capsys):
    run(SOLVE, "out")
    earlier = files_in("out")
    write_bytes = Path.write_bytes
    written = []

    def with_room_for_one(path, content):
        if written:
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(write_bytes(path, content))

    monkeypatch.setattr(Path, "write_bytes", with_room_for_one)
    assert run("solve rastrigin --solver sca --max-evals 50", "out") == 2
    out, err = capsys.readouterr()
    assert "rastrigin" in out and "Make room" in err
    assert files_in("out") == earlier


def test_a_report_drops_the_figures_of_an_earlier_one():
    for name, problems in (("two", '"sphere", "ackley"'), ("one", '"sphere"')):
        study = f'runs = 2\nmax_evals = 50\nsolvers = ["sca"]\nproblems = [{problems}]\nout = "{name}"'
        Path("study.toml").write_text(study)
        main(["compare", "study.toml"])
    run("report two", "paper")
    Path("paper/figures/mine.png").write_text("mine")
    assert any("ackley" in name for name in files_in("paper"))
    run("report one", "paper")
    assert not any("ackley" in name for name in files_in("paper"))
    assert {"figures/mine.png", "figures/01-sphere-convergence.pdf"} <= files_in("paper").keys()
