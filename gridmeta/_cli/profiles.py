"""gridmeta profiles: show how files of forecasts and prices are read. Also the flags that name such files."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .._readers.profiles.quantities import QUANTITIES
from .._readers.profiles.request import is_site_file, make_request
from .._readers.profiles.sources import OWN_LAYOUT, SWITCHES, Request, Way, flag, keys_of
from . import exit_codes
from .output import show

EXAMPLES = """\
  gridmeta profiles --load meter.csv --pv pv.csv --buy prices.csv
  gridmeta profiles --buy prices.csv --buy-column RRP --buy-unit AUD/MWh
  gridmeta profiles site.toml --step 1h --out profiles.csv
  gridmeta profiles tomorrow.xlsx
"""
_FILE_OPTIONS = """\
Each flag takes one quantity from an export, as it was downloaded. Where a file
leaves doubt, add options to its flag, as here for --load:
  --load-column NAME        a heading, a part of one, or a position from 1;
                            repeat it to add columns up
  --load-subtract NAME      a column to take off
  --load-unit UNIT          such as kW, kWh (in each step) or ct/kWh
  --load-zone ZONE          such as Europe/Berlin or UTC+10
  --load-stamps start|end   the end of its step that a time marks
  --load-day-first yes|no   whether 01/02/2025 is in February
  --load-start TIME         the first step's start, in a file without dates
  --load-step LENGTH        the step of a file without times or with uneven ones
  --load-where NAME=LABEL   the rows to take from a table of several series
  --load-cumulative yes|no  whether the values are a meter's running total
  --load-typical yes|no     whether to lay the file onto the others' year
  --load-sheet NAME         the sheet of a workbook
  --load-decimal .|,        the decimal mark
"""
_MEANINGS = {
    "load": "the site's demand",
    "pv": "the power that the PV can give",
    "wind": "the power that the wind turbines can give",
    "buy": "the price of imports",
    "sell": "the price of exports",
    "irradiance": "sunlight, for PV without a file of its power",
    "temperature": "the air's temperature",
    "wind_speed": "the wind, for turbines without a file of their power",
}
_REPEATABLE_KEYS = ("column", "subtract", "where")
_TRUTH_BY_WORD = {"yes": True, "true": True, "no": False, "false": False}


class _Once(argparse.Action):
    """Stores a value, and refuses a second one where argparse would drop the first."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: str | Sequence[Any] | None,
        option_string: str | None = None,
    ) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is not None:
            raise InputError(f"{option_string} is given twice: {earlier} and {values}. Leave one out.")
        setattr(namespace, self.dest, values)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        metavar="FILE",
        nargs="*",
        help="a site file with [profiles], or files in gridmeta's own layout",
    )
    add_profile_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write the joined profiles as CSV")


def add_profile_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `profile_request` reads."""
    group = parser.add_argument_group("profiles", _FILE_OPTIONS)
    for name in QUANTITIES:
        group.add_argument(flag(name), action=_Once, metavar="FILE", help=_MEANINGS[name])
    group.add_argument(
        "--profiles", action="append", default=[], metavar="FILE", help="a file in gridmeta's own layout"
    )
    group.add_argument(
        "--step", action=_Once, metavar="LENGTH", help="such as 15min (default: the finest file's)"
    )
    group.add_argument(
        "--fill-gaps",
        action=_Once,
        nargs="?",
        const=True,
        metavar="LENGTH",
        help="fill gaps up to 2h, or LENGTH",
    )
    for name in (OWN_LAYOUT, *QUANTITIES):
        for key in keys_of(name):
            if key in SWITCHES:
                group.add_argument(
                    flag(name, key), action=_Once, nargs="?", const="yes", help=argparse.SUPPRESS
                )
            elif key in _REPEATABLE_KEYS:
                group.add_argument(flag(name, key), action="append", help=argparse.SUPPRESS)
            else:
                group.add_argument(flag(name, key), action=_Once, help=argparse.SUPPRESS)


def profile_request(args: argparse.Namespace, site: str | None, own_files: list[str]) -> Request:
    """Return the files that the flags and a site file name."""
    given = []
    for name in (OWN_LAYOUT, *QUANTITIES):
        options = _options(args, name)
        files = [*own_files, *args.profiles] if name == OWN_LAYOUT else [getattr(args, name)]
        given += [(name, {"file": file, **options}) for file in files if file is not None]
        if options and not any(files):
            given.append((name, options))
    return make_request(site, given, args.step, args.fill_gaps, Way.FLAG)


def _options(args: argparse.Namespace, name: str) -> dict[str, Any]:
    options = {}
    for key in keys_of(name):
        value = getattr(args, f"{name}_{key}")
        if value is None:
            continue
        if key in SWITCHES:
            if value.lower() not in _TRUTH_BY_WORD:
                raise InputError(f"{flag(name, key)} is {value!r}. Give yes or no.")
            value = _TRUTH_BY_WORD[value.lower()]
        elif key in _REPEATABLE_KEYS and len(value) == 1:
            value = value[0]
        options[key] = value
    return options


def run(args: argparse.Namespace) -> int:
    sites = [file for file in args.files if is_site_file(file)]
    if len(sites) > 1:
        raise InputError(f"There are two site files, {sites[0]} and {sites[1]}. Leave one out.")
    own_files = [file for file in args.files if file not in sites]
    request = profile_request(args, sites[0] if sites else None, own_files)
    if not request.sources:
        raise InputError("No profiles are given. Name a file, as in: gridmeta profiles --load meter.csv")

    # After the checks, so that a mistake is told at once.
    from .._core.tables import write_csv
    from .._readers.profiles.describing import as_dict, as_text
    from .._readers.profiles.joining import join_files

    if args.out is not None and any(
        args.out.resolve() == Path(one.file).resolve() for one in request.sources
    ):
        raise InputError(f"--out {args.out} is one of the files to read. Give another name.")
    joined = join_files(request)
    if args.out is not None:
        currency = joined.profiles.attrs.get("currency")
        # The headings keep the currency, which gridmeta's own names do not state.
        prices = {f"{side}_eur_per_mwh": f"{side} ({currency}/MWh)" for side in ("buy", "sell") if currency}
        write_csv(args.out, joined.profiles.rename(columns=prices), index=True)
    show(json.dumps(as_dict(joined)) if args.json else as_text(joined), is_saved=args.out is not None)
    return exit_codes.SUCCESS
