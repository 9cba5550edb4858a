"""gridmeta report: write the report of a stored study."""

import argparse
import json
from pathlib import Path

from . import exit_codes
from .output import show

EXAMPLES = """\
  gridmeta report study-results
  gridmeta report study-results --control auto --out paper/tables
  gridmeta report first-results second-results --out both
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folders", type=Path, nargs="+", metavar="DIR", help="a stored study, or its parts")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write here (default: the study's folder)")
    parser.add_argument("--control", metavar="SOLVER", help="test it against the others (default: the first)")
    parser.add_argument("--alpha", type=float, default=0.05, help="significance level (default: 0.05)")
    parser.add_argument(
        "--tolerance", type=float, default=1e-6, help="relative error that is a success (default: 1e-6)"
    )
    parser.add_argument("--json", action="store_true", help="print the tables as one JSON object")


def run(args: argparse.Namespace) -> int:
    from .._core.tables import plain
    from .._studies.report.contents import all_tables
    from .._studies.study import load_study

    study = load_study(*args.folders)
    folder = args.out or _folder_of(args.folders[0])
    page = study.report(folder, args.control, args.alpha, args.tolerance)
    if args.json:
        tables = all_tables(study, args.control, args.alpha, args.tolerance)
        text = json.dumps(plain({"report": page, **tables}))
    else:
        text = (
            f"Wrote {page}\n"
            f"Its tables are in {page.parent / 'tables'}, as CSV and LaTeX.\n"
            f"Its figures are in {page.parent / 'figures'}, as PDF and PNG."
        )
    show(text, is_saved=True)
    return exit_codes.SUCCESS


def _folder_of(study_path: Path) -> Path:
    """Return a study's folder, which the user may have named by a file in it."""
    return study_path.parent if study_path.is_file() else study_path
