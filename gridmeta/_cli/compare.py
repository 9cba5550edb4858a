"""gridmeta compare: run or resume the study that a file describes."""

from __future__ import annotations

import argparse
import json
import shlex
import sys
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._core.errors import InputError, import_extra
from . import exit_codes
from .arguments import whole_number
from .output import prints_to_stderr, show, tell

if TYPE_CHECKING:
    from .._studies.study import Study

EXAMPLES = """\
  gridmeta compare study.toml
  gridmeta compare study.toml --workers 4 --out results
  gridmeta compare study.toml --scheduler tcp://127.0.0.1:8786

a study file:
  runs = 30
  max_evals = 20_000
  solvers = ["qsca", "qana", "auto"]
  problems = ["brown", { benchmark = "rastrigin", dimension = 10, shift = true }]
"""
# The flags that replace the study file's entries of the same name.
_OVERRIDING_FLAGS = ("out", "workers", "runs", "seed", "max_evals")
# Long enough for a busy scheduler to answer; a mistyped address costs the user this wait.
_CONNECT_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY.toml", help="the problems, solvers and budgets")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="store and resume here (default: STUDY-results beside the file)",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local processes; -1 is one on each core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument("--runs", type=int, metavar="N", help="replaces the file's runs")
    parser.add_argument("--seed", type=int, metavar="N", help="replaces the file's seed")
    parser.add_argument(
        "--max-evals", type=whole_number, metavar="N", help="replaces every budget in the file"
    )
    parser.add_argument("--retry-failed", action="store_true", help="redo the runs that raised an error")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    from .._studies.compare import compare

    with prints_to_stderr():
        keywords = _study_keywords(args)
    folder = str(keywords["out"])
    try:
        with prints_to_stderr(), _dask_client(args.scheduler) as client:
            study = compare(
                **keywords,
                executor=client,
                retry_failed=args.retry_failed,
                progress=sys.stderr is not None and sys.stderr.isatty(),
            )
    except KeyboardInterrupt:
        tell(f"The finished runs are in {folder}. The same command resumes.")
        raise

    if args.json:
        show(_as_json(study, folder), is_saved=True)
    else:
        show(f"{study}\n\nFor tests and charts: gridmeta report {shlex.quote(folder)}", is_saved=True)
    if study.runs["feasible"].any() or study.summary()["best"].notna().any():
        return exit_codes.SUCCESS
    return exit_codes.NOTHING_FEASIBLE


def _study_keywords(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `compare`: the study file's, but for those that a flag replaces."""
    from .._studies.studyfile import read_study_file

    keywords = dict(read_study_file(args.study))
    for name in _OVERRIDING_FLAGS:
        value = getattr(args, name)
        if value is not None:
            keywords[name] = value
    if args.scheduler is not None:
        keywords["workers"] = 1  # the cluster takes the place of the file's local processes
    return keywords


def _as_json(study: Study, folder: str) -> str:
    from .._core.tables import plain

    content = {
        "out": folder,
        "seed": study.seed,
        "runs": study.runs,
        "summary": study.summary(),
        "ranks": study.ranks(),
    }
    return json.dumps(plain(content))


def _dask_client(address: str | None) -> AbstractContextManager[Any]:
    """Return a context that gives a client of the scheduler at this address, or None without one."""
    if address is None:
        return nullcontext()
    distributed = import_extra("distributed", "dask", "--scheduler")
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty. Give the address that 'dask scheduler' prints.")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check that it runs there."
        ) from error
    if not client.nthreads():
        tell(f"Waiting for workers. Start one with: dask worker {address}")
    return client
