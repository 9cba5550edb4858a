"""gridmeta schedule: plan a microgrid from forecasts."""

from __future__ import annotations

import argparse
import io
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from .._core.errors import InputError
from .arguments import add_solving_arguments, solving_options
from .output import output_result

if TYPE_CHECKING:
    from .._core.result import Result

EXAMPLES = """\
  gridmeta schedule microgrid
  gridmeta schedule site.toml tomorrow.xlsx --out plan
  gridmeta schedule my_network.json --profiles week.csv --json
  gridmeta schedule microgrid --solver qio --max-evals 5000 --seed 1
"""
# The entries of result.json that summary.json repeats.
_SUMMARY_KEYS = (
    "format_version",
    "gridmeta_version",
    "problem",
    "feasible",
    "objective",
    "lower_bound",
    "gap",
    "figures",
    "max_violation",
    "violations",
    "notes",
    "solver",
    "seed",
    "stop",
)
# This makes the chart about a thousand pixels wide.
_CHART_DPI = 110


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help="a site file (.toml), a network file, or 'microgrid'")
    parser.add_argument("file", metavar="PROFILES", nargs="?", help="forecasts and prices, as CSV or xlsx")
    parser.add_argument("--profiles", metavar="FILE", help="the same as PROFILES")
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = solving_options(args)
    profiles_path = _profiles_path(args)

    # After the checks, so that a mistake is told at once.
    from gridmeta.cases import microgrid_profiles

    from .._readers.bundled import load_network
    from .._readers.profiles.read import read_profiles
    from .._schedule.api import schedule

    net = load_network(args.site)
    profiles = microgrid_profiles() if profiles_path is None else read_profiles(profiles_path)
    result = schedule(net, profiles, **options)

    exit_code = output_result(result, args)
    if args.out is not None:
        _write_table(result, args.out / "schedule.csv")
        _write_summary(result, args.out / "summary.json")
        _write_chart(result, args.out / "schedule.png")
    return exit_code


def _profiles_path(args: argparse.Namespace) -> str | None:
    """Return the file of the profiles, or None for the bundled microgrid's own day."""
    if args.file is not None and args.profiles is not None:
        raise InputError("The profiles are given twice. Leave out --profiles.")
    path = args.profiles if args.file is None else args.file
    if path is None and args.site.lower() != "microgrid":
        raise InputError(f"No profiles are given. Add the file: gridmeta schedule {args.site} PROFILES")
    return path


def _write_table(result: Result, path: Path) -> None:
    from .._core.tables import write_csv

    assert result.table is not None
    index_title = result.table.index.name or "time"
    write_csv(path, result.table.rename_axis(index_title), index=True)


def _write_summary(result: Result, path: Path) -> None:
    from .._core.files import write_atomically

    content = result.to_dict()
    summary = {key: content[key] for key in _SUMMARY_KEYS}
    write_atomically(path, json.dumps(summary, indent=2) + "\n")


def _write_chart(result: Result, path: Path) -> None:
    """Write the picture. Without matplotlib only warn, since the schedule itself is done."""
    from .._core.files import write_atomically
    from ..plot import schedule as draw_schedule

    try:
        figure = draw_schedule(result)
    except InputError as error:
        print(f"warning: {path.name} is not written. {error}", file=sys.stderr)
        return
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_CHART_DPI)
    write_atomically(path, picture.getvalue())
