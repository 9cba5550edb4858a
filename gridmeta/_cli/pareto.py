"""gridmeta pareto: find the dispatches that trade two or three objectives against each other."""

from __future__ import annotations

import argparse
import json
from typing import TYPE_CHECKING

from . import exit_codes
from .arguments import (
    add_network_argument,
    add_search_space_arguments,
    add_solving_arguments,
    solving_options,
)
from .out_folder import Files
from .output import numbered_files, save_and_show

if TYPE_CHECKING:
    from .._core.front import Front

EXAMPLES = """\
  gridmeta pareto ieee30
  gridmeta pareto ieee30 --objectives cost,emission,losses --points 30 --out front
  gridmeta pareto ieee57 --objectives losses,l_index --fixed-p
  gridmeta pareto ieee30 --solver nsga2 --max-evals 30000 --seed 1
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_network_argument(parser)
    parser.add_argument(
        "--objectives",
        default="cost,losses",
        metavar="NAMES",
        help="two or three of cost, losses, voltage_deviation, emission, l_index (default: cost,losses)",
    )
    parser.add_argument("--points", type=int, default=20, metavar="N", help="size of the front (default: 20)")
    add_search_space_arguments(parser)
    add_solving_arguments(parser)


def run(args: argparse.Namespace) -> int:
    options = solving_options(args, ("front.csv", "front.png", "front.pdf"))

    # After the checks, so that a mistake is told at once.
    from .._dispatch.pareto.api import pareto
    from .._readers.bundled import load_network

    objectives = [name.strip() for name in args.objectives.split(",")]
    net = load_network(args.network)
    front = pareto(net, objectives, points=args.points, fixed_p=args.fixed_p, repair=args.repair, **options)
    files = None if args.out is None else _files(front)
    save_and_show(args, files, json.dumps(front.to_dict()) if args.json else repr(front), numbered_too=True)
    if front.stop == "interrupted":
        return exit_codes.INTERRUPTED
    return exit_codes.SUCCESS if front.results else exit_codes.NOTHING_FEASIBLE


def _files(front: Front) -> Files:
    """Return the table and the picture, and each point's result in a folder with its number."""
    from .._core.tables import csv_text
    from ..plot import pareto as draw_front
    from ..plot._axes import for_print

    files: Files = {
        "front.csv": csv_text(front.table.join(front.memberships).rename_axis("point"), index=True)
    }
    files |= {f"front.{suffix}": content for suffix, content in for_print(draw_front(front)).items()}
    return files | numbered_files(front.results, first_number=0)
