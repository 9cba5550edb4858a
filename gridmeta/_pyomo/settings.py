"""A solve as both of Pyomo's solver interfaces ask for it: with named settings, and a log."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

from .._core.keywords import check_keywords
from .._core.options import Callback, Options, Progress
from .precision import Precision
from .solving import SolvedModel, solve_model

SETTING_NAMES = ["solver", "tolerance", "rel_gap", *(field.name for field in dataclasses.fields(Options))]
# A callback comes after each population, far more often than anyone can read.
_SECONDS_BETWEEN_LINES = 1


def solve_with_settings(model: Any, settings: Mapping[str, Any], logs: Sequence[TextIO]) -> SolvedModel:
    """Solve a model, and leave it as it is. The progress and the Result are written to each of the `logs`."""
    run_settings = dict(settings)
    check_keywords(run_settings, SETTING_NAMES)
    solver = run_settings.pop("solver", "auto")
    precision = Precision.of(run_settings.pop("tolerance", None), run_settings.pop("rel_gap", None))
    options = Options(**run_settings)
    if not logs:
        return solve_model(model, solver, options, precision)

    log = _Log(logs, options.callback)
    solved = solve_model(model, solver, dataclasses.replace(options, callback=log), precision)
    log.write(str(solved.result))
    return solved


class _Log:
    """A callback that writes a line a second, and then calls the user's own."""

    def __init__(self, streams: Sequence[TextIO], callback: Callback | None) -> None:
        self._streams = streams
        self._callback = callback
        self._next_line_at: float | None = None

    def __call__(self, progress: Progress) -> object:
        if self._next_line_at is None:
            self.write(f"{'evaluations':>12} {'objective':>18} {'max_violation':>14}")
        if self._next_line_at is None or time.monotonic() >= self._next_line_at:
            self._next_line_at = time.monotonic() + _SECONDS_BETWEEN_LINES
            self.write(
                f"{progress.evaluations:12,} {progress.objective:18.10g} {progress.max_violation:14.2g}"
            )
        if self._callback is None:
            return None
        return self._callback(progress)

    def write(self, text: str) -> None:
        for stream in self._streams:
            print(text, file=stream, flush=True)
