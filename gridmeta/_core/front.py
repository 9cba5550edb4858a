"""A Pareto front: its points, their best compromise and their hypervolume."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Float
from .errors import InputError
from .result import FORMAT_VERSION, Result
from .summary import Summary, Table, as_html, as_text
from .tables import plain

# The default reference point lies beyond the worst values by this share of each range, so that the ends count too.
_REFERENCE_MARGIN = 0.1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Front:
    """The dispatches of which none is better than another in every objective. `gridmeta.pareto` returns one.

    Attributes
    ----------
    table : DataFrame
        A row for each point, by the first objective rising, and a column for each objective, by its name.
    results : list of Result
        Each row's dispatch, feasible under `runpp`. Its `objective` is the first objective's value.
    units : dict of str
        The unit of each column; empty where it has none.
    problem, solver : str
    seed : int
        The seed that repeats the search.
    evaluations : int
        The power flows of the whole search.
    seconds : float
    stop : str
        "converged" or "budget" if the search ran to its end, and otherwise "time_limit" or "interrupted".
    notes : list of str
        Sentences that you should read.

    Examples
    --------
    >>> import gridmeta as gm
    >>> front = gm.pareto(gm.cases.ieee30(), points=2, seed=1)
    >>> front.table.round(1).to_dict("list")
    {'cost': [800.4, 967.6], 'losses': [9.0, 3.1]}
    >>> round(front.hypervolume({"cost": 1000, "losses": 10}))
    391
    """

    table: pd.DataFrame
    results: list[Result]
    units: dict[str, str]
    problem: str
    solver: str
    seed: int
    evaluations: int
    seconds: float
    stop: str
    notes: list[str]

    @property
    def memberships(self) -> pd.Series:
        """Each row's fuzzy membership: the sum over the objectives of (worst - value) / (worst - best), as a share."""
        satisfaction = (self.table.max() - self.table) / (self.table.max() - self.table.min())
        sums = satisfaction.fillna(1.0).sum(axis=1)  # a column without a range satisfies fully
        return (sums / sums.sum()).rename("membership")

    @property
    def compromise(self) -> Result | None:
        """The result with the highest membership; None if no feasible point was found."""
        return self.results[self.memberships.argmax()] if self.results else None

    def hypervolume(self, reference: Sequence[float] | Mapping[str, float] | None = None) -> float:
        """Return the volume that the points dominate, up to a reference point. More is better.

        Parameters
        ----------
        reference : sequence or dict of float, optional
            A value for each objective. By default it lies a tenth of each range beyond the worst values.
            Fronts can be compared only with the same one.

        Returns
        -------
        float
            In the product of the objectives' units.
        """
        values = self.table.to_numpy(float)
        if reference is not None:
            return dominated_volume(values, self._checked_reference(reference))
        if not len(values):
            return 0.0
        return dominated_volume(values, values.max(axis=0) + _REFERENCE_MARGIN * np.ptp(values, axis=0))

    def _checked_reference(self, reference: Any) -> Float:
        names = list(self.table.columns)
        fault = InputError(
            f"reference is {reference!r}. Give a finite number for each of {', '.join(names)}."
        )
        if isinstance(reference, Mapping | pd.Series):
            if set(reference.keys()) != set(names):
                raise fault
            reference = [reference[name] for name in names]
        try:
            point = np.array(reference, dtype=float)
        except (TypeError, ValueError) as error:
            raise fault from error
        if point.shape != (len(names),) or not np.isfinite(point).all():
            raise fault
        return point

    def to_dict(self) -> dict[str, Any]:
        """Convert to plain JSON values.

        Returns
        -------
        dict
            Every field by its name, with `results` as `Result.to_dict` gives them. `compromise` is a row's number.
        """
        content = {
            **vars(self),
            "results": [result.to_dict() for result in self.results],
            "compromise": self.memberships.argmax() if self.results else None,
            "hypervolume": self.hypervolume(),
        }
        return plain({"format_version": FORMAT_VERSION, **content})

    def __repr__(self) -> str:
        return as_text(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())

    def _summary(self) -> Summary:
        search = {
            "search": f"{self.solver}, seed {self.seed}, {self.evaluations:,} evaluations, stop: {self.stop}"
        }
        if not self.results:
            return Summary(self.problem, "no feasible point found", search, {}, self.notes)
        row = self.memberships.argmax()
        values = ", ".join(f"{name} {value:.7g}" for name, value in self.table.iloc[row].items())
        facts = {"compromise": f"point {row}: {values}", "hypervolume": f"{self.hypervolume():.7g}"}
        points = self.table.reset_index(names="point", allow_duplicates=True)
        verdict = "1 feasible point" if len(points) == 1 else f"{len(points)} feasible points"
        return Summary(
            self.problem, verdict, facts | search, {"points": Table("points", points, "table")}, self.notes
        )


def dominated_volume(values: Float, reference: Float) -> float:
    """Return the volume of the union of the boxes from each row of `values` up to the reference.

    It is cut into slices along the last objective. Each slice's base is dominated by the points below it.
    """
    values = values[(values < reference).all(axis=1)]
    if not len(values):
        return 0.0
    values = values[np.argsort(values[:, -1])]
    thickness = np.diff(values[:, -1], append=reference[-1])
    if values.shape[1] == 2:
        bases = reference[0] - np.minimum.accumulate(values[:, 0])
    else:
        bases = np.array([dominated_volume(values[: i + 1, :-1], reference[:-1]) for i in range(len(values))])
    return float(bases @ thickness)
