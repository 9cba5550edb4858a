"""Putting off the imports that a command seldom needs.

Importing pandapower also imports its plotting, its state estimation, its example networks and more, and with them
matplotlib and much of SciPy. That takes longer than most jobs. The library leaves this alone, since the process
is the user's. The command's process is its own.
"""

import importlib.machinery
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Packages whose `__init__` only gathers the names of their modules, which can be imported without it.
_GATHERING = frozenset(
    {
        "pandapower.control",
        "pandapower.estimation",
        "pandapower.grid_equivalents",
        "pandapower.networks",
        "pandapower.plotting",
        "pandapower.shortcircuit",
        "pandapower.timeseries",
    }
)
# These are loaded before any module inside them, as usual. Pyomo imports the last three along with SciPy.
_LIBRARIES = frozenset(
    {
        "matplotlib",
        "matplotlib.pyplot",
        "openpyxl",
        "polars",
        "scipy.integrate",
        "scipy.spatial",
        "scipy.stats",
    }
)
_DEFERRED = _GATHERING | _LIBRARIES
# The import system and `inspect` ask any module for these.
_LOOKED_FOR_EVERYWHERE = ("__path__", "__wrapped__")


class _Deferral(MetaPathFinder, Loader):
    """Leaves a module empty until one of its names is asked for."""

    def __init__(self) -> None:
        self._loaders: dict[str, Loader] = {}  # of the modules that are still empty

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _DEFERRED:
            self._load_library_of(name)
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        if spec is not None and spec.loader is not None:
            self._loaders[name] = spec.loader
            spec.loader = self
        return spec

    def exec_module(self, module: ModuleType) -> None:
        def load_and_get(name: str) -> Any:
            if name in _LOOKED_FOR_EVERYWHERE:
                raise AttributeError(name)
            self._load(module.__name__)
            return getattr(module, name)

        assert module.__spec__ is not None
        module.__loader__ = module.__spec__.loader = self._loaders[module.__name__]
        module.__dict__["__getattr__"] = load_and_get

    def _load_library_of(self, name: str) -> None:
        package = name.rpartition(".")[0]
        if package in _LIBRARIES:
            self._load(package)

    def _load(self, name: str) -> None:
        self._load_library_of(name)
        if name in self._loaders:
            module = sys.modules[name]
            del module.__dict__["__getattr__"]
            self._loaders.pop(name).exec_module(module)


def defer_unused_imports() -> None:
    """Have the deferred packages load at their first use, for the rest of the process."""
    sys.meta_path.insert(0, _Deferral())
