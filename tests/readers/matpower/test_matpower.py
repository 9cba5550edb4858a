import io
import struct
import zlib

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandapower.converter.matpower import to_mpc

import gridmeta as gm
from gridmeta._readers.matpower import mat_file
from gridmeta._readers.matpower.script import script_fields
from matpower_reference import (
    converted_ybus,
    end_flows_mva,
    power_flow_error,
    solved_end_flows_mva,
    solved_voltages,
    ybus,
)
from reader_samples import edited, edits, matpower_case, matpower_text, read_or_none, saved

TEXT = matpower_text(matpower_case())
TABLES = ("bus", "load", "shunt", "ext_grid", "gen", "sgen", "line", "trafo", "impedance", "poly_cost")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("matpower")


@pytest.fixture(scope="module")
def read(folder):
    return lambda case: gm.read_network(
        saved(folder, "case.m", matpower_text(case) if isinstance(case, dict) else case)
    )


@pytest.fixture(scope="module")
def net(read):
    return read(TEXT)


def changed(matrix, row, column, value):
    case = matpower_case()
    case[matrix][row, column] = value
    return case


def assert_same_flow(case, net):
    pp.runpp(net, numba=False, lightsim2grid=False)
    v = solved_voltages(case, net)
    assert power_flow_error(case, v) < 1e-8
    assert_allclose(solved_end_flows_mva(case, net), end_flows_mva(case, v), atol=1e-8)


def assert_same_tables(net, other):
    for table in TABLES:
        pd.testing.assert_frame_equal(net[table], other[table])


def mat_bytes(variables, **options):
    file = io.BytesIO()
    scipy.io.savemat(file, variables, **options)
    return file.getvalue()


def test_power_flow_and_end_flows_are_the_files(read):
    net = read(TEXT)
    assert (len(net.line), len(net.trafo), len(net.impedance)) == (3, 3, 1)
    assert_same_flow(matpower_case(), net)
    found, live = converted_ybus(net)
    assert_allclose(found.toarray(), ybus(matpower_case())[live][:, live].toarray(), atol=1e-12)


@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1))
def test_random_branches_keep_their_admittances(read, seed):
    rng, case = np.random.default_rng(seed), matpower_case()
    case["bus"][:, 9] = rng.choice([0, 20, 110], 5)
    branch = case["branch"][:4]
    branch[:, :2] = rng.permuted(branch[:, :2], axis=1)
    branch[:, 2] = rng.choice([0, 0.01, -0.002], 4)
    branch[:, 4] = rng.choice([0, 0.08, -0.05], 4)
    branch[:, 8] = rng.choice([0, 1, 0.95, 1.04], 4)
    branch[:, 9] = rng.choice([0, 0, -7, 10], 4)
    assert_same_flow(case, read(case))


def test_buses_keep_their_numbers_and_limits(net):
    assert net.sn_mva == 50
    assert list(net.bus.index) == [7, 2, 30, 4, 5]
    assert list(net.bus.loc[2, ["min_vm_pu", "max_vm_pu"]]) == [0.92, 1.08]
    assert list(net.bus.in_service) == [True] * 4 + [False]


def test_ratings_and_angle_limits_follow_the_branch_direction(net):
    limits = pd.concat([net.line, net.trafo, net.impedance]).set_index("name").sort_index()
    expected = [[90, -20, 30], [60, np.nan, np.nan], [np.nan, -25, 10], [40, np.nan, np.nan], [np.nan, 0, 15]]
    assert_allclose(limits[["max_s_mva", "min_angle_degree", "max_angle_degree"]][:5], expected)
    assert limits.hv_bus["branch 3 (30-7)"] == 7
    assert "max_loading_percent" not in limits


def test_generators_go_to_the_table_of_their_bus_type(net):
    slack = net.ext_grid.iloc[0]
    assert list(slack[["name", "controllable", "vm_pu", "max_p_mw"]]) == ["gen 1", True, 1.02, 200]
    assert list(net.gen.name) == ["gen 2", "gen 3", "gen 4"]
    assert list(net.gen.vm_pu) == [1.02, 1.01, 1.01]
    assert list(net.gen.in_service) == [True, True, False]
    assert np.isnan(net.gen.max_q_mvar[1])
    assert list(net.sgen.iloc[0][["bus", "q_mvar", "controllable"]]) == [30, 3, True]
    cost = net.poly_cost.set_index(["et", "element"]).loc[("sgen", 0)]
    assert list(cost[["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"]]) == [0.05, 15, 25]


def test_first_pv_bus_stands_in_for_a_reference_bus_without_a_generator(read):
    case = changed("gen", slice(0, 2), 7, 0)
    with pytest.warns(UserWarning, match="bus 2 is taken as the slack"):
        net = read(case)
    assert_same_flow(case, net)


def test_piecewise_and_reactive_costs_have_the_files_values(read):
    case = changed("gencost", 2, slice(None), [1, 0, 0, 3, 10, 400, 30, 600, 50, 1200])
    case["gencost"] = np.vstack([case["gencost"], np.tile([2, 0, 0, 2, 0.5, 1, 0, 0, 0, 0], (5, 1))])
    net = read(case)
    assert list(net.pwl_cost.iloc[0]) == ["p", 1, "gen", [[0, 30, 10], [30, 60, 30]]]
    cost = net.poly_cost.set_index(["et", "element"]).loc[("gen", 1)]
    assert list(cost[["cp0_eur", "cp1_eur_per_mw", "cq1_eur_per_mvar", "cq0_eur"]]) == [300, 0, 0.5, 1]


def test_dispatchable_load_keeps_its_power_factor(read):
    case = changed("gen", 4, slice(None), [30, -8, -2, 0, -3, 1, 100, 1, 0, -12])
    net = read(case)
    assert net.sgen.q_mvar_per_mw[0] == 0.25
    assert_same_flow(case, net)


def test_dcline_is_a_pair_of_generators(read):
    case = matpower_case()
    net = read(
        case | {"dcline": np.array([[2, 4, 1, 10, 0, 0, 0, 1.01, 0.99, 0, 20, -9, 9, -9, 9, 1, 0.02]])}
    )
    ends = [[2, -10, 0, 9, -9, 1.01, 100, 1, 0, -20], [4, 8.8, 0, 9, -9, 0.99, 100, 1, 20, 0]]
    case["gen"] = np.vstack([case["gen"], ends])
    case["bus"][3, 1] = 2
    assert_same_flow(case, net)


def test_statements_that_rescale_the_data_are_followed(read):
    net = read(
        TEXT
        + """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        define_constants
        volts = mpc.bus(1, BASE_KV) * 1e3;  % it's in kV
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (volts^2 / (mpc.baseMVA * 1e6));
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
        mpc.bus(2:end, QD) = mpc.bus(2:end, PD) .* tan(acos(0.8));
        if 0
            for k = find(mpc.bus(:, PD) > 0), mpc.bus(k, PD) = 0; end
        else
            mpc.branch(1, ANGMAX) = 12;
        end
        %{
        mpc.baseMVA = 1;
        %}
        mpc.note = datestr(now);
        mpc.bus_name = {'a % b'; 'O''Neil'; 'c'; 'd];'; 'e'};
        return
        mpc.baseMVA = 2;
        """
    )
    assert net.sn_mva == 50
    assert_allclose(net.line.loc[0, ["r_ohm_per_km", "max_angle_degree"]].astype(float), [0.01, 12])
    assert_allclose(net.load[["p_mw", "q_mvar"]].iloc[0], [0.02, 0.015])
    assert list(net.bus.name) == ["a % b", "O'Neil", "c", "d];", "e"]


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2, 3 +4]", [[-1, 3, 4]]),
        ("[12/sqrt(9) (1 -2); 1d2 .5]", [[4, -1], [100, 0.5]]),
        ("[1 2 ... more\n 3\n 4 5 6]", [[1, 2, 3], [4, 5, 6]]),
        ("-2^2 + 2^-1 + 2^3^2", [[60.5]]),
        ("1./[2 4]", [[0.5, 0.25]]),
        ("[[1; 2] [3; -Inf]]", [[1, 3], [2, -np.inf]]),
    ],
)
def test_expressions_have_matlabs_values(source, value):
    assert script_fields(f"mpc.a = {source};", "case.m")["a"].tolist() == value


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * unknown;",
        "mpc.bus(mpc.bus(:, 3) > 20, 3) = 0;",
        "mpc.bus(:, 3) *= 2;",
        "mpc.bus(3) = 2;",
        "mpc.branch(2, :) = [];",
        "mpc.bus = mpc.bus';",
        "mpc.('baseMVA') = 10;",
        "mpc(1).baseMVA = 10;",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "if nargin > 0, mpc.baseMVA = 1; end",
        "eval('mpc.baseMVA = 1');",
        "rescale",
        "mpc.bus = 1:1e12;",
        "mpc.baseMVA = " + "(" * 2000 + "1" + ")" * 2000,
    ],
    ids=lambda statement: statement[:40],
)
def test_other_statements_are_refused_with_their_line(read, statement):
    with pytest.raises(gm.InputError, match=f"line {len(TEXT.splitlines()) + 1}:"):
        read(TEXT + statement)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (changed("branch", 1, 3, np.nan), "mpc.branch, row 2: BR_X is NaN"),
        (changed("branch", 0, slice(2, 4), 0), "row 1: the impedance is zero"),
        (changed("branch", 0, 1, 99), "bus 99 is not in mpc.bus"),
        (changed("bus", 0, 1, 1), "no slack"),
        (changed("gen", slice(None), 7, 0), "no slack"),
        (changed("bus", 1, 0, 7), "rows 1, 2: the same bus number"),
        (changed("gen", 1, 9, 31), "row 2: PMIN is above PMAX"),
        (changed("gencost", 0, 3, 4), "row 1: the cost is cubic"),
        (changed("gencost", 0, 3, 9), "NCOST is 9"),
        (changed("gencost", 0, slice(0, 8), [1, 0, 0, 2, 5, 0, 3, 1]), "breakpoints do not rise"),
        (matpower_case() | {"gencost": np.ones((3, 6))}, "3 rows"),
        (matpower_case() | {"A": np.ones((1, 9))}, "mpc.A holds extra linear constraints"),
        (TEXT + "mpc.if.map = [1 2];", "interface flow limits"),
        (TEXT + "mpc.gen = [7 0 0 9 -9 1 100 1 20 0 0 20 10 19 12 15];", "capability curve leaves no point"),
        (TEXT + "mpc.dcline = [2 4 1 -5 0 0 0 1 1 -9 9 0 0 0 0 0 0.1];", "lossy line"),
        (TEXT[:400], "line 11: .* cut off"),
        (TEXT.replace("\t1.08", ""), "line 6: the row has 12 numbers"),
        (TEXT.replace("1.08", "1,08"), "decimal commas"),
        ("x = 3;", "no mpc.bus"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_faults_are_named(read, case, message):
    with pytest.raises(gm.InputError, match=message):
        read(case)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        ("% Zürich\n" + TEXT).encode("cp1252"),
        TEXT.replace("mpc", "grid").replace(";\n\t", "\n").replace("\t", ", ").replace("[\n,", "[") + "end",
        TEXT.replace("function mpc = sample", "clear; mpc = struct();"),
    ],
    ids=["utf-16", "cp1252", "commas", "script"],
)
def test_other_spellings_give_the_same_net(read, net, content):
    assert_same_tables(read(content), net)


def test_version_1_has_no_angle_limits(read, net):
    old = read(TEXT.replace("mpc.", "").replace("mpc", "[baseMVA, bus, gen, branch, areas, gencost]"))
    assert old.line.max_angle_degree.isna().all()
    pd.testing.assert_frame_equal(old.poly_cost, net.poly_cost)


@pytest.mark.parametrize(
    ("variables", "compress"), [({"mpc": matpower_case() | {"version": "2"}}, True), (matpower_case(), False)]
)
def test_mat_file_gives_the_same_net(folder, net, variables, compress):
    path = saved(folder, "case.mat", mat_bytes(variables, do_compression=compress))
    assert_same_tables(gm.read_network(path), net)


def test_iron_losses_written_by_pandapower_are_kept(folder, read):
    net = read(changed("branch", 3, 4, 0))
    net.trafo[["pfe_kw", "i0_percent"]] = 90, 0.4
    net.line["g_us_per_km"] = 3.0
    net.poly_cost = net.poly_cost[:0]
    to_mpc(net, str(folder / "written.mat"), init="flat")
    back = gm.read_network(folder / "written.mat")
    for each in (net, back):
        pp.runpp(each, numba=False, lightsim2grid=False)
    assert back.res_bus.p_mw.sum() == pytest.approx(net.res_bus.p_mw.sum(), abs=1e-6)


def test_mat_file_with_names_and_a_sparse_constraint(folder):
    case = matpower_case() | {"bus_name": np.array(["Süd", *"bcde"], dtype=object)}
    assert gm.read_network(saved(folder, "case.mat", mat_bytes({"grid": case}))).bus.name[7] == "Süd"
    with pytest.raises(gm.InputError, match="extra linear constraints"):
        gm.read_network(saved(folder, "case.mat", mat_bytes({"mpc": case | {"A": scipy.sparse.eye(2)}})))


def test_mat_file_that_unpacks_to_too_much_is_refused(folder, monkeypatch):
    monkeypatch.setattr(mat_file, "MAX_UNPACKED_MB", 1)
    packed = zlib.compress(bytes(2_000_000))
    content = mat_bytes({}) + struct.pack("II", 15, len(packed)) + packed
    with pytest.raises(gm.InputError, match="unpacks to more than 1 MB"):
        gm.read_network(saved(folder, "case.mat", content))


PIECES = [*"0123456789-+.,;:()[]{}'\"%=/*^e \n", "", "...", "NaN", "Inf", "1e308", "end", "if ", "mpc.", "é"]


@pytest.mark.filterwarnings("ignore:.*taken as the slack")
@settings(max_examples=40)
@given(edits(st.sampled_from(PIECES)))
def test_damaged_script_is_read_or_refused(folder, changes):
    text = edited(TEXT + "mpc.bus(:, [3 4]) = mpc.bus(:, 3:4) / sqrt(2);\n" * 5, changes)
    net = read_or_none(gm.read_network, saved(folder, "fuzz.m", text))
    assert net is None or len(net.ext_grid)


@pytest.mark.filterwarnings("ignore:.*taken as the slack")
@settings(max_examples=15)
@given(edits(st.binary(min_size=1, max_size=4)))
def test_damaged_mat_file_is_read_or_refused(folder, changes):
    content = mat_bytes({"mpc": matpower_case() | {"bus_name": np.array([*"abcde"], dtype=object)}})
    overwritten = [(position, len(piece), piece) for position, _, piece in changes]
    net = read_or_none(gm.read_network, saved(folder, "fuzz.mat", edited(content, overwritten)))
    assert net is None or len(net.ext_grid)
