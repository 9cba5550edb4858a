"""gridmeta list: name the bundled cases, the solvers and the benchmarks."""

import argparse
import json
import textwrap

from . import exit_codes
from .output import show

EXAMPLES = """\
  gridmeta list
  gridmeta list --json
"""
_BENCHMARK_GROUPS = ("systems", "designs", "classic", "turgut")
_LINE_WIDTH = 96


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    from .. import benchmarks
    from .._readers.bundled import BUNDLED
    from ..solvers._registry import solver_names

    if args.json:
        names = {"cases": [*BUNDLED], "solvers": solver_names(), "benchmarks": benchmarks.names()}
        show(json.dumps(names))
        return exit_codes.SUCCESS

    show("Cases")
    for name, case in BUNDLED.items():
        show(f"  {name:<20}{case.description}")
    _print_section("Solvers", solver_names())
    for group in _BENCHMARK_GROUPS:
        _print_section(f"Benchmarks: {group}", benchmarks.names(group))
    show("\nBenchmarks with the extra cec")
    show("  cec2014_f1 to cec2014_f30, and likewise cec2017 and cec2018; cec2022_f1 to cec2022_f12")
    return exit_codes.SUCCESS


def _print_section(title: str, names: list[str]) -> None:
    paragraph = textwrap.fill(", ".join(names), _LINE_WIDTH)
    show(f"\n{title}")
    show(textwrap.indent(paragraph, "  "))
