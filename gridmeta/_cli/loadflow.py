"""gridmeta loadflow"""

import argparse

from .._core.errors import InputError
from .common import add_network_argument, add_solving_arguments, emit, emit_all, solving_options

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
    from .._loadflow.api import load_flow, load_flow_solutions
    from .._readers.bundled import load_network

    net = load_network(args.network)
    if args.all:
        return emit_all(load_flow_solutions(net, **options), "solutions", args)
    return emit(load_flow(net, enforce_q_lims=args.q_limits, **options), args)
