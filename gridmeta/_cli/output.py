"""What the commands print, and their exit codes. Files are always written first."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, TextIO

from .._core.errors import InputError
from . import exit_codes
from .out_folder import Files, replace_result, result_files

if TYPE_CHECKING:
    from .._core.result import Result

_STDOUT_DESCRIPTOR = 1
_STDERR_DESCRIPTOR = 2


def show(text: str, is_saved: bool = False) -> None:
    """Print a command's output. It is an error only if that fails and no file has the result."""
    try:
        print(text, flush=True)
    except BrokenPipeError:  # the reader has what it wants, as head has
        discard_further_output(sys.stdout)
    except OSError as error:
        discard_further_output(sys.stdout)
        message = f"Cannot write to standard output: {error.strerror}."
        if not is_saved:
            raise InputError(f"{message} Make room, or send it elsewhere.") from error
        tell(f"warning: {message} The files were written.")


def tell(text: str) -> None:
    """Print a message on standard error, if that can be written."""
    try:
        if sys.stderr is not None:
            print(text, file=sys.stderr, flush=True)
    except OSError:
        discard_further_output(sys.stderr)


def discard_further_output(stream: TextIO) -> None:
    """Lead a stream nowhere, or Python would fail on it again when it flushes at the end."""
    with suppress(OSError, ValueError):
        descriptor = stream.fileno()
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


@contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Divert what the user's own code prints, also through Pyomo's log and child processes."""
    streams = [stream for stream in (sys.stdout, sys.__stdout__) if stream is not None]
    for stream in streams:
        stream.flush()
    saved_stdout = None
    with suppress(OSError):  # one of them is closed
        saved_stdout = os.dup(_STDOUT_DESCRIPTOR)
        os.dup2(_STDERR_DESCRIPTOR, _STDOUT_DESCRIPTOR)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        for stream in streams:
            stream.flush()
        if saved_stdout is not None:
            os.dup2(saved_stdout, _STDOUT_DESCRIPTOR)
            os.close(saved_stdout)


def output_result(result: Result, args: argparse.Namespace, further_files: Files | None = None) -> int:
    """Write the result's files if asked, print it, and return the exit code."""
    files = None if args.out is None else result_files(result) | (further_files or {})
    save_and_show(args, files, json.dumps(result.to_dict()) if args.json else repr(result))
    return _exit_code([result])


def output_results(results: list[Result], noun: str, args: argparse.Namespace) -> int:
    """Do as `output_result` for several results: a list under `noun`, and numbered folders."""
    if args.json:
        text = json.dumps({noun: [result.to_dict() for result in results]})
    else:
        text = "\n\n".join([f"{noun} found: {len(results)}", *map(repr, results)])
    files = None if args.out is None else numbered_files(results, first_number=1)
    save_and_show(args, files, text, numbered_too=True)
    return _exit_code(results)


def numbered_files(results: list[Result], first_number: int) -> Files:
    """Return the files of several results, each in a folder with its number."""
    files: Files = {}
    for number, result in enumerate(results, start=first_number):
        files |= result_files(result, str(number))
    return files


def save_and_show(
    args: argparse.Namespace, files: Files | None, text: str, numbered_too: bool = False
) -> None:
    """Write the files into --out, and then print. The text is printed even if the files cannot be written."""
    if files is not None:
        try:
            replace_result(args.out, files, numbered_too)
        except InputError:
            with suppress(InputError):
                show(text)
            raise
    show(text, is_saved=files is not None)


def _exit_code(results: list[Result]) -> int:
    if any(result.stop == "interrupted" for result in results):
        return exit_codes.INTERRUPTED
    if any(result.feasible and result.stop != "unbounded" for result in results):
        return exit_codes.SUCCESS
    return exit_codes.NOTHING_FEASIBLE
