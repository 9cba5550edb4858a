"""Users' names reach the pictures as they are written."""

import dataclasses
import warnings

import pytest

import gridmeta as gm
from gridmeta.plot._axes import as_png
from schedule_sites import add_unit, frame, one_bus

# matplotlib brings a font with the last one, which its default font lacks.
NAMES = ["_spare", "$1 to $2", "Дизель", "a\rb", "の"]


def legend_of(figure):
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # a missing glyph warns
        as_png(figure, dpi=20)
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def test_a_schedules_units():
    net = one_bus()
    for name in NAMES:
        add_unit(net, 0, 1, 10, name=name)
    result = gm.schedule(net, frame(load_mw=[9.0, 9.0], buy_eur_per_mwh=300.0))
    assert {name.replace("\r", " ") for name in NAMES} <= set(legend_of(gm.plot.schedule(result)))


@pytest.mark.parametrize("name", ["_mine", "の"])
def test_a_solver(name):
    result = gm.solve(gm.benchmarks.get("sphere"), "sca", max_evals=60)
    assert legend_of(gm.plot.convergence(dataclasses.replace(result, solver=name))) == [name]
