import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, DiscreteTapControl, SplineCharacteristic
from pandapower.io_utils import to_dict_of_dfs
from pandapower.timeseries import DFData

import gridmeta as gm
from reader_samples import matpower_case, matpower_text, saved


@pytest.fixture(scope="session")
def sample_net(tmp_path_factory):
    """A net with lists, blank flags, controllers and a characteristic. Tests must not change it."""
    net = gm.read_network(saved(tmp_path_factory.mktemp("net"), "case.m", matpower_text(matpower_case())))
    net.bus.loc[2, "name"] = "NA"
    net.gen["prohibited_zones_mw"] = [[(10, np.float64(12.5))], None, [[1, 2], [3, 4]]]
    net.gen["committable"] = [True, None, False]
    pp.create_pwl_cost(net, 0, "load", [[0, 10, 5.5], [10, 20, 7]])
    net.trafo = net.trafo.assign(
        tap_side="hv", tap_pos=0.0, tap_neutral=0.0, tap_min=-2.0, tap_max=2.0, tap_step_percent=1.5
    )
    DiscreteTapControl(net, 0, 0.98, 1.02).checked = np.False_
    ConstControl(net, "load", "p_mw", [0], "day", DFData(pd.DataFrame({"day": [1.0, 2.0]})))
    SplineCharacteristic(net, [0, 1, 2], [0, 1, 4])
    return net


@pytest.fixture(scope="session")
def net_json(sample_net):
    return pp.to_json(sample_net)


@pytest.fixture(scope="session")
def net_workbook(sample_net, tmp_path_factory):
    """What pandapower.to_excel writes, but through openpyxl."""
    path = tmp_path_factory.mktemp("excel") / "net.xlsx"
    with pd.ExcelWriter(path) as writer:
        for name, table in to_dict_of_dfs(sample_net, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)
    return path
