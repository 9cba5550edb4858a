"""Every Python block of a page is run, in order, in an empty folder. A tutorial is run from its own file."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import gridmeta as gm
from gridmeta._cli.main import main

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "docs" / "examples"
PAGES = [*ROOT.glob("*.md"), ROOT / "cases" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = {
    "tutorial_dispatch.md": "own_network.py",
    "tutorial_site.md": "own_site.py",
    "tutorial_paper.md": "own_solver.py",
}
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\nprints\n\n```text\n(.*?)^```)?", re.S | re.M)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "page",
    [p for p in PAGES if "```python" in p.read_text("utf-8") and p.name not in TUTORIALS],
    ids=lambda p: p.name,
)
def test_examples_run_and_print_what_the_page_says(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for code, expected in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert not expected or printed == expected


@pytest.mark.parametrize(("page", "example"), TUTORIALS.items())
def test_a_tutorial_shows_its_whole_file_and_what_that_prints(page, example, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    runpy.run_path(EXAMPLES / example, run_name="__main__")
    printed = re.sub(r" +\n", "\n", capsys.readouterr().out)
    assert list(tmp_path.rglob("*.png"))

    text = (ROOT / "docs" / page).read_text("utf-8")
    blocks = BLOCK.findall(text)
    assert [expected for _, expected in blocks if expected not in printed] == []
    shown = "".join(code for code, _ in blocks)
    _docstring, *in_file = code_lines((EXAMPLES / example).read_text("utf-8"))
    assert code_lines(shown)[-len(in_file) :] == in_file


def code_lines(code):
    return [line for line in code.splitlines() if line and not line.startswith("#")]


def test_the_tutorial_shows_the_solver_that_it_runs():
    (code, _), *_ = BLOCK.findall((ROOT / "docs" / "tutorial_paper.md").read_text("utf-8"))
    assert (EXAMPLES / "jaya.py").read_text("utf-8").endswith(code)


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"^::: (?:gridmeta\.)?(\w+)$", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.M
    )
    assert sorted(listed) == sorted(gm.__all__)


def test_the_citation_and_the_upgrade_notes_name_this_version():
    assert f"\nversion: {gm.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert gm.__version__ in (ROOT / "docs" / "upgrading.md").read_text("utf-8")


def test_the_readmes_command_prints_what_it_says(monkeypatch, capsys):
    pattern = r"```sh\ngridmeta (.*)\n```\n\nbegins with\n\n```text\n([^`]+)```"
    command, expected = re.search(pattern, (ROOT / "README.md").read_text("utf-8")).groups()
    monkeypatch.chdir(ROOT)
    assert main(shlex.split(command)) == 0
    assert capsys.readouterr().out.startswith(expected)


def test_links_lead_somewhere():
    links = [
        (page, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links and [(page.name, link) for page, link in links if not (page.parent / link).exists()] == []


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_to_sections_name_a_heading():
    links = [
        (page.parent / target if target else page, anchor)
        for page in PAGES
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", page.read_text("utf-8"))
    ]
    assert links and [(page.name, anchor) for page, anchor in links if anchor not in anchors_of(page)] == []
