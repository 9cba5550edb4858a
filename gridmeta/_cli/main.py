"""The entry point: parse, run, and turn errors into exit codes."""

import argparse
import importlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .._core.errors import InputError, Note, unknown
from .._core.version import VERSION

# Each is a module here with `EXAMPLES`, `add_arguments(parser)` and `run(args) -> exit code`.
# Only the chosen one is imported, and it imports the library inside `run`, so that --help is quick.
COMMANDS = {
    "loadflow": "solve a network's load flow",
    "dispatch": "find the best set points of a network",
    "schedule": "plan a microgrid from forecasts",
    "solve": "solve a benchmark or a Pyomo model",
    "roots": "find every root of a system of equations",
    "compare": "run or resume a study of solvers",
    "report": "write a study's report",
    "list": "list the bundled cases, benchmarks and solvers",
}
_EPILOG = """\
examples:
  gridmeta dispatch ieee30
  gridmeta loadflow my_network.m --json
  gridmeta schedule microgrid --out plan
  gridmeta roots brown

exit codes: 0 solved, 1 nothing feasible found, 2 bad input, 130 interrupted
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def main(argv: Sequence[str] | None = None) -> int:
    logger, handler = logging.getLogger("gridmeta"), logging.StreamHandler(sys.stderr)
    logger.addHandler(handler)
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # a name that the terminal cannot encode must not end the run
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            warnings.simplefilter("ignore", FutureWarning)
            warnings.simplefilter("ignore", Note)
            args = _parse(list(sys.argv[1:] if argv is None else argv))
            return int(args.run(args))
    except InputError as error:
        print(f"gridmeta: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("gridmeta: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as head, has left; Python would complain again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        logger.removeHandler(handler)


def _parse(words: list[str]) -> argparse.Namespace:
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise unknown("command", words[0], COMMANDS)
    raw = argparse.RawDescriptionHelpFormatter
    about = "Load flow, optimal dispatch, microgrid scheduling and nonlinear systems."
    parser = chosen = _Parser(prog="gridmeta", description=about, epilog=_EPILOG, formatter_class=raw)
    parser.add_argument("--version", action="version", version=f"gridmeta {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        # No abbreviations: a later flag must not change what a script's short form means.
        command = commands.add_parser(
            name, help=summary, description=summary, formatter_class=raw, allow_abbrev=False
        )
        if words[:1] == [name]:
            module = importlib.import_module(f".{name}", __package__)
            module.add_arguments(command)
            command.epilog = f"examples:\n{module.EXAMPLES}"
            command.set_defaults(run=module.run)
            chosen = command
    args, rest = parser.parse_known_args(words or ["--help"])
    if rest:
        raise unknown("argument", rest[0], chosen._option_string_actions)
    return args
