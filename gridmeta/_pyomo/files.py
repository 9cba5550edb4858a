"""The Pyomo model that a Python file defines. The file is a program, and is run as one."""

import os
import sys
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from .._core.errors import InputError, listing
from .._core.files import PathLike, read_bytes

_MAX_MB = 100
_BUILDERS = ("create_model", "build_model")
_MODULE = "_gridmeta_model"


def load_model(path: PathLike) -> Any:
    """Run the file, but not its `__main__` part. Return its `model`, its only model, or what it builds."""
    file = Path(path)
    source = read_bytes(file, _MAX_MB)
    module = types.ModuleType(_MODULE)
    module.__file__ = str(file.absolute())
    try:
        with prints_to_stderr(), _as_script(module):
            exec(compile(source, module.__file__, "exec", dont_inherit=True), vars(module))
            found = _candidates(vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(_explained(error, file)) from error
    if len(found) != 1:
        count = f"several Pyomo models: {listing(found)}" if found else "no Pyomo model"
        raise InputError(
            f"{file} defines {count}. Assign the one to solve to `model`, outside any `__main__` part, "
            "or return it from create_model()."
        )
    model = next(iter(found.values()))
    if model.name == "unknown":
        model.name = file.stem
    return model


def _candidates(names: dict[str, Any]) -> dict[str, Any]:
    from pyomo.core import Model

    concrete = {
        name: each for name, each in names.items() if isinstance(each, Model) and each.is_constructed()
    }
    if "model" in concrete:
        return {"model": concrete["model"]}
    if concrete:
        return dict({id(each): (name, each) for name, each in concrete.items()}.values())
    for name in _BUILDERS:
        if callable(names.get(name)) and isinstance(built := names[name](), Model):
            return {name: built}
    # These are abstract, and the compiler says what to do about that.
    return {name: each for name, each in names.items() if isinstance(each, Model)}


def _explained(error: BaseException, file: Path) -> str:
    own = str(file.absolute())
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == own]
    detail = str(error)
    if isinstance(error, SyntaxError) and error.filename == own:
        lines, detail = [error.lineno], error.msg
    place = f"{file}, line {lines[-1]}" if lines and lines[-1] else str(file)
    remedy = "Let it run to its end" if isinstance(error, SystemExit) else "Mend the file"
    return f"{place}: {type(error).__name__}: {' '.join(detail.split()).rstrip('.')}. {remedy}."


@contextmanager
def _as_script(module: Any) -> Iterator[None]:
    """Let the file import its neighbours, and see no arguments meant for us."""
    folder, arguments = os.path.dirname(module.__file__), sys.argv
    sys.path.insert(0, folder)
    sys.argv, sys.modules[_MODULE] = [module.__file__], module
    try:
        yield
    finally:
        # Once the module is unlisted, cloudpickle sends its functions by value.
        sys.modules.pop(_MODULE, None)
        sys.argv = arguments
        with suppress(ValueError):
            sys.path.remove(folder)


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Divert standard output, also that of Pyomo's log and of child processes."""
    streams = [stream for stream in (sys.stdout, sys.__stdout__) if stream is not None]
    for stream in streams:
        stream.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        for stream in streams:
            stream.flush()
        os.dup2(saved, 1)
        os.close(saved)
