"""gridmeta loadflow: solve a network's load flow, or find all of its solutions."""

import argparse

from .._core.errors import InputError
from .arguments import add_network_argument, add_solving_arguments, solving_options
from .output import output_result, output_results

EXAMPLES = """\
  gridmeta loadflow my_network.json --q-limits
  gridmeta loadflow five_bus --solver qsca --seed 1
  gridmeta loadflow three_bus --all
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network_argument(parser)
    parser.add_argument("--q-limits", action="store_true", help="hold generators to their reactive limits")
    parser.add_argument("--all", action="store_true", help="find the low-voltage solutions too")
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.all and args.q_limits:
        raise InputError("--all does not model reactive limits. Leave out --q-limits or --all.")
    options = solving_options(args)

    # After the checks, so that a mistake is told at once.
    from .._loadflow.api import load_flow, load_flow_solutions
    from .._readers.bundled import load_network

    net = load_network(args.network)
    if args.all:
        solutions = load_flow_solutions(net, **options)
        return output_results(solutions, "solutions", args)
    result = load_flow(net, enforce_q_lims=args.q_limits, **options)
    return output_result(result, args)
