"""Compiled code checks no bounds. Here each of its arrays ends at a locked page, so that one step too far crashes."""

import ctypes
import mmap
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gridmeta as gm
from dispatch_reference import random_dispatch
from gridmeta._grid.powerflow.jit import EntryPoint
from networks import generator_network, varied_loads

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.skipif(sys.platform == "win32", reason="locks pages with mprotect"),
]
NO_ACCESS = 0


def before_a_locked_page(array):
    usable = (array.nbytes // mmap.PAGESIZE + 1) * mmap.PAGESIZE
    memory = mmap.mmap(-1, usable + mmap.PAGESIZE)
    last_page = ctypes.c_void_p(np.frombuffer(memory, np.uint8).ctypes.data + usable)
    assert ctypes.CDLL(None).mprotect(last_page, ctypes.c_size_t(mmap.PAGESIZE), NO_ACCESS) == 0
    moved = np.ndarray(array.shape, array.dtype, memory, offset=usable - array.nbytes)
    moved[...] = array
    return moved


def fenced(argument, moves):
    if isinstance(argument, np.ndarray):
        moves.append((argument, before_a_locked_page(argument)))
        return moves[-1][1]
    if isinstance(argument, tuple):
        parts = [fenced(part, moves) for part in argument]
        return argument._make(parts) if hasattr(argument, "_make") else tuple(parts)
    return argument


def fence_every_call(monkeypatch):
    plain_call = EntryPoint.__call__

    def fenced_call(entry_point, *arguments):
        moves = []
        plain_call(entry_point, *fenced(arguments, moves))
        for original, moved in moves:
            original[...] = moved

    monkeypatch.setattr(EntryPoint, "__call__", fenced_call)


@pytest.mark.parametrize("has_outages", [False, True])
@pytest.mark.parametrize("distributed_slack", [False, True])
def test_the_kernel_stays_within_its_arrays(distributed_slack, has_outages, monkeypatch):
    net = generator_network(4, zip_loads=True)  # with such a load at the slack's bus
    inputs = varied_loads(net, 11)
    if has_outages:
        rng = np.random.default_rng(0)
        inputs["line.in_service"] = rng.random((11, len(net.line))) > 0.2
        inputs["gen.in_service"] = rng.random((11, len(net.gen))) > 0.3

    def voltages():
        batch = gm.BatchPowerFlow(net, threads=1, distributed_slack=distributed_slack, enforce_q_lims=True)
        return batch.run(inputs).vm_pu

    expected = voltages()
    fence_every_call(monkeypatch)
    assert np.isfinite(expected).any()
    assert_array_equal(voltages(), expected)


@pytest.mark.parametrize("seed", range(3))
def test_the_repair_and_the_l_index_stay_within_their_arrays(seed, monkeypatch):
    net = random_dispatch(seed)[0] if seed else gm.cases.ieee30()
    problem = gm.dispatch_problem(net, "l_index", repair=True)
    expected = gm.solve(problem, "sca", seed=1, max_evals=70).x
    fence_every_call(monkeypatch)
    assert_array_equal(gm.solve(problem, "sca", seed=1, max_evals=70).x, expected)
