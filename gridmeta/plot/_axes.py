"""What the pictures share: colours, and empty axes in one style."""

from collections.abc import Sequence
from typing import Any

from .._core.errors import InputError, import_extra
from .._core.result import Result

# Two of Okabe and Ito's colours, which stay apart for colour-blind readers.
WITHIN_LIMIT_COLOUR = "#0072B2"
BEYOND_LIMIT_COLOUR = "#D55E00"
LIMIT_COLOUR = "0.5"  # grey

_WIDTH_INCHES = 8


def new_axes(results: Sequence[Result], x_label: str, y_label: str, height_inches: float = 4.0) -> Any:
    """Return the axes of a new figure, with the first result's problem as their title."""
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("There is no Result to draw. Give what a solving call returned.")
    # Not through pyplot, which would keep the figure alive and might open a window.
    figures = import_extra("matplotlib.figure", "plot", "A plot")
    figure = figures.Figure((_WIDTH_INCHES, height_inches), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label, title=plain_text(results[0].problem))
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def plain_text(name: str) -> str:
    """Escape dollar signs: matplotlib would read what stands between two of them as a formula."""
    return name.replace("$", r"\$")
