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

# Room for a generated model with its data written out. A larger file is more likely the wrong one.
_MAX_MB = 100
# The functions that are called, in this order, if the file builds no model by itself.
_BUILDERS = ("create_model", "build_model")
# The file's `__name__`. It is not "__main__", so the part that would call another solver is skipped.
_MODULE_NAME = "_gridmeta_model"

_STDOUT_DESCRIPTOR = 1
_STDERR_DESCRIPTOR = 2


def load_model(path: PathLike) -> Any:
    """Run the file, but not its `__main__` part. Return its `model`, its only model, or what it builds."""
    file = Path(path)
    models = _run_file(file)
    if len(models) != 1:
        found = f"several Pyomo models: {listing(models)}" if models else "no Pyomo model"
        raise InputError(
            f"{file} defines {found}. Assign the one to solve to `model`, outside any `__main__` part, "
            "or return it from create_model()."
        )
    model = next(iter(models.values()))
    if model.name == "unknown":  # Pyomo's default
        model.name = file.stem
    return model


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Divert standard output, also that of Pyomo's log and of child processes."""
    streams = [stream for stream in (sys.stdout, sys.__stdout__) if stream is not None]
    for stream in streams:
        stream.flush()
    saved_stdout = os.dup(_STDOUT_DESCRIPTOR)
    os.dup2(_STDERR_DESCRIPTOR, _STDOUT_DESCRIPTOR)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        for stream in streams:
            stream.flush()
        os.dup2(saved_stdout, _STDOUT_DESCRIPTOR)
        os.close(saved_stdout)


def _run_file(file: Path) -> dict[str, Any]:
    """Run a file, and return the models that it could mean, by name."""
    source = read_bytes(file, _MAX_MB)
    script_path = str(file.absolute())
    module = types.ModuleType(_MODULE_NAME)
    module.__file__ = script_path
    try:
        with prints_to_stderr(), _as_script(module, script_path):
            code = compile(source, script_path, "exec", dont_inherit=True)
            exec(code, vars(module))
            return _candidate_models(vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(_explain(error, file)) from error


def _candidate_models(namespace: dict[str, Any]) -> dict[str, Any]:
    """Return `model`; or else all concrete models; or else what a builder returns."""
    from pyomo.core import Model

    models = {name: value for name, value in namespace.items() if isinstance(value, Model)}
    concrete = {name: model for name, model in models.items() if model.is_constructed()}
    if "model" in concrete:
        return {"model": concrete["model"]}
    if concrete:
        # One model may have several names.
        last_name_of = {id(model): name for name, model in concrete.items()}
        return {name: concrete[name] for name in last_name_of.values()}

    for name in _BUILDERS:
        builder = namespace.get(name)
        if callable(builder):
            built = builder()
            if isinstance(built, Model):
                return {name: built}
    # What is left is abstract, and the compiler says what to do about that. Or a builder has assigned
    # its model to a global name, so look again.
    return {name: value for name, value in namespace.items() if isinstance(value, Model)}


def _explain(error: BaseException, file: Path) -> str:
    """Return an error of the user's program as one line, which names the last place in the file itself."""
    script_path = str(file.absolute())
    if isinstance(error, SyntaxError) and error.filename == script_path:
        line = error.lineno
        detail = error.msg
    else:
        frames = traceback.extract_tb(error.__traceback__)
        own_frames = [frame for frame in frames if frame.filename == script_path]
        line = own_frames[-1].lineno if own_frames else None
        detail = str(error)

    place = f"{file}, line {line}" if line else str(file)
    one_line_detail = " ".join(detail.split()).rstrip(".")
    remedy = "Let it run to its end" if isinstance(error, SystemExit) else "Mend the file"
    return f"{place}: {type(error).__name__}: {one_line_detail}. {remedy}."


@contextmanager
def _as_script(module: types.ModuleType, script_path: str) -> Iterator[None]:
    """Let the file import its neighbours, and see no arguments meant for us."""
    folder = os.path.dirname(script_path)
    saved_arguments = sys.argv
    sys.path.insert(0, folder)
    sys.argv = [script_path]
    sys.modules[_MODULE_NAME] = module
    try:
        yield
    finally:
        # Once the module is unlisted, cloudpickle sends its functions by value.
        sys.modules.pop(_MODULE_NAME, None)
        sys.argv = saved_arguments
        with suppress(ValueError):
            sys.path.remove(folder)
