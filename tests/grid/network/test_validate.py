import numpy as np
import pandapower as pp
import pytest

import gridmeta as gm
from networks import feeder, with_tap_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def _set(table, column, value):
    def change(net):
        net[table][column] = [value, *net[table][column].iloc[1:]]

    return change


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (_set("line", "x_ohm_per_km", np.nan), "line 0: x_ohm_per_km is missing"),
        (_set("line", "length_km", 0.0), "line 0: length_km must be a number above 0"),
        (_set("load", "p_mw", "1,5"), "load 0: p_mw is '1,5'"),
        (_set("load", "bus", 77), "load 0: bus is not in net.bus"),
        (_set("trafo", "vkr_percent", 50.0), "trafo 0: vkr_percent exceeds"),
        (_set("ext_grid", "in_service", False), "no slack"),
        (lambda net: pp.create_svc(net, 2, 1, -10, 1.0, 140, name="S1"), r"svc 0 \(S1\): FACTS"),
        (lambda net: pp.set_user_pf_options(net, tdpf=True), "option tdpf is not modelled"),
        (lambda net: pp.set_user_pf_options(net, ac=False), "option ac is not modelled"),
        (lambda net: pp.create_gens(net, [2, 2], 1.0, [1.0, 1.02]), "different setpoints"),
        (
            lambda net: _set("trafo", "tap_pos", 7)(with_tap_table(net, [0])),
            "trafo 0: .* no row for its tap_pos",
        ),
        (lambda net: net.line.drop(columns="r_ohm_per_km", inplace=True), "r_ohm_per_km is missing"),
    ],
)
def test_bad_nets_are_refused_by_element(spoil, message):
    net = feeder()
    spoil(net)
    with pytest.raises(gm.InputError, match=message):
        gm.BatchPowerFlow(net)
