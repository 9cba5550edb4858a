"""Load flow, optimal dispatch, microgrid scheduling and nonlinear systems, with pluggable metaheuristics."""

import difflib as _difflib
import importlib as _importlib
from pathlib import Path as _Path
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._core.errors import InputError
from ._core.version import VERSION as _VERSION
from ._pyomo import plugin as _plugin  # noqa: F401  (registers SolverFactory("gridmeta"))

if _TYPE_CHECKING:
    from . import benchmarks, plot, solvers
    from ._core.problem import Problem
    from ._core.result import Result
    from ._core.search import Search
    from ._dispatch.api import dispatch, dispatch_problem
    from ._dispatch.pareto.api import pareto
    from ._dispatch.pyomo_model import dispatch_model, net_from_model
    from ._dispatch.security.check import check
    from ._grid.powerflow.batch import BatchPowerFlow
    from ._loadflow.api import load_flow, load_flow_problem, load_flow_solutions
    from ._readers.network import read_network
    from ._readers.profiles.read import read_profiles
    from ._readers.result import load_result
    from ._schedule.api import schedule, schedule_problem
    from ._schedule.controllers import net_with_controllers
    from ._solving import find_roots, solve
    from ._studies.compare import compare
    from ._studies.study import load_study
    from ._writers.network import write_network
    from .solvers._base import Solver
    from .solvers._registry import register_solver

__version__ = _VERSION

# Each name is imported at first use: pandapower, numba and pandas take seconds to load.
_HOMES = {
    "BatchPowerFlow": "._grid.powerflow.batch",
    "Problem": "._core.problem",
    "Result": "._core.result",
    "Search": "._core.search",
    "Solver": ".solvers._base",
    "check": "._dispatch.security.check",
    "compare": "._studies.compare",
    "dispatch": "._dispatch.api",
    "dispatch_model": "._dispatch.pyomo_model",
    "dispatch_problem": "._dispatch.api",
    "find_roots": "._solving",
    "load_flow": "._loadflow.api",
    "load_flow_problem": "._loadflow.api",
    "load_flow_solutions": "._loadflow.api",
    "load_result": "._readers.result",
    "load_study": "._studies.study",
    "net_from_model": "._dispatch.pyomo_model",
    "net_with_controllers": "._schedule.controllers",
    "pareto": "._dispatch.pareto.api",
    "read_network": "._readers.network",
    "read_profiles": "._readers.profiles.read",
    "register_solver": ".solvers._registry",
    "schedule": "._schedule.api",
    "schedule_problem": "._schedule.api",
    "solve": "._solving",
    "write_network": "._writers.network",
}
_MODULES = ("benchmarks", "cases", "plot", "solvers")

__all__ = [
    "BatchPowerFlow",
    "InputError",
    "Problem",
    "Result",
    "Search",
    "Solver",
    "benchmarks",
    "cases",
    "check",
    "compare",
    "dispatch",
    "dispatch_model",
    "dispatch_problem",
    "find_roots",
    "load_flow",
    "load_flow_problem",
    "load_flow_solutions",
    "load_result",
    "load_study",
    "net_from_model",
    "net_with_controllers",
    "pareto",
    "plot",
    "read_network",
    "read_profiles",
    "register_solver",
    "schedule",
    "schedule_problem",
    "solve",
    "solvers",
    "write_network",
]

# In a checkout, cases/ lies beside the package; in a wheel, inside it.
if (_Path(__file__).parents[1] / "pyproject.toml").is_file():
    __path__.append(str(_Path(__file__).parents[1]))


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return _importlib.import_module(f".{name}", __name__)
    if name not in _HOMES:
        near = _difflib.get_close_matches(name, __all__, n=1)
        hint = f". Did you mean {near[0]!r}?" if near else ""
        raise AttributeError(f"module 'gridmeta' has no attribute {name!r}{hint}")
    return getattr(_importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
