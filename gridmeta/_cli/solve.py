"""gridmeta solve"""

import argparse
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .._pyomo.files import load_model, prints_to_stderr
from .common import add_solving_arguments, emit, solving_options

EXAMPLES = """\
  gridmeta solve welded_beam
  gridmeta solve rastrigin --dimension 10 --shift 1 --solver qsca
  gridmeta solve my_model.py --json
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", help="a benchmark (see 'gridmeta list'), or a .py file with a Pyomo model")
    parser.add_argument("--dimension", type=int, metavar="N", help="number of a benchmark's variables")
    parser.add_argument("--shift", type=int, metavar="SEED", help="move a benchmark's optimum at random")
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from .._solving import solve

    options = solving_options(args)
    with prints_to_stderr():  # a model's external functions may print, too
        result = solve(chosen_problem(args), **options)
    return emit(result, args)


def chosen_problem(args: argparse.Namespace) -> Any:
    from .. import benchmarks

    path = Path(args.problem)
    if path.suffix.lower() == ".py":
        if args.dimension is not None or args.shift is not None:
            raise InputError("--dimension and --shift apply to benchmarks only. Leave them out.")
        return load_model(path)
    if path.suffix[1:2].isalpha() or len(path.parts) > 1:
        raise InputError(
            f"{path} is not a .py file. Give one that defines a Pyomo model; for a network, "
            "use 'gridmeta loadflow' or 'gridmeta dispatch'."
        )
    return benchmarks.get(args.problem, dimension=args.dimension, shift=args.shift)
