"""What the solving commands print and write."""

from __future__ import annotations

import argparse
import json
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from . import exit_codes

if TYPE_CHECKING:
    from .._core.result import Result


def show(text: str) -> None:
    """Print, and go on if the reader has left, as head does: the files of --out are still to be written."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        discard_further_output()


def discard_further_output() -> None:
    """Lead standard output nowhere, or Python would complain of the broken pipe again when it flushes."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, sys.stdout.fileno())


def output_result(result: Result, args: argparse.Namespace) -> int:
    """Print the result, write its files if asked, and return the exit code."""
    if args.json:
        show(json.dumps(result.to_dict()))
    else:
        show(repr(result))
    if args.out is not None:
        write_result_files(result, args.out)
    return _exit_code([result])


def output_results(results: list[Result], noun: str, args: argparse.Namespace) -> int:
    """Do as `output_result` for several results: a list under `noun`, and numbered folders."""
    if args.json:
        show(json.dumps({noun: [result.to_dict() for result in results]}))
    else:
        show(f"{noun} found: {len(results)}")
        for result in results:
            show(f"\n{result!r}")
    if args.out is not None:
        for number, result in enumerate(results, start=1):
            write_result_files(result, args.out / str(number))
    return _exit_code(results)


def _exit_code(results: list[Result]) -> int:
    if any(result.stop == "interrupted" for result in results):
        return exit_codes.INTERRUPTED
    if any(result.feasible and result.stop != "unbounded" for result in results):
        return exit_codes.SUCCESS
    return exit_codes.NOTHING_FEASIBLE


def write_result_files(result: Result, folder: Path) -> None:
    """Write result.json, each of the result's tables as CSV, and the solved net if there is one."""
    from .._core.files import write_atomically
    from .._core.tables import write_csv

    result.save(folder / "result.json")
    tables = {"history": result.history, "violations": result.violations, **result.details}
    for title, table in tables.items():
        write_csv(folder / f"{title}.csv", table)
    if result.net is not None:
        import pandapower

        write_atomically(folder / "net.json", pandapower.to_json(result.net))
