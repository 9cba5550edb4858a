import warnings

import numpy as np
import pytest
import scipy.io

import gridmeta as gm
from reader_samples import matpower_text, saved

BUS = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.05, 0.95], [2, 1, 10, 20, 0, 0, 1, 1, 0, 110, 1, 1.05, 0.95]]
GEN = [1, 10, 20, 100, -100, 1, 100, 1, 200, 0]
BRANCH = [1, 2, 0, 0.05, 0, 0, 0, 0, 0, 0, 1]
ANGLES = [-30, 30]
FLOWS = [10, 20.3, -10, -20]


def case_with(after_gen, after_branch):
    rows = {"bus": BUS, "gen": [GEN + after_gen], "branch": [BRANCH + after_branch]}
    rows["gencost"] = [[2, 0, 0, 2, 10, 0]]
    return {"baseMVA": 100.0} | {name: np.array(matrix, dtype=float) for name, matrix in rows.items()}


def versionless_text(case):
    return matpower_text(case).replace("mpc.version = '2';", "")


def test_solved_flows_are_no_angle_limits_in_dispatch(tmp_path):
    net = gm.read_network(saved(tmp_path, "solved.m", versionless_text(case_with([], FLOWS))))
    result = gm.dispatch(net, seed=1)
    assert result.feasible
    assert result.objective == pytest.approx(100)


@pytest.mark.parametrize("kind", ["script", "struct", "variables"])
@pytest.mark.parametrize(
    ("after_gen", "after_branch", "has_limits", "is_guess"),
    [
        ([], ANGLES, True, False),
        ([], FLOWS, False, False),
        ([3, 0, 1, 0], [*FLOWS, 0, 0], False, False),
        ([], [*FLOWS, 2, 0], False, True),
        ([], ANGLES + FLOWS, True, True),
        ([], ANGLES + FLOWS + [0] * 4, True, False),
        ([0] * 11, ANGLES + FLOWS, True, False),
        ([0] * 11, FLOWS, False, True),
    ],
)
def test_the_shape_decides_without_a_version(tmp_path, kind, after_gen, after_branch, has_limits, is_guess):
    case = case_with(after_gen, after_branch)
    path = tmp_path / "case.mat"
    if kind == "script":
        path = saved(tmp_path, "case.m", versionless_text(case))
    else:
        scipy.io.savemat(path, {"mpc": case} if kind == "struct" else case)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        net = gm.read_network(path)
    assert np.nan_to_num(net.line.max_angle_degree[0]) == (30 if has_limits else 0)
    assert net.ext_grid.max_q_mvar[0] == 100  # multipliers are no capability curve
    assert any("states no version" in str(each.message) for each in caught) == is_guess


def test_a_stated_version_counts(tmp_path):
    text = matpower_text(case_with([], ANGLES + FLOWS))
    assert gm.read_network(saved(tmp_path, "two.m", text)).line.max_angle_degree[0] == 30
    assert gm.read_network(saved(tmp_path, "one.m", text.replace("'2'", "1"))).line.max_angle_degree.isna()[0]


def test_five_outputs_end_with_the_costs(tmp_path):
    text = versionless_text(case_with([], FLOWS)).replace("mpc.", "")
    text = text.replace("mpc", "[baseMVA, bus, gen, branch, gencost]")
    assert gm.read_network(saved(tmp_path, "case.m", text)).poly_cost.cp1_eur_per_mw[0] == 10
