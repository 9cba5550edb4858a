"""gridmeta roots"""

import argparse

from .._pyomo.files import prints_to_stderr
from .common import emit_all, solving_options
from .solve import add_arguments, chosen_problem

__all__ = ["EXAMPLES", "add_arguments", "run"]

EXAMPLES = """\
  gridmeta roots brown
  gridmeta roots my_equations.py --json
"""


def run(args: argparse.Namespace) -> int:
    from .._solving import find_roots

    options = solving_options(args)
    with prints_to_stderr():
        roots = find_roots(chosen_problem(args), **options)
    return emit_all(roots, "roots", args)
