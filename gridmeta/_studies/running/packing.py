"""Problems and solvers as bytes for another process."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import ModuleType

import cloudpickle

from ..._core.errors import InputError


def pack(description: str, item: object) -> bytes:
    """Return the item pickled. An error calls it by the description."""
    try:
        # Unlike pickle, cloudpickle takes lambdas, closures and classes of the main script.
        return bytes(cloudpickle.dumps(item))
    except Exception as error:
        raise InputError(
            f"{description} cannot be sent to a worker ({error}). Open files, locks and connections inside "
            "its function, or use workers=1."
        ) from error


@contextmanager
def unimportable_modules_by_value() -> Iterator[None]:
    """Make `pack` include the code of modules that a worker cannot import, such as a model's neighbours."""
    with ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            if _is_unimportable(name, module) and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _is_unimportable(name: str, module: object) -> bool:
    """Tell whether this is a user's Python file that is loaded here but not on the import path."""
    # sys.modules also holds aliases and lazy stand-ins. Reading through vars() wakes none of them.
    if type(module) is not ModuleType or vars(module).get("__name__") != name:
        return False

    file = str(vars(module).get("__file__"))
    is_installed = file.startswith((sys.prefix, sys.base_prefix))
    if not file.endswith(".py") or is_installed:
        return False

    package = name.partition(".")[0]
    if package in ("gridmeta", "__main__"):  # cloudpickle sends the main script's code anyway
        return False
    finders = [finder for finder in sys.meta_path if hasattr(finder, "find_spec")]
    return not any(finder.find_spec(package, None) for finder in finders)
