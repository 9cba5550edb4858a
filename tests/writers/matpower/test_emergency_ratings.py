"""RATE_C, read and written."""

import numpy as np
import pytest

import gridmeta as gm
from outage_reference import ring
from written_cases import matrices, read_matrices_alone, written

RATE_A = 5
RATE_C = 7


def test_rate_c_is_the_lower_limit_after_an_outage_and_is_read_back(tmp_path):
    net = ring()
    rating_mva = np.sqrt(3) * 110 * 0.4
    net.line["max_loading_percent_nminus1"] = [120.0, 130.0, np.nan, np.nan]
    net.line["max_s_mva_nminus1"] = [np.nan, 80.0, 70.0, np.nan]
    net.bus["min_vm_pu_nminus1"] = 0.9
    path = tmp_path / "ring.m"
    assert "voltage limits after an outage are left out" in written(net, path)

    branch = matrices(path)["branch"]
    assert branch[:, RATE_A] == pytest.approx(rating_mva)
    assert branch[:, RATE_C] == pytest.approx([1.2 * rating_mva, 80.0, 70.0, 0.0])
    read = read_matrices_alone(path).line.max_s_mva_nminus1
    assert read.tolist() == pytest.approx([1.2 * rating_mva, 80.0, 70.0, np.nan], nan_ok=True)


def test_a_rate_c_that_was_changed_in_the_file_counts(tmp_path):
    net = ring()
    net.line["max_s_mva_nminus1"] = 61.25
    path = tmp_path / "ring.m"
    written(net, path)
    path.write_text(path.read_text().replace("\t61.25\t", "\t64\t"))
    with pytest.warns(UserWarning, match="RATE_C changed"):
        assert gm.read_network(path).line.max_s_mva_nminus1.tolist() == [64.0] * 4
