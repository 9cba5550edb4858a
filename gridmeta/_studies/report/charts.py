"""The report's figures, drawn by matplotlib at the size of a journal's column."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.arrays import Float
from ...plot._axes import LIMIT_COLOUR, new_figure, plain_text, style_axes, suits_log_scale

# Nine colours and four kinds of line, so that the solvers stay apart in grey print too.
_COLOURS = ("#0077bb", "#ee7733", "#009988", "#cc3311", "#332288", "#999933", "#aa4499", "#33bbee", "#777777")
_LINE_STYLES = ("-", "--", "-.", ":")
_BAND_OPACITY = 0.12
_BOX_OPACITY = 0.4

_WIDTH_INCHES = 5.4
_HEIGHT_INCHES = 3.6
_ROW_INCHES = 0.3  # for each solver in a chart of rows
_AXIS_INCHES = 1.0  # for its axis and title
_LEGEND_COLUMNS = 3
_LEGEND_ROW_INCHES = 0.2
# A longer label would squeeze the chart, and keeps its beginning and its end, where its settings are.
_LABEL_HEAD_CHARACTERS = 12
_LABEL_TAIL_CHARACTERS = 9

_QUARTILES = (0.25, 0.5, 0.75)
# A linear axis covers the medians after this share of the evaluations. Earlier ones would flatten all the rest.
_SETTLING_SHARE = 0.1
_AXIS_MARGIN = 0.05
# matplotlib's ticks overflow near the ends of the floats' range.
_LARGEST_VALUE = 1e150


def convergence(
    moments: Float, objectives: Mapping[str, Float], title: str, quantity: str, bound: float, maximize: bool
) -> Any:
    """Draw each solver's median objective over the evaluations, in a band between the quartiles.

    `objectives` has an array (runs, moments) for each solver, NaN until a run is feasible. `bound` may be NaN.
    """
    quartiles = {label: _quartiles(runs, maximize) for label, runs in objectives.items()}
    medians = np.array([median for _, median, _ in quartiles.values()])
    floor = _log_floor(medians)

    legend_rows = -(-(len(objectives) + 1) // _LEGEND_COLUMNS)
    axes = _new_axes(title, "evaluations", quantity, _HEIGHT_INCHES + _LEGEND_ROW_INCHES * legend_rows)
    lines = []
    for number, values in enumerate(quartiles.values()):
        one_edge, median, other_edge = np.maximum(values, floor or -np.inf)
        colour = _colour(number)
        lines += axes.plot(moments, median, color=colour, linestyle=_LINE_STYLES[number % len(_LINE_STYLES)])
        axes.fill_between(moments, one_edge, other_edge, color=colour, alpha=_BAND_OPACITY, linewidth=0)
    labels = [_short_label(label) for label in objectives]

    if floor:
        _use_log_scale(axes.set_yscale, axes.yaxis, floor, has_zero=bool((medians == 0).any()))
    else:
        axes.ticklabel_format(axis="y", useOffset=False)
        settled = np.append(medians[:, moments >= _SETTLING_SHARE * moments[-1]], bound)
        _fit_linear_axis(axes, settled)
    if np.isfinite(bound):
        lines.append(axes.axhline(bound, color=LIMIT_COLOUR, linewidth=1))
        labels.append("proved bound")
    axes.figure.legend(lines, labels, loc="outside lower center", ncols=_LEGEND_COLUMNS, frameon=False)
    return axes.figure


def _quartiles(runs: Float, maximize: bool) -> Float:
    """Return shape (3, moments), from the better quartile to the worse; NaN while that share of runs is infeasible."""
    if not len(runs):
        return np.full((len(_QUARTILES), runs.shape[1]), np.nan)
    sign = -1.0 if maximize else 1.0
    costs = np.where(np.isnan(runs), np.inf, sign * np.clip(runs, -_LARGEST_VALUE, _LARGEST_VALUE))
    # This method picks values that occur, where interpolating between infinite ones would give NaN.
    quartiles = np.quantile(costs, _QUARTILES, axis=0, method="inverted_cdf")
    return np.where(np.isfinite(quartiles), sign * quartiles, np.nan)


def box_plots(objectives: Mapping[str, Float], title: str, quantity: str, bound: float) -> Any:
    """Draw a box for the final objectives of each solver's feasible runs."""
    samples = [np.clip(values, -_LARGEST_VALUE, _LARGEST_VALUE) for values in objectives.values()]
    pooled = np.concatenate(samples)
    floor = _log_floor(pooled)

    axes = _rows_of_solvers(list(objectives), title, quantity, least_height_inches=_HEIGHT_INCHES)
    for row, values in enumerate(samples):
        if not len(values):
            axes.text(0.01, row, "no feasible run", transform=axes.get_yaxis_transform(), va="center")
            continue
        axes.boxplot(
            np.maximum(values, floor or -np.inf),
            positions=[row],
            widths=0.6,
            orientation="horizontal",
            manage_ticks=False,
            patch_artist=True,
            boxprops={"facecolor": (_colour(row), _BOX_OPACITY)},
            medianprops={"color": "black"},
            flierprops={"markersize": 4},
        )
    if floor:
        _use_log_scale(axes.set_xscale, axes.xaxis, floor, has_zero=bool((pooled == 0).any()))
    else:
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.locator_params(axis="x", nbins=4)  # objectives have many digits
    if np.isfinite(bound):
        axes.axvline(bound, color=LIMIT_COLOUR, linewidth=1)
    return axes.figure


def rank_bars(ranks: Mapping[str, float], solvers: list[str], quantity: str) -> Any:
    """Draw a bar for each solver's rank. The order of `solvers` gives the colours."""
    axes = _rows_of_solvers(list(ranks), "", f"{quantity} (lower is better)")
    colours = [_colour(solvers.index(label)) for label in ranks]
    axes.bar_label(axes.barh(range(len(ranks)), list(ranks.values()), color=colours), fmt="%.2f", padding=3)
    axes.margins(x=0.1)
    return axes.figure


# The parts that the charts share


def _new_axes(title: str, x_label: str, y_label: str, height_inches: float) -> Any:
    axes = new_figure(_WIDTH_INCHES, height_inches).subplots()
    style_axes(axes, x_label, y_label)
    axes.set_title(plain_text(title))
    return axes


def _rows_of_solvers(labels: list[str], title: str, x_label: str, least_height_inches: float = 0.0) -> Any:
    """Return axes with a row for each solver, the first at the top."""
    axes = _new_axes(title, x_label, "", max(least_height_inches, _AXIS_INCHES + _ROW_INCHES * len(labels)))
    axes.set_yticks(range(len(labels)), map(_short_label, labels))
    axes.set_ylim(len(labels) - 0.5, -0.5)
    return axes


def _log_floor(values: Float) -> float | None:
    """Return where zero is drawn if the values suit a logarithmic axis: a decade or more below the others."""
    values = values[np.isfinite(values)]
    if not suits_log_scale(values):
        return None
    least = max(values[values > 0].min(), 1 / _LARGEST_VALUE)
    return float(10 ** (np.floor(np.log10(least)) - 1))


def _use_log_scale(set_scale: Any, axis: Any, floor: float, has_zero: bool) -> None:
    set_scale("log")
    if has_zero:
        axis.set_label_text(f"{axis.get_label_text()}; 0 is drawn at {floor:.0e}")


def _fit_linear_axis(axes: Any, values: Float) -> None:
    values = values[np.isfinite(values)]
    margin = _AXIS_MARGIN * np.ptp(values) if len(values) else 0.0
    if margin > np.spacing(np.abs(values).max(initial=0.0)):
        axes.set_ylim(values.min() - margin, values.max() + margin)


def _colour(solver_number: int) -> str:
    return _COLOURS[solver_number % len(_COLOURS)]


def _short_label(label: str) -> str:
    shortened = f"{label[:_LABEL_HEAD_CHARACTERS]}…{label[-_LABEL_TAIL_CHARACTERS:]}"
    return plain_text(shortened if len(shortened) < len(label) else label)
