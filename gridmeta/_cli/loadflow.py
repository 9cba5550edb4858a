"""gridmeta loadflow: solve a network's load flow, or find all of its solutions."""

import argparse
from pathlib import Path

from .._core.errors import InputError
from .arguments import add_network_argument, add_solving_arguments, solving_options
from .output import output_result, output_results

EXAMPLES = """\
  gridmeta loadflow my_network.json --q-limits
  gridmeta loadflow my_network.json --distributed-slack --init results
  gridmeta loadflow five_bus --solver qsca --seed 1
  gridmeta loadflow three_bus --all
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network_argument(parser)
    parser.add_argument("--q-limits", action="store_true", help="hold generators to their reactive limits")
    parser.add_argument(
        "--distributed-slack", action="store_true", help="share the balance of active power by slack_weight"
    )
    parser.add_argument(
        "--init",
        default="auto",
        metavar="START",
        help="auto, flat, dc, results, or the file of a solved network, such as net.json of --out (default: auto)",
    )
    parser.add_argument("--all", action="store_true", help="find the low-voltage solutions too")
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.all and args.q_limits:
        raise InputError("--all does not model reactive limits. Leave out --q-limits or --all.")
    if args.all and args.distributed_slack:
        raise InputError("--all does not take --distributed-slack. Leave out one of them.")
    if args.all and args.init != "auto":
        raise InputError("--all makes its own starts. Leave out --init or --all.")
    options = solving_options(args, ("net.json", "buses.csv", "largest_mismatch.csv"))

    # After the checks, so that a mistake is told at once.
    from .._loadflow.api import load_flow, load_flow_solutions
    from .._readers.bundled import load_network

    net = load_network(args.network)
    if args.all:
        solutions = load_flow_solutions(net, **options)
        return output_results(solutions, "solutions", args)
    is_file = bool(Path(args.init).suffix)
    init = load_network(args.init) if is_file else args.init
    result = load_flow(
        net, enforce_q_lims=args.q_limits, distributed_slack=args.distributed_slack, init=init, **options
    )
    return output_result(result, args)
