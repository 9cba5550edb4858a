"""gridmeta dispatch: find the best set points of a network."""

import argparse

from .._core.errors import InputError
from .arguments import (
    DISPATCH_FILES,
    add_network_argument,
    add_outages_argument,
    add_search_space_arguments,
    add_solving_arguments,
    solving_options,
)
from .output import output_result

EXAMPLES = """\
  gridmeta dispatch ieee30
  gridmeta dispatch ieee30_discrete --objective losses
  gridmeta dispatch case118.m --objective cost=1,losses=40 --out result
  gridmeta dispatch case300.m --bound
  gridmeta dispatch ieee30 --outages n-1
  gridmeta dispatch ieee30 --outages line:0,line:1,gen:2
  gridmeta dispatch ieee57 --objective l_index --fixed-p
  gridmeta dispatch ieee30 --solver qsca --seed 1 --json
  gridmeta dispatch ieee118 --solver qio --repair --max-evals 100000
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network_argument(parser)
    parser.add_argument(
        "--objective",
        default="cost",
        metavar="NAME",
        help="cost (default), losses, voltage_deviation, emission, l_index, or weights such as cost=1,losses=40",
    )
    add_outages_argument(parser, "keep the limits after each of these outages too")
    add_search_space_arguments(parser)
    parser.add_argument(
        "--bound",
        action=argparse.BooleanOptionalAction,
        help="prove a lower bound on the objective, or leave that (default: only on small networks)",
    )
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = solving_options(args, DISPATCH_FILES)
    weights = _parse_weights(args.objective)

    # After the checks, so that a mistake is told at once.
    from .._dispatch.api import dispatch
    from .._readers.bundled import load_network

    net = load_network(args.network)
    result = dispatch(
        net,
        weights,
        outages=args.outages,
        fixed_p=args.fixed_p,
        repair=args.repair,
        bound=args.bound,
        **options,
    )
    return output_result(result, args)


def _parse_weights(text: str) -> dict[str, float]:
    """Read "cost=1,losses=40". A name by itself has the weight 1."""
    weights = {}
    for term in text.split(","):
        name, equals_sign, weight = term.partition("=")
        name = name.strip()
        if name in weights:
            raise InputError(f"--objective names {name} twice. Give each objective one weight.")
        try:
            weights[name] = float(weight) if equals_sign else 1.0
        except ValueError as error:
            raise InputError(f"--objective is {text!r}. Write weights like cost=1,losses=0.5.") from error
    return weights
