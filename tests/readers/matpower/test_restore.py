import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import gridmeta as gm
from networks import by_runpp, feeder
from written_cases import read_matrices_alone, written


@pytest.fixture
def path(tmp_path):
    net = feeder()
    net.trafo["controllable"] = True
    pp.create_gen(net, 3, 2.0, scaling=0.5)
    pp.create_storage(net, 2, 1.0, 5.0, controllable=True)
    written(by_runpp(net), tmp_path / "case.m")
    return tmp_path / "case.m"


def edit(path, statements):
    head, field, rest = path.read_text().partition("mpc.gridmeta_net =")
    path.write_text(f"{head}define_constants; {statements}\n{field}{rest}")


def test_a_new_operating_point_and_demand_reach_the_stored_net(path):
    edit(path, "mpc.gen(2:3, PG) = [3; -2]; mpc.gen(:, VG) = 1.01; mpc.bus(3, PD) = 5; mpc.bus(1, VA) = 10;")
    net = gm.read_network(path)
    assert net.trafo.controllable.all()
    assert not net.converged
    assert [net.gen.p_mw[0], net.storage.p_mw[0]] == [6, 2]
    columns = ["vm_pu", "va_degree"]
    assert_allclose(by_runpp(net).res_bus[columns], by_runpp(read_matrices_alone(path)).res_bus[columns])


def test_a_new_name_reaches_the_stored_net(path):
    edit(path, "mpc.bus_name = {'0'; 'Town'; '2'; '3'};")
    net = gm.read_network(path)
    assert net.bus.name.tolist() == [None, "Town", None, None]
    assert net.converged


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("mpc.branch(1, RATE_A) = 7;", "branch RATE_A"),
        ("mpc.gen = mpc.gen(1:2, :);", "the rows of mpc.gen"),
        ("mpc.gencost = [2 0 0 1 5; 2 0 0 1 5; 2 0 0 1 5];", "gencost"),
        ("mpc.baseMVA = 2;", "baseMVA"),
    ],
)
def test_after_another_change_the_matrices_count_and_the_loss_is_named(path, statement, named):
    edit(path, statement)
    with pytest.warns(UserWarning, match=f"(?s){named} changed.*trafo 0: the tap is fixed"):
        net = gm.read_network(path)
    assert pp.toolbox.nets_equal(net, read_matrices_alone(path), exclude_elms=["name"])


def test_a_damaged_field_is_refused(path):
    lines = path.read_text().splitlines()
    path.write_text("\n".join(lines[:-5] + lines[-1:]))
    with pytest.raises(gm.InputError, match=r"Remove mpc\.gridmeta_net"):
        gm.read_network(path)
