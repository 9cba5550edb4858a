"""MATPOWER's network equations, written from its manual, to check the converted networks against.

A case is a dict of MATPOWER's matrices, and `v` holds the complex voltage in p.u. for each row of its buses.
"""

import inspect

import numpy as np
import scipy.sparse as sparse
from pandapower import runpp
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower.makeYbus import makeYbus

# The columns, from 0. They are stated again here, so that the check does not rest on the reader's own.
BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA = range(9)
GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS = range(8)
F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS = range(11)
# The values of BUS_TYPE.
PQ, PV, REFERENCE, ISOLATED = range(1, 5)


def branch_admittances(branch):
    """Return Yff, Yft, Ytf and Ytt of each row."""
    series = 1 / (branch[:, BR_R] + 1j * branch[:, BR_X])
    ratio = np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
    turns = ratio * np.exp(1j * np.radians(branch[:, SHIFT]))
    ytt = series + 0.5j * branch[:, BR_B]
    yff = ytt / abs(turns) ** 2
    yft = -series / turns.conj()
    ytf = -series / turns
    return yff, yft, ytf, ytt


def _bus_rows(case, numbers):
    row_of_number = {number: row for row, number in enumerate(case["bus"][:, BUS_I])}
    return np.array([row_of_number[number] for number in numbers], dtype=int)


def live_branches(case):
    """Say for each branch whether it is in service and touches no isolated bus."""
    bus = case["bus"]
    branch = case["branch"]
    live_buses = bus[bus[:, BUS_TYPE] != ISOLATED, BUS_I]
    has_live_ends = np.isin(branch[:, [F_BUS, T_BUS]], live_buses).all(axis=1)
    return (branch[:, BR_STATUS] > 0) & has_live_ends


def end_flows_mva(case, v):
    """Return the power into each live branch at its from and to ends."""
    branch = case["branch"][live_branches(case)]
    yff, yft, ytf, ytt = branch_admittances(branch)
    v_from = v[_bus_rows(case, branch[:, F_BUS])]
    v_to = v[_bus_rows(case, branch[:, T_BUS])]
    base_mva = np.squeeze(case["baseMVA"])
    from_mva = v_from * np.conj(yff * v_from + yft * v_to) * base_mva
    to_mva = v_to * np.conj(ytf * v_from + ytt * v_to) * base_mva
    return from_mva, to_mva


def ybus(case):
    """Return the admittance matrix in p.u., in the order of the file's buses."""
    bus = case["bus"]
    branch = case["branch"][live_branches(case)]
    from_rows = _bus_rows(case, branch[:, F_BUS])
    to_rows = _bus_rows(case, branch[:, T_BUS])
    entries = np.concatenate(branch_admittances(branch))
    rows = np.concatenate([from_rows, from_rows, to_rows, to_rows])
    columns = np.concatenate([from_rows, to_rows, from_rows, to_rows])
    of_branches = sparse.coo_array((entries, (rows, columns)), shape=(len(bus), len(bus)))
    shunts = (bus[:, GS] + 1j * bus[:, BS]) / np.squeeze(case["baseMVA"])
    return of_branches.tocsr() + sparse.diags_array(shunts)


def power_flow_error(case, v):
    """Return the largest error, in per unit, of MATPOWER's power-flow equations at the voltages."""
    bus = case["bus"]
    gen = case["gen"][case["gen"][:, GEN_STATUS] > 0]
    gen_rows = _bus_rows(case, gen[:, GEN_BUS])
    injection_mva = -(bus[:, PD] + 1j * bus[:, QD])
    np.add.at(injection_mva, gen_rows, gen[:, PG] + 1j * gen[:, QG])
    set_point_pu = np.full(len(bus), np.nan)
    set_point_pu[gen_rows] = gen[:, VG]

    # A bus without a generator is a PQ bus, and the first PV bus stands in for a missing reference.
    lacks_generator = np.isnan(set_point_pu) & (bus[:, BUS_TYPE] != ISOLATED)
    bus_type = np.where(lacks_generator, PQ, bus[:, BUS_TYPE])
    if REFERENCE not in bus_type:
        bus_type[np.argmax(bus_type == PV)] = REFERENCE

    v = np.where(bus_type == ISOLATED, 0, v)
    mismatch = v * np.conj(ybus(case) @ v) - injection_mva / np.squeeze(case["baseMVA"])
    magnitude_error = abs(v) - set_point_pu
    angle_error = np.angle(v * np.exp(-1j * np.radians(bus[:, VA])))
    errors = (
        mismatch.real[np.isin(bus_type, [PQ, PV])],
        mismatch.imag[bus_type == PQ],
        magnitude_error[np.isin(bus_type, [PV, REFERENCE])],
        angle_error[bus_type == REFERENCE],
    )
    return abs(np.concatenate(errors)).max()


def solved_voltages(case, net):
    """Return pandapower's voltages as `v`."""
    result = net.res_bus.loc[case["bus"][:, BUS_I].astype(int)]
    return (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).to_numpy()


def solved_end_flows_mva(case, net):
    """Return pandapower's flows in the order and direction of the file's live branches."""
    sides_by_table = {"line": ("from", "to"), "impedance": ("from", "to"), "trafo": ("hv", "lv")}
    flow_by_row_and_bus = {}
    for table, sides in sides_by_table.items():
        result = net[f"res_{table}"]
        # A name such as "branch 7 (4-5)" gives the row in the file, from 1.
        rows = [int(name.split()[1]) - 1 for name in net[table].name]
        for side in sides:
            flows_mva = result[f"p_{side}_mw"] + 1j * result[f"q_{side}_mvar"]
            for row, bus, flow_mva in zip(rows, net[table][f"{side}_bus"], flows_mva, strict=True):
                flow_by_row_and_bus[row, bus] = flow_mva

    branch = case["branch"]
    live_rows = np.flatnonzero(live_branches(case))
    from_mva = [flow_by_row_and_bus[row, branch[row, F_BUS]] for row in live_rows]
    to_mva = [flow_by_row_and_bus[row, branch[row, T_BUS]] for row in live_rows]
    return np.array(from_mva), np.array(to_mva)


def converted_ybus(net):
    """Return the admittance matrix that runpp would solve with, and the rows of net.bus that it covers."""
    parameters = inspect.signature(runpp).parameters.values()
    defaults = {each.name: each.default for each in parameters if each.default is not each.empty}
    _init_runpp_options(net, **defaults, numba=False, lightsim2grid=False)
    _, live_part = _pd2ppc(net)
    matrix, _, _ = makeYbus(live_part["baseMVA"], live_part["bus"], live_part["branch"])

    # pandapower sorts the buses that are out of service to the end, past the matrix.
    matrix_rows = net._pd2ppc_lookups["bus"][net.bus.index]
    live = np.flatnonzero(matrix_rows < matrix.shape[0])
    order = matrix_rows[live]
    return sparse.csr_array(matrix)[order][:, order], live
