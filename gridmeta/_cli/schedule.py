"""gridmeta schedule: plan a microgrid from forecasts."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING

from .._core.errors import InputError
from .._readers.profiles.request import is_site_file
from .._readers.profiles.sources import OWN_LAYOUT, Request, flag
from .arguments import add_solving_arguments, solving_options
from .out_folder import Files
from .output import output_result
from .profiles import add_profile_arguments, profile_request

if TYPE_CHECKING:
    import pandas as pd

    from .._core.result import Result
    from .._grid.network.elements import Net

EXAMPLES = """\
  gridmeta schedule microgrid
  gridmeta schedule site.toml --load meter.csv --pv pv.csv --buy prices.csv
  gridmeta schedule site.toml tomorrow.xlsx --out plan
  gridmeta schedule my_network.json --profiles week.csv --json
  gridmeta schedule simbench_net.json --span 2016-06-19 2016-06-20 --buy prices.csv --volt-var
  gridmeta schedule microgrid --solver qio --max-evals 5000 --seed 1
"""
_FILES = ("net.json", "elements.csv", "plan.csv", "schedule.csv", "summary.json", "schedule.png")
# The entries of result.json that summary.json repeats.
_SUMMARY_KEYS = (
    "format_version",
    "gridmeta_version",
    "problem",
    "feasible",
    "objective",
    "currency",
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
_WEATHER_BY_PLANT = {"pv": "irradiance_w_per_m2", "wind": "wind_speed_m_per_s"}
# This makes the chart about a thousand pixels wide.
_CHART_DPI = 110


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", metavar="SITE", help="a site file (.toml), a network file, or 'microgrid'")
    parser.add_argument("file", metavar="PROFILES", nargs="?", help="the same as --profiles")
    add_profile_arguments(parser)
    parser.add_argument(
        "--span",
        nargs=2,
        metavar=("FROM", "TO"),
        help="plan with a SimBench net's own profiles for this time",
    )
    parser.add_argument(
        "--volt-var", action="store_true", help="also decide reactive powers, voltages, taps and shunts"
    )
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = solving_options(args, _FILES)
    request = _profile_request(args)

    # After the checks, so that a mistake is told at once.
    from gridmeta.cases import microgrid_profiles

    from .._readers.bundled import load_network
    from .._readers.profiles.joining import join_files
    from .._schedule.api import schedule

    net = load_network(args.site)
    profiles = None
    if request.sources:
        profiles = join_files(request).profiles
    elif args.span is None:
        profiles = microgrid_profiles()
    has_exports = any(source.name != OWN_LAYOUT for source in request.sources)
    if profiles is not None and has_exports and is_site_file(args.site):
        _count_on_no_power_without_a_file(net, profiles)
    result = schedule(net, profiles, volt_var=args.volt_var, span=args.span, **options)

    return output_result(result, args, None if args.out is None else _files(result))


def _profile_request(args: argparse.Namespace) -> Request:
    """Return the files of the profiles. The bundled microgrid and a SimBench net need none."""
    site = args.site if is_site_file(args.site) else None
    request = profile_request(args, site, own_files=[] if args.file is None else [args.file])
    if request.sources:
        return request
    if args.site.lower() != "microgrid" and args.span is None:
        raise InputError(
            f"No profiles are given. Add the file: gridmeta schedule {args.site} PROFILES; or the exports, as "
            "in --load meter.csv --buy prices.csv. For a SimBench net, give --span."
        )
    if request.step_s or request.longest_gap_s:
        raise InputError("--step and --fill-gaps apply to files of profiles. Name one, or leave them out.")
    return request


def _count_on_no_power_without_a_file(net: Net, profiles: pd.DataFrame) -> None:
    """Give a kind of plant that no file forecasts a profile of zeros, and say so."""
    from .._schedule.inputs.forecast import is_kind

    if any(name.startswith("sgen.") for name in profiles):
        return
    for kind, weather in _WEATHER_BY_PLANT.items():
        has_forecast = f"{kind}_mw" in profiles or weather in profiles
        if is_kind(net, kind).any() and not has_forecast:
            profiles[f"{kind}_mw"] = 0.0
            profiles.attrs["notes"].append(
                f"No file forecasts the site's {kind}, so the plan counts on none. Add {flag(kind)} FILE."
            )


def _files(result: Result) -> Files:
    """Return the plan's table, its summary and its chart."""
    from .._core.tables import csv_text
    from ..plot import schedule as draw_schedule
    from ..plot._axes import as_png

    assert result.table is not None
    content = result.to_dict()
    return {
        "schedule.csv": csv_text(result.table.rename_axis(result.table.index.name or "time"), index=True),
        "summary.json": json.dumps({key: content[key] for key in _SUMMARY_KEYS}, indent=2) + "\n",
        "schedule.png": as_png(draw_schedule(result), _CHART_DPI),
    }
