"""gridmeta solve: solve a benchmark or a Pyomo model."""

import argparse

from .arguments import add_problem_arguments, add_solving_arguments, chosen_problem, solving_options
from .output import output_result, prints_to_stderr

EXAMPLES = """\
  gridmeta solve welded_beam
  gridmeta solve rastrigin --dimension 10 --shift 1 --solver qsca
  gridmeta solve my_model.py --json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem_arguments(parser)
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from .._solving import solve

    options = solving_options(args)
    with prints_to_stderr():  # a model's external functions may print, too
        result = solve(chosen_problem(args), tolerance=args.tolerance, **options)
    return output_result(result, args)
