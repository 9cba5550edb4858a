"""A study's folder: reading it back, joining parts, damage and versions."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridmeta as gm
from gridmeta.solvers import QSCA
from study_samples import assert_same_runs, bowl, small_study

STORED = Path(__file__).parents[2] / "data" / "study_format_1"


def test_parts_equal_the_whole(tmp_path):
    problems = {"other": bowl(2), "bowl": bowl()}
    whole = small_study(problems=problems)
    small_study(tmp_path / "a", problems=problems, solvers={"a": QSCA()})
    small_study(tmp_path / "b", problems=dict(reversed(problems.items())), solvers={"b": "sca"})
    joined = gm.load_study(tmp_path / "a", tmp_path / "b")
    assert joined.runs.drop(columns="seconds").equals(whole.runs.drop(columns="seconds"))
    small_study(tmp_path / "c", problems={"bowl": bowl(3)}, solvers={"c": "sca"})
    with pytest.raises(gm.InputError, match="does not fit"):
        gm.load_study(tmp_path / "a", tmp_path / "c")


def test_the_folder_is_plain_json_and_reads_back(tmp_path):
    study = small_study(tmp_path)
    header = json.loads((tmp_path / "study.json").read_text())
    assert (header["format_version"], header["versions"]["numpy"]) == (1, np.__version__)
    assert gm.load_study(tmp_path).runs.equals(study.runs)
    assert small_study(tmp_path).runs.equals(study.runs)  # equal seconds: nothing ran again


@settings(max_examples=12)
@given(share=st.floats(0, 1))
def test_a_file_cut_anywhere_resumes(tmp_path_factory, share):
    folder = tmp_path_factory.mktemp("cut")
    whole, path = small_study(folder), folder / "runs.jsonl"
    content = path.read_bytes()
    path.write_bytes(content := content[: int(share * len(content))])
    kept = content.count(b"\n") + content.endswith(b"}")
    assert gm.load_study(folder).missing == 4 - kept
    resumed = small_study(folder)
    assert_same_runs(resumed, whole)
    assert (resumed.runs["seconds"] == whole.runs["seconds"]).sum() == kept
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 4


def test_a_damaged_line_is_reported_and_redone(tmp_path, caplog):
    whole, path = small_study(tmp_path), tmp_path / "runs.jsonl"
    lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join([lines[0], b"\0\xff\n", b'{"problem": 1}\n', lines[3]]))
    assert_same_runs(small_study(tmp_path), whole)
    assert "line 2, 3 is damaged" in caplog.text


def test_other_versions_are_reported_and_kept(tmp_path, caplog):
    small_study(tmp_path)
    path = tmp_path / "study.json"
    path.write_text(path.read_text().replace(f'"numpy": "{np.__version__}"', '"numpy": "1.0"'))
    assert small_study(tmp_path).versions["numpy"] == "1.0"
    assert "numpy 1.0" in caplog.text
    assert json.loads(path.read_text())["resumed_with"][0]["numpy"] == np.__version__


def test_a_study_stored_in_format_1_reads_and_resumes(tmp_path):
    stored = gm.load_study(STORED)
    assert (stored.missing, stored.solvers) == (1, ["a", "b"])
    assert stored.runs["objective"].tolist() == pytest.approx([0.12520208, 0.48438564, 1.38933])
    resumed = small_study(shutil.copytree(STORED, tmp_path / "copy"))
    assert resumed.runs[:3].equals(stored.runs)
    assert small_study().runs["seed"][:3].equals(stored.runs["seed"])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "has no study.json"),
        ("{", "damaged"),
        ("[1]", "damaged"),
        ('{"format_version": 1}', "damaged"),
        ('{"format_version": 2}', "newer gridmeta"),
    ],
)
def test_a_foreign_folder_is_neither_read_nor_overwritten(tmp_path, content, message):
    (tmp_path / "runs.jsonl").write_text("precious")
    if content:
        (tmp_path / "study.json").write_text(content)
    for use in (gm.load_study, small_study):
        with pytest.raises(gm.InputError, match=message):
            use(tmp_path)
    assert (tmp_path / "runs.jsonl").read_text() == "precious"
