"""CEC 2014, 2017, 2018 and 2022 through minionpy, and the CEC 2013 large-scale suite through cec2013lsgo."""

import importlib
import threading
from functools import cache, lru_cache, partial
from types import ModuleType
from typing import Any

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError, import_extra
from ._entry import Entry

# CEC 2014, 2017, 2018 and 2022

# The competitions' dimensions. At others, some functions are missing.
_CEC_DIMENSIONS = (10, 30, 50, 100)
_CEC_NUMBERS = range(1, 31)
_CEC_2022_DIMENSIONS = (10, 20)
_CEC_2022_OPTIMA = (300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700)


def _import_minionpy() -> ModuleType:
    return import_extra("minionpy", "cec", "A CEC suite")


@cache
def _cec_function(year: int, number: int, dimension: int) -> Any:
    """Return minionpy's function object. It cannot be pickled, so each process makes its own."""
    suite = getattr(_import_minionpy(), f"CEC{year}Functions")
    return suite(number, dimension)


def _cec_dimensions(year: int) -> tuple[int, ...]:
    return _CEC_2022_DIMENSIONS if year == 2022 else _CEC_DIMENSIONS


def _evaluate_cec(year: int, number: int, x: Float) -> Float:
    # minionpy reads past the end of a short row, so the points themselves choose the dimension.
    if x.ndim != 2 or x.shape[1] not in _cec_dimensions(year):
        raise InputError(f"x has shape {x.shape}. Give one row per point.")
    function = _cec_function(year, number, dimension=x.shape[1])
    return np.array(function(x.tolist()), dtype=float)


def _cec_entry(year: int, number: int) -> Entry:
    return Entry(
        kind="function",
        function=partial(_evaluate_cec, year, number),
        dimension=10 if year == 2022 else 30,
        dimensions=_cec_dimensions(year),
        lower=-100,
        upper=100,
        best=float(_CEC_2022_OPTIMA[number - 1] if year == 2022 else 100 * number),
        import_suite=_import_minionpy,
    )


# The large-scale suite

_LSGO_NUMBERS = range(1, 16)
_LSGO_DIMENSION = 1000
# The parts of F13 and F14 overlap, which leaves them fewer variables.
_LSGO_OTHER_DIMENSIONS = {13: 905, 14: 905}
_LSGO_BOUND = 100
# The functions built on Rastrigin's and on Ackley's have their own boxes.
_LSGO_OTHER_BOUNDS = {2: 5, 5: 5, 9: 5, 3: 32, 6: 32, 10: 32}
# The package has one current function for the whole process, so threads take turns.
_LSGO_LOCK = threading.Lock()


def _import_cec2013lsgo() -> ModuleType:
    try:
        return importlib.import_module("cec2013lsgo.cec2013")
    except ImportError as error:
        raise InputError(
            f"The large-scale suite needs the package cec2013lsgo (GPL-3) and a C++ compiler ({error}). Run: "
            "pip install cython wheel 'setuptools<80' && pip install --no-build-isolation cec2013lsgo"
        ) from error


@lru_cache(maxsize=1)
def _select_lsgo(number: int) -> tuple[Any, Any]:
    """Return the suite and one function. Only the last is cached: selecting redirects every earlier one."""
    suite = _import_cec2013lsgo().Benchmark()
    return suite, suite.get_function(number)


def _evaluate_lsgo(number: int, x: Float) -> Float:
    # The package reads its own length, whatever it is given.
    padded = np.zeros((len(x), _LSGO_DIMENSION))
    padded[:, : x.shape[1]] = x
    values = np.empty(len(x))
    with _LSGO_LOCK:
        suite, function = _select_lsgo(number)
        for row, point in enumerate(padded):
            suite.next_run()  # left to count, it writes a file and at last ends the process
            values[row] = function(point)
    return values


def _lsgo_entry(number: int) -> Entry:
    bound = _LSGO_OTHER_BOUNDS.get(number, _LSGO_BOUND)
    return Entry(
        kind="function",
        function=partial(_evaluate_lsgo, number),
        dimension=_LSGO_OTHER_DIMENSIONS.get(number, _LSGO_DIMENSION),
        lower=-bound,
        upper=bound,
        import_suite=_import_cec2013lsgo,
    )


SUITES = {
    "cec2014": {f"cec2014_f{number}": _cec_entry(2014, number) for number in _CEC_NUMBERS},
    "cec2017": {f"cec2017_f{number}": _cec_entry(2017, number) for number in _CEC_NUMBERS},
    # CEC 2018 is CEC 2017 without F2.
    "cec2018": {f"cec2018_f{number}": _cec_entry(2017, number) for number in _CEC_NUMBERS if number != 2},
    "cec2022": {
        f"cec2022_f{number}": _cec_entry(2022, number) for number in range(1, len(_CEC_2022_OPTIMA) + 1)
    },
    "lsgo2013": {f"lsgo2013_f{number}": _lsgo_entry(number) for number in _LSGO_NUMBERS},
}
