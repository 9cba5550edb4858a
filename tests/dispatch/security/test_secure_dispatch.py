"""Dispatches with outages, judged by a plain runpp of each outage."""

import copy
import functools

import cloudpickle
import numpy as np
import pandapower as pp
import pytest

import gridmeta as gm
from dispatch_reference import give_curves
from gridmeta._dispatch.security import exact, search
from networks import feeder
from outage_reference import after_outage, largest_excess_pu, ring
from price_reference import more_demand

pytestmark = pytest.mark.filterwarnings("ignore::gridmeta._core.errors.Note")
LINES = [("line", index) for index in range(4)]
dispatch = functools.partial(gm.dispatch, seed=1, bound=False)


def worst_pu(result, outages):
    return max(largest_excess_pu(after_outage(result.net, *outage)) for outage in outages)


@pytest.fixture(scope="module")
def secure():
    return dispatch(ring(), outages="n-1")


def hopeless_ring():
    """Without line 0, no set points keep bus 1 this high."""
    net = ring()
    net.bus.loc[1, "min_vm_pu_nminus1"] = 1.0
    net.line.loc[1, "length_km"] = 60.0
    return net


def test_ieee30_reaches_the_known_optimum_and_names_the_outage_that_it_cannot_secure(monkeypatch):
    monkeypatch.setattr("gridmeta._grid.operation.outage_check._MOST_CONFIRMED_BUSES", 0)
    monkeypatch.setattr("gridmeta._grid.operation.outage_check._TIGHTEST", 3)
    result = dispatch(gm.cases.ieee30(), outages="n-1")
    table = result.details["outages"]
    assert result.objective == pytest.approx(826.05158, abs=1e-4)
    assert result.figures["cost_of_security"] == pytest.approx(826.05158 - 800.41110, abs=1e-4)
    assert table.outage[table.required & ~table.secure].tolist() == ["trafo 3 (28-27)"]
    assert (result.figures["outages_secure"], (~table.required).sum(), table.runpp.sum()) == (37, 3, 4)
    assert not result.feasible and result.net.res_bus.lam_p.isna().all()
    notes = " ".join(result.notes)
    assert all(words in notes for words in ("NOT SECURE", "does not prove", "runpp has solved 4 of"))


def test_the_secure_optimum_lies_on_a_limit_after_an_outage(secure, tmp_path):
    plain = dispatch(ring())
    assert worst_pu(plain, LINES) > 0.1 and worst_pu(secure, LINES) == pytest.approx(0, abs=1e-6)
    assert secure.feasible and secure.stop == "converged" and secure.details["outages"].runpp.all()
    assert secure.figures["cost_of_security"] == pytest.approx(secure.objective - plain.objective)

    secure.save(tmp_path / "result.json")
    loaded = gm.load_result(tmp_path / "result.json")
    assert loaded.details["outages"].equals(secure.details["outages"]) and repr(loaded) == repr(secure)


@pytest.mark.parametrize("weights", [0.0, [2.0, 1.0]])
def test_prices_are_the_slopes_of_the_secure_optimum(weights):
    net = ring()
    net.gen["slack_weight"] = weights
    net.ext_grid["max_p_mw"] = 80.0
    outages = [("line", 3), ("gen", 1)]
    result = dispatch(net, outages=outages)
    assert result.feasible and worst_pu(result, outages) == pytest.approx(0, abs=1e-6)

    # One step in all at once, since each dispatch takes a while.
    step = 0.01
    changed = copy.deepcopy(net)
    for bus, column in ((0, "p_mw"), (1, "p_mw"), (3, "q_mvar")):
        more_demand(bus, column)(changed, step)
    changed.line["max_loading_percent_nminus1"] = 100 + step
    limits = result.details["binding_limits"]
    of_lines = limits.shadow_price[limits.constraint.str.contains("loading_percent after the outage")].sum()
    prices = result.net.res_bus
    slope = (dispatch(changed, outages=outages).objective - result.objective) / step
    assert of_lines > 1
    assert slope == pytest.approx(prices.lam_p[0] + prices.lam_p[1] + prices.lam_q[3] - of_lines, abs=0.02)


def test_emergency_limits_replace_the_normal_ones(secure):
    net = ring()
    net.line["max_loading_percent_nminus1"] = 115.0
    net.bus["max_vm_pu_nminus1"] = [np.nan, np.nan, 1.0, np.nan]  # tighter, at a bus that a gen holds
    result = dispatch(net, outages="n-1")
    assert result.feasible and result.objective < secure.objective - 10
    assert worst_pu(result, LINES) == pytest.approx(0, abs=1e-6)
    assert result.net.res_bus.vm_pu[2] == pytest.approx(1.0, abs=1e-6)


def test_whole_steps_valve_points_and_zones():
    net = ring()
    pp.create_shunt(net, 1, q_mvar=-4.0, step=0, max_step=3, controllable=True)
    net.poly_cost["valve_eur"] = [0.0, 30.0, 0.0]
    net.poly_cost["valve_rad_per_mw"] = 0.2
    net.gen["prohibited_zones_mw"] = [None, [(2.0, 18.0)]]
    result = dispatch(net, outages="n-1")
    assert result.feasible and worst_pu(result, LINES) < 1e-6 and result.figures["cost_of_security"] > 100
    assert result.net.shunt.step[0] % 1 == 0 and not 2.001 < result.net.gen.p_mw[1] < 17.999


def test_a_capability_curve_holds_after_the_outages():
    net = ring()
    give_curves(net, {("gen", 0): [(0, -25, 25), (10, -20, 14), (60, -2, 2)]})
    result = dispatch(net, outages=[("line", 0)])
    p_mw, q_mvar = after_outage(result.net, "line", 0).res_gen.loc[0, ["p_mw", "q_mvar"]]
    assert result.feasible and q_mvar == pytest.approx(np.interp(p_mw, [0, 10, 60], [25, 14, 2]), abs=1e-3)


def test_a_further_ext_grid_keeps_its_angle():
    net = ring()
    pp.create_ext_grid(net, 2, 1.02, min_p_mw=0.0, max_p_mw=45.0, min_q_mvar=-60.0, max_q_mvar=60.0)
    net.gen.loc[0, "in_service"] = False
    pp.create_poly_cost(net, 1, "ext_grid", 5.0)
    result = dispatch(net, outages=[("line", 3)])
    assert result.feasible and result.figures["cost_of_security"] > 1
    assert worst_pu(result, [("line", 3)]) == pytest.approx(0, abs=1e-6)

    net.ext_grid["bus"] = 0
    net.ext_grid["vm_pu"] = 1.03
    with pytest.raises(gm.InputError, match="one ext_grid at a bus"):
        dispatch(net, outages="n-1")


def test_predictions_alone_secure_the_outages_but_give_no_prices(secure, monkeypatch):
    for module in (search, exact):
        monkeypatch.setattr(module, "most_exact_outages", lambda opf: 0)
    result = dispatch(ring(), outages="n-1")
    assert result.feasible and worst_pu(result, LINES) < 0
    assert secure.objective < result.objective < 1.002 * secure.objective
    assert result.net.res_bus.lam_p.isna().all() and "predictions" in " ".join(result.notes)


def test_an_outage_that_was_given_up_needlessly_gets_a_second_chance(secure, monkeypatch):
    optimise = search.SecureSearch.optimise

    def without_the_first(self, *arguments):
        self._is_wanted[0] = False
        return optimise(self, *arguments)

    monkeypatch.setattr(search.SecureSearch, "optimise", without_the_first)
    result = dispatch(ring(), outages="n-1")
    assert result.feasible and result.objective == pytest.approx(secure.objective)
    assert result.stages.set_index("stage").gain["second chances"] < 0


def test_a_named_solver_secures_what_it_can():
    net = hopeless_ring()
    result = dispatch(net, solver="lshade", outages="n-1", max_evals=3000)
    table = result.details["outages"]
    assert not result.feasible and table.outage[~table.secure].tolist() == ["line 0"]
    assert worst_pu(result, LINES[1:]) < 1e-6 and largest_excess_pu(result.net) < 1e-6
    assert result.figures["cost_of_security"] > 0


def test_a_polish_reaches_the_optimum_with_its_prices(secure):
    problem = cloudpickle.loads(cloudpickle.dumps(gm.dispatch_problem(ring(), outages=LINES)))
    result = gm.solve(problem, "qsca", seed=1, max_evals=300, polish=True)
    assert result.feasible and result.objective == pytest.approx(secure.objective, rel=1e-6)
    assert result.net.res_bus.lam_p.to_numpy() == pytest.approx(secure.net.res_bus.lam_p.to_numpy(), abs=1e-3)


def test_an_outage_that_cuts_off_load_is_never_secure():
    net = ring()
    spur = pp.create_line_from_parameters(net, 1, pp.create_bus(net, 110.0), 1.0, 0.1, 0.4, 9.0, 0.4)
    pp.create_load(net, 4, 2.0)
    result = dispatch(net, outages=[("line", spur)])
    assert not result.feasible and result.net.res_bus.lam_p.isna().all()
    assert result.violations.constraint.tolist() == ["max cut_off_mw after the outage of line 4"]


def test_a_radial_feeder_has_no_outage_to_secure():
    result = dispatch(feeder(), outages="n-1")
    assert not result.details["outages"].required.any() and "says nothing of security" in result.notes[0]


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("stop", ["time_limit", "interrupted"])
def test_a_search_that_is_cut_short_claims_nothing(stop, monkeypatch):
    monkeypatch.setattr(search.SecureSearch, "_sort_out", interrupt)
    result = dispatch(ring(), outages=[("line", 0)], time_limit=1e-6 if stop == "time_limit" else None)
    assert result.stop == stop and not result.feasible and result.figures["outages_not_secure"] == 1


def test_a_late_check_is_cut_short_only_where_it_cannot_say_feasible(monkeypatch):
    monkeypatch.setattr("gridmeta._grid.operation.outage_check.is_late", lambda: True)
    secure = dispatch(ring(), outages="n-1")
    assert secure.feasible and secure.details["outages"].runpp.all()
    failing = gm.check(dispatch(ring()).net, outages="n-1")
    assert not failing.feasible and not failing.details["outages"].runpp.any()
    assert any("runpp has solved 0 of" in note for note in failing.notes)


def test_a_study_tells_its_outages_apart(tmp_path):
    def study(net, outages):
        problems = {"ring": gm.dispatch_problem(net, outages=outages)}
        return gm.compare(problems, ["sca"], runs=1, max_evals=30, seed=0, out=tmp_path)

    study(ring(), LINES[:1])
    study(ring(), LINES[:1])
    wider = ring()
    wider.bus["max_vm_pu_nminus1"] = 1.06
    for net, outages in ((ring(), None), (ring(), LINES[1:2]), (wider, LINES[:1])):
        with pytest.raises(gm.InputError, match="other outages or emergency limits"):
            study(net, outages)
