"""gridmeta check: judge a network's present set points."""

import argparse

from .arguments import DISPATCH_FILES, add_network_argument, add_outages_argument, add_output_arguments
from .out_folder import check_out_folder
from .output import output_result

EXAMPLES = """\
  gridmeta check my_network.json
  gridmeta check ieee30 --outages n-1
  gridmeta check result/net.json --outages line:3,gen:1 --json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network_argument(parser)
    add_outages_argument(parser, "check the limits after each of these outages too")
    add_output_arguments(parser)


def run(args: argparse.Namespace) -> int:
    check_out_folder(args.out, DISPATCH_FILES)

    # After the check, so that a mistake is told at once.
    from .._dispatch.security.check import check
    from .._readers.bundled import load_network

    return output_result(check(load_network(args.network), args.outages), args)
