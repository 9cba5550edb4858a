"""What differs between the supported versions of pandapower, held to the installed one's runpp."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from gridmeta._grid.network.pandapower_internals import reactive_limits_mvar
from networks import assert_agrees, by_runpp, feeder

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.mark.parametrize("option", ["enforce_p_lims", "enforce_q_lims"])
def test_set_points_are_clipped_exactly_when_runpp_clips_them(option):
    net = feeder()
    pp.create_sgen(net, 2, 0.5, 0.1, min_p_mw=0.0, max_p_mw=1.0, min_q_mvar=-0.2, max_q_mvar=0.2)
    pp.set_user_pf_options(net, **{option: True})
    assert_agrees(net, {"sgen.p_mw": [[3.0]], "sgen.q_mvar": [[1.0]]}, 0)


def test_a_capability_curve_replaces_the_reactive_limits():
    net = feeder()
    pp.create_gens(net, [2, 3], [1.0, 1.5], 1.05, min_q_mvar=-0.3, max_q_mvar=0.3, index=[7, 4])
    net["q_capability_curve_table"] = pd.DataFrame(
        {
            "id_q_capability_curve": 0,
            "p_mw": [0.0, 2.0],
            "q_min_mvar": [-1.0, -0.6],
            "q_max_mvar": [2.0, 1.0],
        }
    )
    net.gen.loc[4, "id_q_capability_characteristic"] = 0
    net.gen.loc[4, "curve_style"] = "straightLineYValues"
    create_q_capability_characteristics_object(net)
    net.gen["reactive_capability_curve"] = np.array([False, True])

    low, high = reactive_limits_mvar(net, "gen")
    assert_allclose(low, [-0.3, -0.7])
    assert_allclose(high, [0.3, 1.25])
    assert_allclose(by_runpp(net, enforce_q_lims=True).res_gen.q_mvar, high, atol=1e-6)
