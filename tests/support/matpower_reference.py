"""MATPOWER's network equations, written from its manual, to check the converted networks against."""

import inspect

import numpy as np
import scipy.sparse as sparse
from pandapower import runpp
from pandapower.auxiliary import _init_runpp_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower.makeYbus import makeYbus


def branch_admittances(branch):
    """Return Yff, Yft, Ytf and Ytt of each row."""
    series = 1 / (branch[:, 2] + 1j * branch[:, 3])
    turns = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    own = series + 0.5j * branch[:, 4]
    return own / abs(turns) ** 2, -series / turns.conj(), -series / turns, own


def _positions(case, numbers):
    position = {number: row for row, number in enumerate(case["bus"][:, 0])}
    return np.array([position[number] for number in numbers], dtype=int)


def live_branches(case):
    branch, live = case["branch"], case["bus"][case["bus"][:, 1] != 4, 0]
    return (branch[:, 10] > 0) & np.isin(branch[:, :2], live).all(axis=1)


def end_flows_mva(case, v):
    """Return the power into each live branch at its from and to ends."""
    branch = case["branch"][live_branches(case)]
    yff, yft, ytf, ytt = branch_admittances(branch)
    vf, vt = v[_positions(case, branch[:, 0])], v[_positions(case, branch[:, 1])]
    base_mva = np.squeeze(case["baseMVA"])
    return vf * np.conj(yff * vf + yft * vt) * base_mva, vt * np.conj(ytf * vf + ytt * vt) * base_mva


def ybus(case):
    bus, branch = case["bus"], case["branch"][live_branches(case)]
    f, t = _positions(case, branch[:, 0]), _positions(case, branch[:, 1])
    entries = np.concatenate(branch_admittances(branch)), (np.r_[f, f, t, t], np.r_[f, t, f, t])
    shunts = (bus[:, 4] + 1j * bus[:, 5]) / np.squeeze(case["baseMVA"])
    return sparse.coo_array(entries, shape=(len(bus), len(bus))).tocsr() + sparse.diags_array(shunts)


def power_flow_error(case, v):
    """Return the largest error, in per unit, of MATPOWER's power-flow equations at the voltages."""
    bus, gen = case["bus"], case["gen"][case["gen"][:, 7] > 0]
    at = _positions(case, gen[:, 0])
    power_mva = -(bus[:, 2] + 1j * bus[:, 3])
    np.add.at(power_mva, at, gen[:, 1] + 1j * gen[:, 2])
    vm_pu = np.full(len(bus), np.nan)
    vm_pu[at] = gen[:, 5]
    kind = np.where(np.isnan(vm_pu) & (bus[:, 1] != 4), 1, bus[:, 1])
    if 3 not in kind:
        kind[np.argmax(kind == 2)] = 3
    v = np.where(kind == 4, 0, v)
    mismatch = v * np.conj(ybus(case) @ v) - power_mva / np.squeeze(case["baseMVA"])
    errors = (
        mismatch.real[kind <= 2],
        mismatch.imag[kind == 1],
        (abs(v) - vm_pu)[(kind == 2) | (kind == 3)],
        np.angle(v * np.exp(-1j * np.radians(bus[:, 8])))[kind == 3],
    )
    return abs(np.concatenate(errors)).max()


def solved_voltages(case, net):
    result = net.res_bus.loc[case["bus"][:, 0].astype(int)]
    return (result.vm_pu * np.exp(1j * np.radians(result.va_degree))).to_numpy()


def solved_end_flows_mva(case, net):
    """Return pandapower's flows in the order and direction of the file's live branches."""
    flows = {}
    for table, sides in (("line", "from to"), ("impedance", "from to"), ("trafo", "hv lv")):
        result = net[f"res_{table}"]
        for side in sides.split():
            power = result[f"p_{side}_mw"] + 1j * result[f"q_{side}_mvar"]
            rows = [int(name.split()[1]) - 1 for name in net[table].name]
            flows.update(zip(zip(rows, net[table][f"{side}_bus"], strict=True), power, strict=True))
    rows = np.flatnonzero(live_branches(case))
    return tuple(np.array([flows[row, case["branch"][row, end]] for row in rows]) for end in (0, 1))


def converted_ybus(net):
    """Return the admittance matrix that runpp would solve with, and the rows of net.bus that it covers."""
    defaults = {
        p.name: p.default for p in inspect.signature(runpp).parameters.values() if p.default is not p.empty
    }
    _init_runpp_options(net, **defaults, numba=False, lightsim2grid=False)
    _, live_part = _pd2ppc(net)
    matrix = makeYbus(live_part["baseMVA"], live_part["bus"], live_part["branch"])[0]
    rows = net._pd2ppc_lookups["bus"][net.bus.index]
    live = np.flatnonzero(rows < matrix.shape[0])
    return sparse.csr_array(matrix)[rows[live]][:, rows[live]], live
