"""Running a user's Python file that defines a model or a solver. The file is a program, and is run as one."""

import ast
import os
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from .errors import InputError
from .files import read_bytes

T = TypeVar("T")

# Room for a generated model with its data written out. A larger file is more likely the wrong one.
_MAX_MB = 100
# The file's `__name__`. It is not "__main__", so the part that would call another solver is skipped.
_MODULE_NAME = "_gridmeta_script"


def run_script(file: Path, read: Callable[[dict[str, Any]], T]) -> T:
    """Run a file, but not its `__main__` part, and return what `read` makes of its global names."""
    source = read_bytes(file, _MAX_MB)
    script_path = str(file.absolute())
    module = types.ModuleType(_MODULE_NAME)
    module.__file__ = script_path
    try:
        with _as_script(module, script_path):
            code = compile(source, script_path, "exec", dont_inherit=True)
            exec(code, vars(module))
            return read(vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(_explain(error, file)) from error


def bare_code(file: Path) -> str:
    """Return the code of a file that has run, without its comments and its layout."""
    return ast.unparse(ast.parse(read_bytes(file, _MAX_MB)))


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
