import casadi
import numpy as np
import pyomo.environ as pyo
import pytest

import gridmeta as gm
from networks import by_runpp, feeder, random_network, two_islands, with_tap_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def ipopt_optimum(model, path):
    """Solve the whole model as any NLP solver would: from an .nl file."""
    model.write(str(path))
    program = casadi.NlpBuilder()
    program.import_nl(str(path))
    solver = casadi.nlpsol(
        "nl", "ipopt", program, {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": False}
    )
    bounds = {"lbx": program.x_lb, "ubx": program.x_ub, "lbg": program.g_lb, "ubg": program.g_ub}
    return float(solver(x0=program.x_init, **bounds)["f"])


def test_a_users_constraint_binds_and_holds_under_runpp(tmp_path):
    model = gm.dispatch_model(gm.cases.ieee30())
    assert ipopt_optimum(model, tmp_path / "free.nl") == pytest.approx(800.4111, abs=1e-3)
    model.tie = pyo.Constraint(expr=model.line_p_from_mw[0] <= 100)
    expected = ipopt_optimum(model, tmp_path / "tied.nl")
    result = gm.solve(model, seed=1, max_evals=20_000)
    assert result.feasible and result.objective == pytest.approx(expected, rel=1e-6) and expected > 801
    for net in (result.net, gm.net_from_model(model.clone())):
        assert by_runpp(net).res_line.p_from_mw[0] == pytest.approx(100, abs=1e-4)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_equations_hold_at_runpps_solution(seed):
    net = random_network(seed)
    for table in ("trafo", "trafo3w", "shunt"):
        net[table]["controllable"] = True
    model, solved = gm.dispatch_model(net, "losses"), by_runpp(net)
    balances = [*model.p_balance.values(), *model.q_balance.values()]
    assert np.abs([pyo.value(row.body) - row.ub for row in balances]).max() < 1e-8
    for name in (
        "bus.vm_pu",
        "line.q_to_mvar",
        "trafo.p_hv_mw",
        "trafo3w.q_mv_mvar",
        "ext_grid.p_mw",
        "dcline.p_from_mw",
    ):
        table, column = name.split(".")
        for index, expression in model.component(f"{table}_{column}").items():
            assert pyo.value(expression) == pytest.approx(solved[f"res_{table}"][column][index], abs=1e-6)


def test_whole_tabulated_taps_through_the_solver_factory():
    net = with_tap_table(feeder(), [0])
    net.trafo["controllable"] = True
    model = gm.dispatch_model(net, "losses")
    pyo.SolverFactory("gridmeta").solve(model, options={"seed": 1})
    assert pyo.value(model.losses) == pytest.approx(gm.dispatch(net, "losses").objective, abs=1e-8)


def test_a_fixed_control_and_the_users_own_objective():
    model = gm.dispatch_model(two_islands(min_p_mw=-20.0))
    model.control["dcline.vm_from_pu", 0].fix(1.0)
    model.objective.expr = model.ext_grid_p_mw[0]
    net = gm.solve(model, seed=1, max_evals=3000).net
    assert net.dcline.vm_from_pu[0] == 1 and net.dcline.p_mw[0] == pytest.approx(-20, abs=1e-4)
