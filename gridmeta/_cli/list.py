"""gridmeta list"""

import argparse
import json
import textwrap

EXAMPLES = """\
  gridmeta list
  gridmeta list --json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    from .. import benchmarks
    from .._readers.bundled import BUNDLED
    from ..solvers._registry import solver_names

    groups = {group: benchmarks.names(group) for group in ("systems", "designs", "classic", "turgut")}
    if args.json:
        print(json.dumps({"cases": [*BUNDLED], "solvers": solver_names(), "benchmarks": benchmarks.names()}))
        return 0
    print("Cases", *(f"  {name:<20}{about}" for name, (_, _, about) in BUNDLED.items()), sep="\n")
    for title, names in {
        "Solvers": solver_names(),
        **{f"Benchmarks: {g}": n for g, n in groups.items()},
    }.items():
        print(f"\n{title}\n{textwrap.indent(textwrap.fill(', '.join(names), 96), '  ')}")
    print("\nBenchmarks with the extra cec\n  cec2014_f1 to cec2014_f30, and likewise cec2017 and cec2018")
    return 0
