"""What the pictures share: colours, empty axes in one style, and saving."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._core.arrays import Float
from .._core.errors import InputError
from .._core.files import write_atomically
from .._core.result import Result

# Two of Okabe and Ito's colours, which stay apart for colour-blind readers.
WITHIN_LIMIT_COLOUR = "#0072B2"
BEYOND_LIMIT_COLOUR = "#D55E00"
LIMIT_COLOUR = "0.5"  # grey

_WIDTH_INCHES = 8
# What matplotlib calls a thing that was given no label.
_AUTOMATIC_LABEL = re.compile(r"(_child\d+|_container\d+|_nolegend_)?")
# Over a wider ratio than this, a linear axis would flatten all but the largest values.
_LARGEST_LINEAR_RATIO = 1e3
_PRINT_DPI = 300  # what journals ask for
# Publishers refuse matplotlib's default, Type 3 fonts. This embeds TrueType ones.
_PDF_SETTINGS: Any = {"pdf.fonttype": 42}


def new_axes(results: Sequence[Result], x_label: str, y_label: str, height_inches: float = 4.0) -> Any:
    """Return the axes of a new figure, with the first result's problem as their title."""
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("There is no Result to draw. Give what a solving call returned.")
    axes = new_figure(_WIDTH_INCHES, height_inches).subplots()
    style_axes(axes, x_label, y_label)
    axes.set_title(plain_text(results[0].problem))
    return axes


def new_figure(width_inches: float, height_inches: float) -> Any:
    """Return an empty figure. It is not made by pyplot, which would keep it alive and might open a window."""
    from ._figure import FigureForNames  # only here, since matplotlib is slow to load

    return FigureForNames((width_inches, height_inches), layout="constrained")


def style_axes(axes: Any, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)


def add_legend(axes: Any, most_entries: int | None = None, **style: Any) -> Any:
    """Add a legend of what has a label, in which users' names stay as they are written.

    matplotlib would leave out a name that begins with an underscore, and typeset one with two dollar signs.
    """
    drawn = [*axes.lines, *axes.patches, *axes.collections]
    labelled = [*(child for child in axes.get_children() if child in drawn), *axes.containers]
    handles = [one for one in labelled if not _AUTOMATIC_LABEL.fullmatch(one.get_label() or "")][
        :most_entries
    ]
    legend = axes.legend(handles, ["name"] * len(handles), **style)
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)
    return legend


def axis_label(quantity: str, unit: str) -> str:
    """Return a label such as "losses (MW)"."""
    return plain_text(f"{quantity} ({unit})" if unit else quantity)


def suits_log_scale(values: Float) -> bool:
    """Tell whether none of the values is negative, and they span more than three decades."""
    positive = values[values > 0]
    if not (values >= 0).all() or not len(positive):
        return False
    return bool(positive.max() / _LARGEST_LINEAR_RATIO > positive.min())


def as_png(figure: Any, dpi: int) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi)
    return picture.getvalue()


def for_print(figure: Any) -> dict[str, bytes]:
    """Return the figure as "png" and as "pdf"."""
    import matplotlib

    png = as_png(figure, _PRINT_DPI)
    figure.set_layout_engine("none")  # it is laid out now, which takes as long as the drawing
    document = io.BytesIO()
    with matplotlib.rc_context(_PDF_SETTINGS):
        figure.savefig(document, format="pdf", metadata={"CreationDate": None})
    return {"png": png, "pdf": document.getvalue()}


def save_for_print(figure: Any, folder: Path, name: str) -> bytes:
    """Write NAME.png and NAME.pdf, and return the first one's content."""
    contents = for_print(figure)
    for suffix, content in contents.items():
        write_atomically(folder / f"{name}.{suffix}", content)
    return contents["png"]


def plain_text(name: str) -> str:
    """Escape dollar signs: matplotlib would read what stands between two of them as a formula."""
    return name.replace("$", r"\$")
