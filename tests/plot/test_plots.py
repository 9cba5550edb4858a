import io

import pytest
from numpy.testing import assert_allclose

import gridmeta as gm


@pytest.fixture(scope="module")
def result():
    net = gm.cases.ieee30()
    net.line.loc[0, "name"] = r"$\broken$"
    return gm.dispatch(net, solver="qsca", seed=1, max_evals=1500)


def drawn(figure):
    figure.savefig(io.BytesIO(), dpi=40)
    return figure.axes[0]


def test_convergence_ends_at_the_objective(result):
    assert drawn(gm.plot.convergence(result)).lines[1].get_ydata()[-1] == pytest.approx(result.objective)


def test_voltage_profile_shows_every_bus(result):
    assert_allclose(
        drawn(gm.plot.voltage_profile(result)).collections[-1].get_offsets()[:, 1], result.net.res_bus.vm_pu
    )


def test_branch_loading_is_relative_to_the_limit_and_names_stay_text(result):
    axes = drawn(gm.plot.branch_loading(result))
    widths = {
        tick.get_text(): bar.get_width()
        for tick, bar in zip(axes.get_yticklabels(), axes.patches, strict=True)
    }
    flow = result.net.res_line.loc[0]
    assert widths[r"line 0 (\$\broken\$)"] == pytest.approx(
        100 * abs(flow.p_from_mw + 1j * flow.q_from_mvar) / 130, rel=0.03
    )
