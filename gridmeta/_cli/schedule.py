"""gridmeta schedule"""

from __future__ import annotations

import argparse
import io
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from .._core.errors import InputError
from .common import add_solving_arguments, emit, solving_options

if TYPE_CHECKING:
    from .._core.result import Result

EXAMPLES = """\
  gridmeta schedule microgrid
  gridmeta schedule site.toml tomorrow.xlsx --out plan
  gridmeta schedule my_network.json --profiles week.csv --json
  gridmeta schedule microgrid --solver qio --max-evals 5000 --seed 1
"""
_SUMMARY = (
    *(
        "format_version",
        "gridmeta_version",
        "problem",
        "feasible",
        "objective",
        "lower_bound",
        "gap",
        "figures",
    ),
    *("max_violation", "violations", "notes", "solver", "seed", "stop"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help="a site file (.toml), a network file, or 'microgrid'")
    parser.add_argument("file", metavar="PROFILES", nargs="?", help="forecasts and prices, as CSV or xlsx")
    parser.add_argument("--profiles", metavar="FILE", help="the same as PROFILES")
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = solving_options(args)
    if args.file is not None and args.profiles is not None:
        raise InputError("The profiles are given twice. Leave out --profiles.")
    path = args.profiles if args.file is None else args.file
    if path is None and args.site.lower() != "microgrid":
        raise InputError(f"No profiles are given. Add the file: gridmeta schedule {args.site} PROFILES")

    from gridmeta.cases import microgrid_profiles

    from .._readers.bundled import load_network
    from .._readers.profiles.read import read_profiles
    from .._schedule.api import schedule

    net = load_network(args.site)
    result = schedule(net, microgrid_profiles() if path is None else read_profiles(path), **options)
    code = emit(result, args)
    if args.out is not None:
        _write_plan(result, args.out)
    return code


def _write_plan(result: Result, folder: Path) -> None:
    from .._core.files import write_atomically
    from .._core.tables import write_csv
    from ..plot._schedule import schedule_chart

    assert result.table is not None
    write_csv(
        folder / "schedule.csv", result.table.rename_axis(result.table.index.name or "time"), index=True
    )
    content = result.to_dict()
    write_atomically(
        folder / "summary.json", json.dumps({key: content[key] for key in _SUMMARY}, indent=2) + "\n"
    )
    try:
        figure = schedule_chart(result)
    except InputError as error:
        print(f"warning: schedule.png is not written. {error}", file=sys.stderr)
        return
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    write_atomically(folder / "schedule.png", picture.getvalue())
