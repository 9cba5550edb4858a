"""Problems and solvers as bytes for another process."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType

import cloudpickle

from ..._core.errors import InputError


def pack(what: str, item: object) -> bytes:
    """Unlike pickle, cloudpickle takes lambdas, closures and classes of the main script."""
    try:
        return bytes(cloudpickle.dumps(item))
    except Exception as error:
        raise InputError(
            f"{what} cannot be sent to a worker ({error}). Open files, locks and connections inside "
            "its function, or use workers=1."
        ) from error


@contextmanager
def stray_modules_by_value() -> Iterator[None]:
    """Send the code of modules that a worker could not import, such as a model file's neighbours."""
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if _is_stray(name, module) and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _is_stray(name: str, module: object) -> bool:
    if type(module) is not ModuleType or vars(module).get("__name__") != name:
        return False
    file, top = str(vars(module).get("__file__")), name.partition(".")[0]
    if not file.endswith(".py") or file.startswith((sys.prefix, sys.base_prefix)) or top == "gridmeta":
        return False
    finders = [finder for finder in sys.meta_path if hasattr(finder, "find_spec")]
    return top != "__main__" and not any(finder.find_spec(top, None) for finder in finders)
