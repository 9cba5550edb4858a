"""The report: self-contained, true to the tables, and safe with any label."""

import re
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import gridmeta as gm
from gridmeta._studies.report import charts
from study_samples import bowl, made_up

HOSTILE = ['<script>alert("x")</script>', '"><img src=x onerror=alert(1)>', r"=1+1 & 50% \input{x}_$"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), [], []
        self.source = path.read_text(encoding="utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.texts.append(data)

    def charts(self):
        found = re.findall(r'<svg class="chart".*?</svg>', self.source)
        assert not any(re.search(r"\b(nan|inf)\b", chart) for chart in found)
        return [ElementTree.fromstring(chart) for chart in found]


def test_labels_stay_text_in_a_page_that_needs_no_other_file(tmp_path):
    problems, solvers = dict.fromkeys(HOSTILE[1:], bowl()), dict.fromkeys(HOSTILE, "sca")
    study = gm.compare(problems, solvers, runs=3, max_evals=90)
    page = Page(study.report(tmp_path))
    assert not page.tags & {"script", "img", "link", "iframe"}
    assert all(name not in ("src", "onerror") for name, _ in page.attributes)
    assert all(value.startswith("#") for name, value in page.attributes if name == "href")
    assert set(HOSTILE) <= set(page.texts)
    assert len(page.charts()) == 2 + 2 * 2
    summary = pd.read_csv(tmp_path / "tables" / "summary.csv")
    assert summary["mean"].tolist() == pytest.approx(study.summary()["mean"].tolist(), rel=1e-12)
    assert summary.loc[2, "solver"] == f"'{HOSTILE[2]}"
    latex = (tmp_path / "tables" / "ranks.tex").read_text()
    assert r"=1+1 \& 50\% \textbackslash{}input\{x\}\_\$ & " in latex
    assert "<script>" not in study._repr_html_()


@pytest.mark.parametrize(
    ("values", "count"),
    [
        ({"p": {"problem": [0.0]}}, 4),
        ({"p": {"a": [None], "b": [None]}}, 2),
        ({"p": {"a": [1e-300, 1e300], "b": [(1.0, 1.0), None], "c": []}, "q": {"b": [-3.0]}}, 4),
    ],
)
def test_odd_studies_get_a_page(tmp_path, values, count):
    assert len(Page(made_up(values).report(tmp_path)).charts()) == count


def test_a_box_stands_where_the_axis_says():
    chart = ElementTree.fromstring(charts.box_plots({"a": np.array([0, 1, 10, 100, 1000.0])}, "error"))
    ticks = {text.text: text.get("x") for text in chart.iter("text")}
    paths = {path.get("class"): path.get("d") for path in chart.iter("path")}
    assert re.match(f"M{ticks['1']},.*H{ticks['100']}v", paths["box"])
    assert paths["line median"].startswith(f"M{ticks['10']},")
    assert paths["whisker"].startswith(f"M{ticks['0']},")
    assert [circle.get("cx") for circle in chart.iter("circle")] == [ticks["1000"]]


def test_a_line_starts_when_half_of_the_runs_are_feasible():
    errors = np.array([[100, 10, 1], [np.inf, 10, 1], [np.inf, np.inf, 1]])
    chart = ElementTree.fromstring(charts.convergence(np.array([2.0, 4, 6]), {"a": errors}, "error"))
    ticks = {text.text: text.get("x") for text in chart.iter("text")}
    line = next(path.get("d") for path in chart.iter("path") if path.get("class") == "line")
    assert re.findall(r"([\d.]+),", line) == [ticks["4"], ticks["6"]]
