"""The flags and the output that the solving commands share."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._core.errors import InputError

if TYPE_CHECKING:
    from .._core.result import Result


def add_network_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "network", help="a bundled name, or a file: pandapower .json or .xlsx, MATPOWER .m or .mat"
    )


def add_solving_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--solver", default="auto", metavar="NAME", help="see 'gridmeta list' (default: auto)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same result")
    parser.add_argument("--max-evals", type=int, metavar="N", help="budget of evaluations")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop the search after this time")
    parser.add_argument("--polish", action="store_true", help="finish a named solver with a local method")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the result's files into this folder")


def solving_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of a solving call. A bad --out is refused now, before the work is done."""
    if args.out is not None:
        nearest = next(path for path in (args.out, *args.out.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"--out {args.out}: {nearest} is a file. Give a folder.")
    names = ("solver", "seed", "max_evals", "time_limit", "polish")
    return {name: getattr(args, name) for name in names} | {"progress": sys.stderr.isatty()}


def emit(result: Result, args: argparse.Namespace) -> int:
    """Print the result, write its files if asked, and return the exit code."""
    print(json.dumps(result.to_dict()) if args.json else result)
    if args.out is not None:
        write_result(result, args.out)
    return exit_code([result])


def emit_all(results: list[Result], key: str, args: argparse.Namespace) -> int:
    """Like `emit` for several results: a list under `key`, and numbered folders."""
    text = "\n\n".join([f"{key} found: {len(results)}", *map(repr, results)])
    print(json.dumps({key: [result.to_dict() for result in results]}) if args.json else text)
    if args.out is not None:
        for number, result in enumerate(results, start=1):
            write_result(result, args.out / str(number))
    return exit_code(results)


def exit_code(results: list[Result]) -> int:
    if any(result.stop == "interrupted" for result in results):
        return 130
    return 0 if any(result.feasible for result in results) else 1


def write_result(result: Result, folder: Path) -> None:
    from .._core.files import write_atomically
    from .._core.tables import write_csv

    result.save(folder / "result.json")
    for title, table in {
        "history": result.history,
        "violations": result.violations,
        **result.details,
    }.items():
        write_csv(folder / f"{title}.csv", table)
    if result.net is not None:
        import pandapower

        write_atomically(folder / "net.json", pandapower.to_json(result.net))
