"""gridmeta dispatch"""

import argparse

from .._core.errors import InputError
from .common import add_network_argument, add_solving_arguments, emit, solving_options

EXAMPLES = """\
  gridmeta dispatch ieee30
  gridmeta dispatch ieee30_discrete --objective losses
  gridmeta dispatch case118.m --objective cost=1,losses=40 --out result
  gridmeta dispatch ieee30 --solver qsca --seed 1 --json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network_argument(parser)
    parser.add_argument(
        "--objective",
        default="cost",
        metavar="NAME",
        help="cost (default), losses, voltage_deviation, or weights such as cost=1,losses=40",
    )
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options, objective = solving_options(args), _weights(args.objective)
    from .._dispatch.api import dispatch
    from .._readers.bundled import load_network

    return emit(dispatch(load_network(args.network), objective, **options), args)


def _weights(text: str) -> dict[str, float]:
    terms = [term.partition("=") for term in text.split(",")]
    try:
        return {name.strip(): float(weight if sign else 1) for name, sign, weight in terms}
    except ValueError as error:
        raise InputError(f"--objective is {text!r}. Write weights like cost=1,losses=0.5.") from error
