"""gridmeta roots: find every root of a benchmark or a Pyomo model that is a system of equations."""

import argparse

from .arguments import add_problem_arguments, add_solving_arguments, chosen_problem, solving_options
from .output import output_results, prints_to_stderr

EXAMPLES = """\
  gridmeta roots brown
  gridmeta roots my_equations.py --json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from .._solving import find_roots

    options = solving_options(args)
    with prints_to_stderr():  # a model's external functions may print, too
        roots = find_roots(chosen_problem(args), tolerance=args.tolerance, **options)
    return output_results(roots, "roots", args)
