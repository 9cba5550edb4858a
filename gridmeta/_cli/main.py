"""The entry point: parse, run, and turn errors into exit codes."""

import argparse
import gc
import importlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from .._core.errors import InputError, Note, unknown
from .._core.version import VERSION
from . import exit_codes
from .deferral import defer_unused_imports
from .output import discard_further_output, tell

# Each is a module of this folder. Only the chosen one is imported, so that --help is quick.
COMMANDS = {
    "loadflow": "solve a network's load flow",
    "check": "check a network's set points against its limits, also after outages",
    "dispatch": "find the best set points of a network",
    "pareto": "trade two or three objectives of a dispatch against each other",
    "schedule": "plan a microgrid from forecasts",
    "profiles": "show how files of forecasts and prices are read",
    "solve": "solve a benchmark or a Pyomo model",
    "roots": "find every root of a system of equations",
    "compare": "run or resume a study of solvers",
    "report": "write a study's report",
    "list": "list the bundled cases, benchmarks and solvers",
}
_WITHOUT_USERS_CODE = ("loadflow", "check", "dispatch", "pareto", "schedule", "profiles")
# Imports make many objects that all stay. At Python's default of 700, it would search them for garbage many times.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_NO_FONT = "warning: No installed font has some letters of the names, so the chart shows boxes for them. Install one."
_DESCRIPTION = "Load flow, optimal dispatch, microgrid scheduling and nonlinear systems."
_EPILOG = """\
examples:
  gridmeta dispatch ieee30
  gridmeta check my_network.json --outages n-1
  gridmeta loadflow my_network.m --json
  gridmeta schedule microgrid --out plan
  gridmeta roots brown

exit codes: 0 solved, 1 not feasible, not secure or unbounded, 2 bad input, 130 interrupted
"""


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are InputErrors, so that they are shown like any other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")

    def flags(self) -> list[str]:
        """Return the spellings of all flags, to suggest one after a misspelling."""
        return list(self._option_string_actions)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, by default the process's own, and return the exit code."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot encode must not end the run.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _log_to_stderr(), _one_line_warnings():
            args = _parse(words)
            return int(args.run(args))
    except InputError as error:
        return _refuse(str(error))
    except BrokenPipeError:  # the reader of --help has left
        discard_further_output(sys.stdout)
        return exit_codes.SUCCESS
    except OSError as error:
        return _refuse(
            f"{error.filename or 'The system refuses'}: {error.strerror or error}. Check the path and the disk."
        )
    except MemoryError:
        return _refuse("The memory does not suffice. Give a smaller problem, or allow more memory.")
    except KeyboardInterrupt:
        tell("gridmeta: interrupted")
        return exit_codes.INTERRUPTED


def run_as_program() -> NoReturn:
    """Run the command in a process of its own, which it may tune for a quick start and end."""
    if sys.argv[1:2] and sys.argv[1] in _WITHOUT_USERS_CODE:
        defer_unused_imports()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    exit_code = main()
    if exit_code == exit_codes.INTERRUPTED and sys.argv[1] != "compare":
        os._exit(exit_code)  # a solver's thread may still be on its way out; all output is flushed
    gc.freeze()  # or Python would look through every library's objects once more
    sys.exit(exit_code)


def _refuse(message: str) -> int:
    tell(f"gridmeta: {message}")
    return exit_codes.BAD_INPUT


@contextmanager
def _log_to_stderr() -> Iterator[None]:
    logger = logging.getLogger("gridmeta")
    handler = logging.StreamHandler(sys.stderr)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def _one_line_warnings() -> Iterator[None]:
    """Show warnings without their place in the code, and only those that the command's user can act on."""
    shown: set[str] = set()

    def show_once(message: object, *_: object, **__: object) -> None:
        line = _NO_FONT if str(message).startswith("Glyph ") else f"warning: {message}"
        if line not in shown:
            shown.add(line)
            tell(line)

    with warnings.catch_warnings():
        warnings.showwarning = show_once
        warnings.filterwarnings("ignore", module=r"(cma|openpyxl|pandapower|scipy)\b")
        warnings.simplefilter("ignore", FutureWarning)
        warnings.simplefilter("ignore", Note)  # the printed result has its notes
        yield


def _parse(words: list[str]) -> argparse.Namespace:
    """Return the arguments, with the chosen command's function as `run`."""
    if not words:
        words = ["--help"]
    first_word = words[0]
    if not first_word.startswith("-") and first_word not in COMMANDS:
        raise unknown("command", first_word, COMMANDS)

    parser, command_parsers = _build_parsers()
    innermost_parser = parser
    if first_word in COMMANDS:
        innermost_parser = command_parsers[first_word]
        _load_command(first_word, innermost_parser)

    args, unrecognised = parser.parse_known_args(words)
    if unrecognised:
        raise unknown("argument", unrecognised[0], innermost_parser.flags())
    return args


def _build_parsers() -> tuple[_Parser, dict[str, _Parser]]:
    """Return the main parser, and one for each command that has no arguments yet."""
    formatter = argparse.RawDescriptionHelpFormatter  # keeps the examples' lines
    parser = _Parser(prog="gridmeta", description=_DESCRIPTION, epilog=_EPILOG, formatter_class=formatter)
    parser.add_argument("--version", action="version", version=f"gridmeta {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    command_parsers = {}
    for name, summary in COMMANDS.items():
        command_parsers[name] = commands.add_parser(
            name,
            help=summary,
            description=summary,
            formatter_class=formatter,
            allow_abbrev=False,  # a later flag must not change what a script's short form means
        )
    return parser, command_parsers


def _load_command(name: str, parser: _Parser) -> None:
    """Import a command's module, and give the parser its arguments, its examples and its function."""
    module = importlib.import_module(f".{name}", __package__)
    module.add_arguments(parser)
    parser.epilog = f"examples:\n{module.EXAMPLES}"
    parser.set_defaults(run=module.run)
