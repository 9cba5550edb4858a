"""Fronts of dispatches: against reference points, fronts known in closed form, and pymoo's hypervolume."""

import json
import sys

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pymoo.indicators.hv import HV

import gridmeta as gm
from dispatch_nets import flexible, one_bus
from gridmeta._cli.main import main
from gridmeta._core.front import dominated_volume
from gridmeta._dispatch.pareto.spacing import undominated

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def front():
    return gm.pareto(gm.cases.ieee30(), ["cost", "losses"], points=9, seed=1)


def concave():
    """With the unit at p from 0 to 1, the cost is 1 + p and the emission 1 - p^2: no weighted sum finds the middle."""
    net = one_bus(1.0, 1.0)
    unit = pp.create_sgen(net, 0, 0.0, emission_t_per_h=1.0, emission_t_per_mw2h=-1.0, **flexible(0, 1))
    pp.create_poly_cost(net, unit, "sgen", 2.0)
    return net


def test_the_front_of_ieee30_is_even_and_passes_the_reference_points(front):
    table = front.table
    assert list(table) == ["cost", "losses"] and len(table) == 9
    assert [table["cost"].min(), table["losses"].min()] == pytest.approx([800.4111, 3.08388], rel=1e-5)
    by_losses = table.sort_values("losses")
    assert_allclose(
        np.interp([4, 7], by_losses["losses"], by_losses["cost"]), [884.0995, 807.7607], rtol=2e-3
    )
    steps = np.linalg.norm(np.diff(table / np.ptp(table, axis=0), axis=0), axis=1)
    assert steps.max() < 1.4 * steps.min()


def test_each_point_is_a_checked_dispatch(front):
    for result, row in zip(front.results, front.table.itertuples(), strict=True):
        checked = gm.check(result.net)
        assert checked.feasible and result.feasible
        assert [checked.objective, checked.figures["losses_mw"]] == pytest.approx([row.cost, row.losses])
        assert result.objective == row.cost and result.net.res_bus.lam_p.isna().all()


def test_the_compromise_has_the_highest_membership(front):
    cost, losses = front.table.to_numpy().T
    sums = (cost.max() - cost) / np.ptp(cost) + (losses.max() - losses) / np.ptp(losses)
    assert_allclose(front.memberships, sums / sums.sum())
    assert front.compromise is front.results[sums.argmax()]
    assert f"point {sums.argmax()}: cost" in repr(front)


def test_nsga2_keeps_its_budget_and_stays_behind_auto(front):
    options = {"solver": "nsga2", "points": 9, "seed": 1, "max_evals": 3050}
    rival = gm.pareto(gm.cases.ieee30(), **options)
    assert rival.evaluations == 3050 and len(rival.table) == 9
    assert all(result.feasible for result in rival.results)
    assert 0.8 < rival.hypervolume([1000, 10]) / front.hypervolume({"losses": 10, "cost": 1000}) < 1
    assert rival.table.equals(gm.pareto(gm.cases.ieee30(), **options).table)
    assert len(gm.pareto(gm.cases.ieee57(), repair=True, **options).table) > 1

    axes = gm.plot.pareto(front, rival).axes[0]
    assert_allclose(axes.lines[0].get_xydata(), front.table)
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["auto", "nsga2", "best compromise"]


@pytest.mark.parametrize(("solver", "max_evals"), [("auto", None), ("lshade", 5000)])
def test_a_concave_front_is_covered(solver, max_evals):
    front = gm.pareto(concave(), ["cost", "emission"], solver, points=5, seed=1, max_evals=max_evals)
    p = front.table["cost"] - 1
    assert_allclose(front.table["emission"], 1 - p**2, atol=1e-9)
    assert_allclose((p + p**2) / 2, np.linspace(0, 1, 5), atol=1e-3)
    assert front.evaluations <= (max_evals or np.inf)


def test_three_objectives_cover_their_triangle():
    def second_unit(flows):
        return flows["sgen.p_mw"][:, 1]

    # Three sources share 1 MW. Each objective counts one of them.
    net = one_bus(1.0, 1.0, min_p_mw=0.0)
    pp.create_sgen(net, 0, 0.0, emission_t_per_mwh=1.0, **flexible(0, 1))
    pp.create_sgen(net, 0, 0.0, **flexible(0, 1))
    front = gm.pareto(net, ["cost", "emission", second_unit], "lshade", points=7, seed=1, max_evals=15_000)
    assert list(front.table) == ["cost", "emission", "second_unit"] and len(front.table) == 7
    assert_allclose(front.table.sum(axis=1), 1, atol=1e-5)
    assert_allclose(front.table.min(), 0, atol=1e-4)
    assert len(gm.plot.pareto(front).axes) == 3


def test_a_front_with_valve_points_and_the_l_index_has_true_values():
    front = gm.pareto(gm.cases.ieee30(valve_point=True), ["l_index", "cost"], points=3, seed=1)
    assert front.table["cost"].min() == pytest.approx(832.0689, rel=1e-6)
    for result, row in zip(front.results, front.table.to_numpy(), strict=True):
        figures = gm.check(result.net).figures
        assert_allclose([figures["l_index"], figures["cost_per_h"]], row, rtol=1e-7)


def test_without_a_conflict_or_a_feasible_point_the_notes_say_why():
    net = concave()
    net.poly_cost.loc[1, "cp1_eur_per_mw"] = 0.5
    single = gm.pareto(net, ["cost", "emission"], points=4, seed=1)
    assert len(single.table) == 1 and "1 of 4 points" in single.notes[-1]
    assert single.compromise is single.results[0]

    net.ext_grid["max_p_mw"] = -1.0
    for solver in ("auto", "nsga2"):
        empty = gm.pareto(net, ["cost", "emission"], solver, seed=1, max_evals=400)
        assert empty.table.empty and empty.compromise is None and empty.hypervolume() == 0
        assert "ext_grid 0 max p_mw" in empty.notes[-1] and "no feasible point found" in repr(empty)


def test_an_interrupt_keeps_the_points_so_far():
    calls = []

    def solver(search):
        calls.append(search.evaluate(np.linspace(0, 1, 11)[:, None]))
        if len(calls) == 3:
            raise KeyboardInterrupt

    front = gm.pareto(concave(), ["cost", "emission"], solver, points=6)
    assert front.stop == "interrupted" and front.table["cost"].tolist() == pytest.approx([1, 1.5, 2])


@given(st.integers(0, 10_000), st.sampled_from([2, 3]))
def test_the_hypervolume_is_pymoos_and_beaten_points_add_nothing(seed, objectives):
    values = np.random.default_rng(seed).integers(0, 8, (12, objectives)).astype(float)
    reference = np.full(objectives, 6.5)
    assert dominated_volume(values, reference) == pytest.approx(HV(ref_point=reference)(values))
    kept = values[undominated(values)]
    assert dominated_volume(kept, reference) == pytest.approx(dominated_volume(values, reference))
    assert (kept[:, None] <= kept).all(axis=2).sum() == len(kept)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"objectives": "cost"}, "list of two or three"),
        ({"objectives": ["cost", "cost"]}, "a name of its own"),
        ({"objectives": ["cost", "loses"]}, "Did you mean 'losses'"),
        ({"objectives": ["cost", {"losses": 1}]}, "Give a name or a function"),
        ({"points": 1}, "at least 2"),
        ({"max_evals": 5}, "22 dispatches share"),
        ({"solver": "nsga2", "polish": True}, "takes no polish"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(gm.InputError, match=message):
        gm.pareto(concave(), **arguments)


def test_nsga2_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pymoo", None)
    with pytest.raises(gm.InputError, match=r"\[pymoo\]"):
        gm.pareto(concave(), solver="NSGA-II")


def test_the_command(tmp_path, capsys):
    gm.write_network(concave(), tmp_path / "net.json")
    words = ["pareto", str(tmp_path / "net.json"), "--objectives", "cost, emission", "--points", "3"]
    assert main([*words, "--json", "--out", str(tmp_path / "front")]) == 0
    printed = json.loads(capsys.readouterr().out)
    table = pd.read_csv(tmp_path / "front" / "front.csv")
    assert table["cost"].tolist() == pytest.approx([row["cost"] for row in printed["table"]])
    assert gm.load_result(tmp_path / "front" / "2" / "result.json").objective == pytest.approx(2, abs=1e-3)
    assert (tmp_path / "front" / "front.pdf").read_bytes().startswith(b"%PDF")
