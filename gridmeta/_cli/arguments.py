"""The arguments that several commands share, and their meaning as the library's keywords."""

import argparse
import sys
from pathlib import Path
from typing import Any

from .._core.errors import InputError
from .._pyomo.files import load_model
from .out_folder import check_out_folder

# The files that a result on a network may have, besides those of any result.
DISPATCH_FILES = (
    "net.json",
    "set_points.csv",
    "generation.csv",
    "binding_limits.csv",
    "nodal_prices.csv",
    "outages.csv",
)


def whole_number(text: str) -> int:
    """Read a whole number, also one written as 1e5 or 100_000."""
    try:
        return int(text)
    except ValueError:
        if not float(text).is_integer():
            raise
        return int(float(text))


def add_network_argument(parser: argparse.ArgumentParser) -> None:
    """Add the network of a grid command."""
    parser.add_argument(
        "network", help="a bundled name, or a file: pandapower .json or .xlsx, MATPOWER .m or .mat"
    )


def add_outages_argument(parser: argparse.ArgumentParser, purpose: str) -> None:
    """Add --outages, whose texts the library reads. If it is repeated, all of them count."""
    parser.add_argument(
        "--outages",
        action="extend",
        type=lambda text: text.split(","),
        metavar="LIST",
        help=f"{purpose}: n-1, or elements by their index, such as line:3,trafo:0,gen:1",
    )


def add_search_space_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --fixed-p and --repair, for a dispatch or a front of dispatches."""
    parser.add_argument("--fixed-p", action="store_true", help="hold every active power but the slack's")
    parser.add_argument(
        "--repair", action="store_true", help="repair a named solver's points, as a large network needs"
    )


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that `chosen_problem` reads."""
    parser.add_argument("problem", help="a benchmark (see 'gridmeta list'), or a .py file with a Pyomo model")
    parser.add_argument(
        "--dimension", type=whole_number, metavar="N", help="number of a benchmark's variables"
    )
    parser.add_argument("--shift", type=int, metavar="SEED", help="move a benchmark's optimum at random")
    parser.add_argument(
        "--tolerance",
        type=float,
        metavar="X",
        help="by how much a model's constraints may be broken (default: 1e-6)",
    )


def add_solving_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `solving_options` reads, and those that choose the output."""
    parser.add_argument(
        "--solver", default="auto", metavar="NAME", help="see 'gridmeta list' (default: auto)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same result")
    parser.add_argument("--max-evals", type=whole_number, metavar="N", help="budget of evaluations")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop the search after this time")
    parser.add_argument("--polish", action="store_true", help="finish a named solver with a local method")
    add_output_arguments(parser)


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that choose the output."""
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write the result's files into this folder")


def chosen_problem(args: argparse.Namespace) -> Any:
    """Return the benchmark or the Pyomo model that the arguments name."""
    from .. import benchmarks

    path = Path(args.problem)
    if path.suffix.lower() == ".py":
        if args.dimension is not None or args.shift is not None:
            raise InputError("--dimension and --shift apply to benchmarks only. Leave them out.")
        return load_model(path)

    has_file_extension = path.suffix[1:2].isalpha()  # a dot before a digit may be part of a name
    has_folder = len(path.parts) > 1
    if has_file_extension or has_folder:
        raise InputError(
            f"{path} is not a .py file. Give one that defines a Pyomo model; for a network, "
            "use 'gridmeta loadflow' or 'gridmeta dispatch'."
        )
    return benchmarks.get(args.problem, dimension=args.dimension, shift=args.shift)


def solving_options(args: argparse.Namespace, file_names: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return the keywords of a solving call. A bad --out is refused now, before the work is done."""
    check_out_folder(args.out, file_names)
    return {
        "solver": args.solver,
        "seed": args.seed,
        "max_evals": args.max_evals,
        "time_limit": args.time_limit,
        "polish": args.polish,
        "progress": sys.stderr is not None and sys.stderr.isatty(),
    }
