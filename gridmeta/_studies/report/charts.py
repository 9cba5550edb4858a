"""The report's charts, as SVG that goes straight into the page."""

import html
import math
from collections.abc import Mapping

import numpy as np

from ..._core.arrays import Float

# Nine colours, then the same again with dashes.
_COLOURS = ("#0077bb", "#ee7733", "#009988", "#cc3311", "#332288", "#999933", "#aa4499", "#33bbee", "#777777")
_DASHES = ("none", "6 3", "2 2")
_WIDTH, _RIGHT, _TOP, _BELOW = 540, 515, 12, 44
_LABELS, _ROW = 150, 26  # the width of the column of solver labels, and the height of a row
_MAX_LABEL_CHARACTERS = 22


def _pen(number: int) -> str:
    colour, dashes = _COLOURS[number % len(_COLOURS)], _DASHES[number // len(_COLOURS) % len(_DASHES)]
    return f'color="{colour}" stroke-dasharray="{dashes}"'


def swatch(number: int) -> str:
    return f'<svg width="22" height="8" {_pen(number)}><path class="line" d="M0,4H22"/></svg>'


class _Scale:
    """A linear map from values to pixels."""

    def __init__(self, low: float, high: float, start: float, end: float) -> None:
        self.low, self.high, self.start, self.end = low, max(high, low + 1), start, end

    def __call__(self, values: Float) -> Float:
        share = (np.clip(values, self.low, self.high) - self.low) / (self.high - self.low)
        return self.start + share * (self.end - self.start)

    def _round_values(self) -> Float:
        span = self.high - self.low
        steps = (factor * 10**power for power in range(20) for factor in (1, 2, 5))
        step = next(step for step in steps if span / step <= 7)
        return np.arange(math.ceil(self.low / step), self.high // step + 1, dtype=float) * step

    def ticks(self) -> list[tuple[float, str]]:
        values = self._round_values()
        return [(float(at), f"{value:,.0f}") for at, value in zip(self(values), values, strict=True)]


class _LogScale(_Scale):
    """Whole powers of ten. If a value is zero, it gets a place of its own at the start."""

    _ZERO_PIXELS = 34

    def __init__(self, values: Float, start: float, end: float) -> None:
        powers = np.log10(values[(values > 0) & np.isfinite(values)])
        self.zero = start if (values == 0).any() else None
        start += 0 if self.zero is None else math.copysign(self._ZERO_PIXELS, end - start)
        low, high = (powers.min(), powers.max()) if len(powers) else (0, 1)
        super().__init__(math.floor(low), math.ceil(high), start, end)

    def __call__(self, values: Float) -> Float:
        with np.errstate(divide="ignore"):
            return np.where(values == 0, self.zero or self.start, super().__call__(np.log10(values)))

    def ticks(self) -> list[tuple[float, str]]:
        powers = self._round_values()
        labels = [f"{10**power:g}" if -3 < power < 4 else f"1e{power:.0f}" for power in powers]
        ticks = list(zip(map(float, super().__call__(powers)), labels, strict=True))
        return ticks if self.zero is None else [(self.zero, "0"), *ticks]


def _svg(title: str, bottom: float, parts: list[str]) -> str:
    size = f'viewBox="0 0 {_WIDTH} {bottom + _BELOW}"'
    return f'<svg class="chart" {size} role="img" aria-label="{html.escape(title)}">{"".join(parts)}</svg>'


def _text(x: float, y: float, text: str, anchor: str = "middle") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{html.escape(text)}</text>'


def _path(x: Float, y: Float) -> str:
    return "M" + " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True))


def _bottom_axis(scale: _Scale, bottom: float, title: str) -> list[str]:
    parts = [_text((scale.start + scale.end) / 2, bottom + 36, title)]
    for at, label in scale.ticks():
        parts += [f'<path class="grid" d="M{at:.1f},{_TOP}V{bottom}"/>', _text(at, bottom + 16, label)]
    return parts


def _row(y: float, label: str, number: int, marks: str) -> str:
    short = label if len(label) <= _MAX_LABEL_CHARACTERS else f"{label[:12]}…{label[-9:]}"
    name = _text(_LABELS - 10, y + 4, short, "end")
    return f"<g {_pen(number)}><title>{html.escape(label)}</title>{name}{marks}</g>"


def convergence(moments: Float, errors: Mapping[str, Float], title: str) -> str:
    """Draw each solver's median and quartiles. `errors` are (runs, moments), infinite until feasible."""
    bands = {
        label: np.quantile(runs, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
        for label, runs in errors.items()
        if len(runs)
    }
    left, bottom = 66, 250
    x, y = _Scale(0, moments[-1], left, _RIGHT), _LogScale(np.ravel(list(bands.values())), bottom, _TOP)
    parts = _bottom_axis(x, bottom, "evaluations")
    parts.append(f'<g transform="rotate(-90)">{_text(-(bottom + _TOP) / 2, 13, title)}</g>')
    for at, label in y.ticks():
        parts += [
            f'<path class="grid" d="M{left},{at:.1f}H{_RIGHT}"/>',
            _text(left - 6, at + 4, label, "end"),
        ]
    for number, label in enumerate(errors):
        if label in bands and (shown := np.isfinite(bands[label][0])).any():
            across, (low, median, high) = x(moments[shown]), bands[label][:, shown]
            band = _path(np.concatenate([across, across[::-1]]), y(np.concatenate([low, high[::-1]])))
            known = np.isfinite(median)
            line = f'<path class="line" d="{_path(across[known], y(median[known]))}"/>' if known.any() else ""
            name = f"<title>{html.escape(label)}</title>"
            parts.append(f'<g {_pen(number)}>{name}<path class="band" d="{band}Z"/>{line}</g>')
    return _svg("Convergence", bottom, parts)


def box_plots(errors: Mapping[str, Float], title: str) -> str:
    """Draw a box for each solver's feasible runs, with whiskers to 1.5 times its length."""
    height = max(_ROW, 238 // len(errors))
    bottom = _TOP + height * len(errors)
    x = _LogScale(np.concatenate(list(errors.values())), _LABELS, _RIGHT)
    parts = _bottom_axis(x, bottom, title)
    for number, (label, values) in enumerate(errors.items()):
        y = _TOP + height * (number + 0.5)
        marks = _box(values, x, y) if len(values) else _text(_LABELS + 6, y + 4, "no feasible run", "start")
        parts.append(_row(y, label, number, marks))
    return _svg("Box plots", bottom, parts)


def _box(values: Float, x: _Scale, y: float) -> str:
    quartiles = np.quantile(values, [0.25, 0.5, 0.75])
    reach = 1.5 * (quartiles[2] - quartiles[0])
    inside = (values >= quartiles[0] - reach) & (values <= quartiles[2] + reach)
    (low, median, high), ends = x(quartiles), x(np.concatenate([values[inside], quartiles]))
    return (
        f'<path class="whisker" d="M{ends.min():.1f},{y}H{low:.1f}M{high:.1f},{y}H{ends.max():.1f}"/>'
        f'<path class="box" d="M{low:.1f},{y - 8}H{high:.1f}v16H{low:.1f}Z"/>'
        f'<path class="line median" d="M{median:.1f},{y - 9}v18"/>'
    ) + "".join(f'<circle cx="{at:.1f}" cy="{y}" r="2.5"/>' for at in np.unique(x(values[~inside]).round(1)))


def rank_bars(ranks: Mapping[str, float], solvers: list[str], title: str) -> str:
    bottom = _TOP + _ROW * len(ranks)
    x = _Scale(0, len(solvers), _LABELS, _RIGHT - 20)
    parts = _bottom_axis(x, bottom, title)
    for row, (label, rank) in enumerate(ranks.items()):
        y, end = _TOP + _ROW * (row + 0.5), float(x(np.array(rank)))
        bar = f'<path class="bar" d="M{_LABELS},{y - 8}H{end:.1f}v16H{_LABELS}Z"/>'
        parts.append(
            _row(y, label, solvers.index(label), bar + _text(end + 5, y + 4, f"{rank:.2f}", "start"))
        )
    return _svg(title, bottom, parts)
