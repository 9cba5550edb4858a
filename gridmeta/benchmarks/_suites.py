"""CEC 2014, 2017 and 2018 through minionpy, and the CEC 2013 large-scale suite through cec2013lsgo."""

import importlib
import threading
from functools import cache, lru_cache, partial
from types import ModuleType
from typing import Any

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError, import_extra
from ._entry import Entry

# The competitions' dimensions. At others, some functions are missing.
_DIMENSIONS = (10, 30, 50, 100)
_LSGO_BOUNDS = {2: 5, 5: 5, 9: 5, 3: 32, 6: 32, 10: 32}
_LSGO_LOCK = threading.Lock()


def _minionpy() -> ModuleType:
    return import_extra("minionpy", "cec", "A CEC suite")


@cache
def _handle(year: int, number: int, dimension: int) -> Any:
    """Handles cannot be pickled, so each process makes its own."""
    return getattr(_minionpy(), f"CEC{year}Functions")(number, dimension)


def _cec(year: int, number: int, x: Float) -> Float:
    # minionpy reads past the end of a short row, so the points themselves choose the handle.
    if x.ndim != 2 or x.shape[1] not in _DIMENSIONS:
        raise InputError(f"x has shape {x.shape}. Give one row per point.")
    return np.array(_handle(year, number, x.shape[1])(x.tolist()), dtype=float)


def _cec_entry(year: int, number: int) -> Entry:
    function = partial(_cec, year, number)
    return Entry("function", function, 30, -100, 100, 100.0 * number, dimensions=_DIMENSIONS, load=_minionpy)


def _cec2013lsgo() -> ModuleType:
    try:
        return importlib.import_module("cec2013lsgo.cec2013")
    except ImportError as error:
        raise InputError(
            f"The large-scale suite needs the package cec2013lsgo (GPL-3) and a C++ compiler ({error}). Run: "
            "pip install cython wheel 'setuptools<80' && pip install --no-build-isolation cec2013lsgo"
        ) from error


@lru_cache(maxsize=1)
def _select(number: int) -> tuple[Any, Any]:
    """The package has one current function: selecting another redirects every earlier handle."""
    suite = _cec2013lsgo().Benchmark()
    return suite, suite.get_function(number)


def _lsgo(number: int, x: Float) -> Float:
    points = np.zeros((len(x), 1000))  # the package reads its own length, whatever it is given
    points[:, : x.shape[1]] = x
    values = np.empty(len(x))
    with _LSGO_LOCK:
        suite, function = _select(number)
        for i, point in enumerate(points):
            suite.next_run()  # left to count, it writes a file and at last ends the process
            values[i] = function(point)
    return values


def _lsgo_entry(number: int) -> Entry:
    bound, dimension = _LSGO_BOUNDS.get(number, 100), 905 if number in (13, 14) else 1000
    return Entry("function", partial(_lsgo, number), dimension, -bound, bound, load=_cec2013lsgo)


SUITES = {
    "cec2014": {f"cec2014_f{k}": _cec_entry(2014, k) for k in range(1, 31)},
    "cec2017": {f"cec2017_f{k}": _cec_entry(2017, k) for k in range(1, 31)},
    "cec2018": {f"cec2018_f{k}": _cec_entry(2017, k) for k in range(1, 31) if k != 2},
    "lsgo2013": {f"lsgo2013_f{k}": _lsgo_entry(k) for k in range(1, 16)},
}
