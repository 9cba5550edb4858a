"""The report's charts, as SVG that goes straight into the page. report.css styles their classes.

Lengths are in pixels, and y grows downwards. In a path, M moves to a point, H and V draw a horizontal and a
vertical line to a coordinate, v draws down by a length, and Z closes the shape.
"""

import html
from collections.abc import Mapping

import numpy as np

from ..._core.arrays import Float
from .scales import LinearScale, LogScale, Scale

# Nine colours, then the same again with dashes.
_COLOURS = ("#0077bb", "#ee7733", "#009988", "#cc3311", "#332288", "#999933", "#aa4499", "#33bbee", "#777777")
_DASHES = ("none", "6 3", "2 2")

# The frame of every chart
_WIDTH = 540
_RIGHT = 515
_TOP = 12
_BOTTOM_MARGIN = 44
_TICK_LABEL_DROP = 16  # below the bottom axis
_AXIS_TITLE_DROP = 36
_BASELINE_DROP = 4  # centres a line of text on a height
_TEXT_GAP = 6  # between an axis and a text beside it

# The convergence chart
_CURVES_LEFT = 66
_CURVES_BOTTOM = 250
_SIDE_TITLE_X = 13

# Charts with a row for each solver
_ROWS_LEFT = 150  # the solvers' labels are to the left of this
_ROW_LABEL_GAP = 10
_ROW_HEIGHT = 26
_BAR_HALF_HEIGHT = 8
_MEDIAN_HALF_HEIGHT = 9
_RANK_TEXT_GAP = 5
_RANK_TEXT_ROOM = 20  # for the number after the longest bar
# A longer label would not fit, and keeps its beginning and its end, where its settings are.
_LABEL_HEAD_CHARACTERS = 12
_LABEL_TAIL_CHARACTERS = 9

_QUARTILES = (0.25, 0.5, 0.75)
# Tukey's rule: whiskers reach at most this many lengths of the box beyond it.
_WHISKER_REACH = 1.5


def swatch(solver_number: int) -> str:
    """Draw a piece of a solver's line, for the legend."""
    return f'<svg width="22" height="8" {_line_style(solver_number)}><path class="line" d="M0,4H22"/></svg>'


def convergence(moments: Float, errors: Mapping[str, Float], title: str) -> str:
    """Draw each solver's median error over the evaluations, in a band between the quartiles.

    `errors` has an array (runs, moments) for each solver, infinite until a run is feasible.
    """
    # This method picks values that occur, where interpolating between infinite ones would give NaN.
    quartiles = {
        label: np.quantile(runs, _QUARTILES, axis=0, method="inverted_cdf")
        for label, runs in errors.items()
        if len(runs)
    }
    x_scale = LinearScale(0, moments[-1], _CURVES_LEFT, _RIGHT)
    y_scale = LogScale(np.ravel(list(quartiles.values())), _CURVES_BOTTOM, _TOP)
    parts = _bottom_axis(x_scale, _CURVES_BOTTOM, "evaluations") + _left_axis(y_scale, title)

    x = x_scale.pixels(moments)
    for number, label in enumerate(errors):
        if label not in quartiles:
            continue
        marks = _band_and_median(x, quartiles[label], y_scale)
        if marks:
            parts.append(_solver_group(label, number, marks))
    return _svg("Convergence", _CURVES_BOTTOM, parts)


def _band_and_median(x: Float, quartiles: Float, y_scale: Scale) -> str:
    """Draw quartiles of shape (3, moments), each from where it is finite. The result may be empty."""
    low, median, high = quartiles
    in_band = np.isfinite(low)
    if not in_band.any():
        return ""
    # Forward along the lower edge, and back along the upper.
    outline_x = np.concatenate([x[in_band], x[in_band][::-1]])
    outline_y = y_scale.pixels(np.concatenate([low[in_band], high[in_band][::-1]]))
    marks = f'<path class="band" d="{_polyline(outline_x, outline_y)}Z"/>'

    on_line = np.isfinite(median)
    if on_line.any():
        line = _polyline(x[on_line], y_scale.pixels(median[on_line]))
        marks += f'<path class="line" d="{line}"/>'
    return marks


def box_plots(errors: Mapping[str, Float], title: str) -> str:
    """Draw a box for the final errors of each solver's feasible runs."""
    # A few rows are stretched to the height of the convergence chart beside them.
    row_height = max(_ROW_HEIGHT, (_CURVES_BOTTOM - _TOP) // len(errors))
    bottom = _TOP + row_height * len(errors)
    scale = LogScale(np.concatenate(list(errors.values())), _ROWS_LEFT, _RIGHT)

    parts = _bottom_axis(scale, bottom, title)
    for number, (label, values) in enumerate(errors.items()):
        y = _TOP + row_height * (number + 0.5)
        if len(values):
            marks = _box(values, scale, y)
        else:
            marks = _text(_ROWS_LEFT + _TEXT_GAP, y + _BASELINE_DROP, "no feasible run", "start")
        parts.append(_solver_group(label, number, _row_label(label, y) + marks))
    return _svg("Box plots", bottom, parts)


def _box(values: Float, scale: Scale, y: float) -> str:
    """Draw the box, the median, the whiskers, and a dot for each value beyond them."""
    quartiles = np.quantile(values, _QUARTILES)
    low, _, high = quartiles
    reach = _WHISKER_REACH * (high - low)
    is_within_reach = (values >= low - reach) & (values <= high + reach)

    left, middle, right = scale.pixels(quartiles)
    reached = scale.pixels(np.concatenate([values[is_within_reach], quartiles]))
    whiskers = f"M{reached.min():.1f},{y}H{left:.1f}M{right:.1f},{y}H{reached.max():.1f}"
    box = f"M{left:.1f},{y - _BAR_HALF_HEIGHT}H{right:.1f}v{2 * _BAR_HALF_HEIGHT}H{left:.1f}Z"
    median = f"M{middle:.1f},{y - _MEDIAN_HALF_HEIGHT}v{2 * _MEDIAN_HALF_HEIGHT}"
    marks = [
        f'<path class="whisker" d="{whiskers}"/>',
        f'<path class="box" d="{box}"/>',
        f'<path class="line median" d="{median}"/>',
    ]

    outliers = np.unique(scale.pixels(values[~is_within_reach]).round(1))
    marks += [f'<circle cx="{x:.1f}" cy="{y}" r="2.5"/>' for x in outliers]
    return "".join(marks)


def rank_bars(ranks: Mapping[str, float], solvers: list[str], title: str) -> str:
    """Draw a bar for each solver's rank. The order of `solvers` gives the colours."""
    bottom = _TOP + _ROW_HEIGHT * len(ranks)
    scale = LinearScale(0, len(solvers), _ROWS_LEFT, _RIGHT - _RANK_TEXT_ROOM)

    parts = _bottom_axis(scale, bottom, title)
    for row, (label, rank) in enumerate(ranks.items()):
        y = _TOP + _ROW_HEIGHT * (row + 0.5)
        end = float(scale.pixels(np.array(rank)))
        outline = f"M{_ROWS_LEFT},{y - _BAR_HALF_HEIGHT}H{end:.1f}v{2 * _BAR_HALF_HEIGHT}H{_ROWS_LEFT}Z"
        bar = f'<path class="bar" d="{outline}"/>'
        number = _text(end + _RANK_TEXT_GAP, y + _BASELINE_DROP, f"{rank:.2f}", "start")
        parts.append(_solver_group(label, solvers.index(label), _row_label(label, y) + bar + number))
    return _svg(title, bottom, parts)


# The parts that the charts share


def _svg(title: str, bottom: float, parts: list[str]) -> str:
    size = f'viewBox="0 0 {_WIDTH} {bottom + _BOTTOM_MARGIN}"'
    return f'<svg class="chart" {size} role="img" aria-label="{html.escape(title)}">{"".join(parts)}</svg>'


def _bottom_axis(scale: Scale, bottom: float, title: str) -> list[str]:
    middle = (scale.start + scale.end) / 2
    parts = [_text(middle, bottom + _AXIS_TITLE_DROP, title)]
    for tick in scale.ticks():
        parts.append(f'<path class="grid" d="M{tick.pixel:.1f},{_TOP}V{bottom}"/>')
        parts.append(_text(tick.pixel, bottom + _TICK_LABEL_DROP, tick.label))
    return parts


def _left_axis(scale: Scale, title: str) -> list[str]:
    middle = (_CURVES_BOTTOM + _TOP) / 2
    # The rotation turns the text's (x, y) into the chart's (y, -x).
    parts = [f'<g transform="rotate(-90)">{_text(-middle, _SIDE_TITLE_X, title)}</g>']
    for tick in scale.ticks():
        parts.append(f'<path class="grid" d="M{_CURVES_LEFT},{tick.pixel:.1f}H{_RIGHT}"/>')
        parts.append(_text(_CURVES_LEFT - _TEXT_GAP, tick.pixel + _BASELINE_DROP, tick.label, "end"))
    return parts


def _solver_group(label: str, solver_number: int, marks: str) -> str:
    """Give marks their solver's colour, and its label as a tooltip."""
    return f"<g {_line_style(solver_number)}><title>{html.escape(label)}</title>{marks}</g>"


def _line_style(solver_number: int) -> str:
    repeat, colour_number = divmod(solver_number, len(_COLOURS))
    dashes = _DASHES[repeat % len(_DASHES)]
    return f'color="{_COLOURS[colour_number]}" stroke-dasharray="{dashes}"'


def _row_label(label: str, y: float) -> str:
    shortened = f"{label[:_LABEL_HEAD_CHARACTERS]}…{label[-_LABEL_TAIL_CHARACTERS:]}"
    shown = shortened if len(shortened) < len(label) else label
    return _text(_ROWS_LEFT - _ROW_LABEL_GAP, y + _BASELINE_DROP, shown, "end")


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{html.escape(text)}</text>'


def _polyline(xs: Float, ys: Float) -> str:
    return "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
