"""What a dispatch says when Ipopt does not get to an optimum."""

import numpy as np
import pandapower as pp
import pytest

import gridmeta as gm
from dispatch_nets import flexible, one_bus
from gridmeta._dispatch import branch_and_bound, ipopt_runs, nlp
from gridmeta._dispatch.nlp import DispatchNlp
from gridmeta._programs.solution import Solution, Status

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def cheap_unit(**grid):
    """As it stands this costs 80, and at best 50."""
    net = one_bus(8.0, 10.0, **grid)
    pp.create_poly_cost(net, pp.create_sgen(net, 0, 0.0, **flexible(0, 6)), "sgen", 5.0)
    return net


def with_zone():
    """The relaxed optimum of 5 MW lies in the zone. The best is 5.5 MW, and 3 MW is the best below the zone."""
    net = cheap_unit()
    net.poly_cost["cp2_eur_per_mw2"] = [0.0, 0.5]
    net.sgen["prohibited_zones_mw"] = [[(3.0, 5.5)]]
    return net


def change_points(monkeypatch, change):
    solve = DispatchNlp.solve
    monkeypatch.setattr(DispatchNlp, "solve", lambda *args: change(solve(*args)))


def ended_with(point, status):
    return point._replace(objective=float("inf"), solution=Solution(status, message="Restoration_Failed"))


@pytest.fixture
def no_iterations(monkeypatch):
    monkeypatch.setitem(nlp._IPOPT_OPTIONS, "max_iter", 0)


@pytest.mark.parametrize("options", [{}, {"solver": "qsca", "polish": True, "max_evals": 100}])
def test_a_feasible_point_is_not_called_converged(no_iterations, options, tmp_path):
    result = gm.dispatch(cheap_unit(), seed=1, **options)
    assert result.feasible and result.objective <= 80 and result.stop == "not_optimised"
    assert "feasible but not optimised" in result.notes[-1] and "Maximum_Iterations" in result.notes[-1]
    result.save(tmp_path / "result.json")
    assert gm.load_result(tmp_path / "result.json").stop == "not_optimised"


def test_a_long_run_on_a_large_net_is_given_up_for_a_cautious_one(monkeypatch):
    monkeypatch.setattr(ipopt_runs, "_LARGE_NODES", 0)
    monkeypatch.setattr(ipopt_runs, "_IMPATIENT", {"max_iter": 3})
    messages = []
    change_points(monkeypatch, lambda point: messages.append(point.solution.message) or point)
    result = gm.dispatch(gm.cases.ieee30(), seed=1)
    assert messages[:2] == ["Maximum_Iterations_Exceeded", "Solve_Succeeded"]
    assert result.stop == "converged" and result.objective == pytest.approx(800.4111, abs=1e-3)


def test_without_a_feasible_point_the_note_has_ipopts_words():
    result = gm.dispatch(cheap_unit(max_p_mw=1.0))
    notes = " ".join(result.notes)
    assert not result.feasible and result.stop == "not_optimised"
    assert "Infeasible_Problem_Detected" in notes and "feasible but" not in notes


def test_an_optimum_that_the_power_flow_rejects_is_a_failure(monkeypatch):
    change_points(monkeypatch, lambda point: point._replace(x=point.x + np.array([0.5, 0.0])))
    net = cheap_unit(min_p_mw=4.0)
    result = gm.dispatch(net, seed=1)
    assert result.feasible and result.objective == pytest.approx(80)
    assert result.stop == "not_optimised" and "does not confirm" in result.notes[-1]


def test_running_out_of_time_within_ipopt_is_a_time_limit():
    def use_up_the_time(stage):
        stage._run.deadline = 0.0
        return -1.0

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gridmeta._core.stage.Stage.seconds_left", property(use_up_the_time))
        result = gm.dispatch(cheap_unit(), time_limit=600)
    assert result.stop == "time_limit" and result.feasible and result.objective <= 80


def test_a_region_in_which_ipopt_failed_is_named(monkeypatch):
    assert not gm.dispatch(with_zone(), seed=1).notes

    def fail_above_the_zone(point):
        return ended_with(point, Status.FAILED) if point.region.spans[0].low > 4 else point

    change_points(monkeypatch, fail_above_the_zone)
    result = gm.dispatch(with_zone(), seed=1)
    assert result.feasible and result.x[0] == pytest.approx(3.0, abs=1e-5)
    assert "Ipopt failed in 1 region" in result.notes[-1]


def test_regions_that_stay_open_are_named(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "_MAX_RUNS", 0)
    result = gm.dispatch(with_zone(), seed=1)
    assert result.feasible and result.stop == "budget" and "1 region open" in result.notes[-1]


def test_the_progress_display_shows_ipopts_iterations(capsys):
    result = gm.dispatch(cheap_unit(), seed=1, progress=True)
    assert result.objective == pytest.approx(50)
    assert "Ipopt iteration 0, objective 65, infeasibility" in capsys.readouterr().err
