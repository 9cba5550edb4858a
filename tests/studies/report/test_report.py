"""The report: self-contained, true to the tables, and safe with any label."""

import base64
import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import gridmeta as gm
from gridmeta._studies.report import charts
from gridmeta._studies.report.markup import as_latex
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
        sources = [value for name, value in self.attributes if name == "src"]
        return [base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in sources]


def test_labels_stay_text_in_a_page_that_needs_no_other_file(tmp_path):
    problems, solvers = dict.fromkeys(HOSTILE[1:], bowl()), dict.fromkeys(HOSTILE, "sca")
    study = gm.compare(problems, solvers, runs=3, max_evals=90)
    page = Page(study.report(tmp_path))
    assert not page.tags & {"script", "link", "iframe"}
    assert all(name != "onerror" for name, _ in page.attributes)
    assert all(value.startswith("#") for name, value in page.attributes if name == "href")
    assert set(HOSTILE) <= set(page.texts)
    assert len(page.charts()) == 2 + 2 * 2
    assert set(page.charts()) == {path.read_bytes() for path in (tmp_path / "figures").glob("*.png")}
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
    axes = charts.box_plots(
        {"a": np.array([0, 1, 10, 100, 1e4]), "_b": np.empty(0)}, "p", "error", np.nan
    ).axes[0]
    assert axes.get_xscale() == "log" and axes.get_xlabel() == "error; 0 is drawn at 1e-01"
    assert set(axes.patches[0].get_path().vertices[:, 0]) == {1, 100}
    assert [1e4] in [list(line.get_xdata()) for line in axes.lines]
    assert [text.get_text() for text in axes.texts] == ["no feasible run"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_line_is_in_the_objectives_units_and_starts_when_half_of_the_runs_are_feasible(sign):
    objectives = sign * np.array([[900, 850, 801], [np.nan, 860, 802], [np.nan, np.nan, 803]])
    figure = charts.convergence(np.array([2.0, 4, 6]), {"_a": objectives}, "p", "cost", 800.0, sign < 0)
    median, bound = figure.axes[0].lines
    np.testing.assert_array_equal(median.get_ydata(), sign * np.array([np.nan, 860, 802]))
    assert bound.get_ydata()[0] == 800
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_a", "proved bound"]


def test_no_table_puts_a_bare_win_in_the_losers_row(tmp_path):
    study = made_up({"p": {"good": [1.0, 2, 3, 4, 5, 6], "poor": [7.0, 8, 9, 10, 11, 12]}})
    for control in study.solvers:
        assert study.wilcoxon(control)["better"].tolist() == ["good"]
    page = Page(study.report(tmp_path))
    assert not {"win", "loss"} & set(page.texts)
    assert re.search(r">poor</td>.*>good</td></tr>", page.source)
    assert not any(
        re.search(r"& (win|loss)\b", path.read_text()) for path in (tmp_path / "tables").glob("*.tex")
    )
    assert "success is measured against the best of this study, 1." in page.source
    assert "reaching the best of this study" in repr(study)


def test_a_latex_table_that_is_wider_than_a_page_comes_in_parts_that_name_their_rows():
    numbers = {f"figure{column}": [column + 0.5, column + 0.25] for column in range(20)}
    latex = as_latex(pd.DataFrame({"problem": "ring", "solver": ["mine", "sca"]} | numbers))
    headings = [line for line in latex.splitlines() if line.startswith("problem & solver & ")]
    assert len(headings) == latex.count(r"\begin{tabular}") == latex.count("ring & sca & ") == 3
    assert re.findall(r"figure\d+", latex) == list(numbers)
    assert re.findall(r"\d+\.25", latex) == [f"{column}.25" for column in range(20)]
