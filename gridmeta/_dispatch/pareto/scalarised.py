"""A front by one dispatch for each point, with any solver of one objective.

The *anchors* minimise one objective each. The other dispatches aim at places r between the anchors, and minimise

    max_k (f_k - r_k) / range_k.

That moves from r straight towards lower values of all objectives until it meets the front (Pascoletti and Serafini
1984). So evenly spread places give evenly spread points, also where the front is not convex.
"""

import dataclasses
import sys
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from tqdm import tqdm

from ..._core.arrays import Float
from ..._core.errors import InputError
from ..._core.options import Options
from ..._core.run import Halt
from ..._run.solve import solve_problem
from ...solvers._auto.solver import Auto
from ...solvers._base import Solver
from ...solvers._registry import get_solver
from ..objective import SHARE_OF_SUM, Scalarisation, Term
from .problem import FrontProblem, Point
from .spacing import inner_aims, ranges

# A front of three objectives is seldom a triangle, so even aims give uneven points. This many times the wanted
# points are solved, to choose from.
_SURPLUS_OF_THREE = 2


class ScalarisedSearch:
    """One search for a front.

    Attributes
    ----------
    found : list of Point
        Of every dispatch so far, feasible or not.
    stop : str
    """

    def __init__(
        self,
        problem_for: Callable[[Scalarisation], FrontProblem],
        terms: list[Term],
        points: int,
        solver: str | Solver,
        options: Options,
    ) -> None:
        self._problem_for = problem_for
        self._terms = terms
        self._solver = solver
        self._options = options
        self._rng = np.random.default_rng(options.seed)
        self._deadline = time.monotonic() + (options.time_limit or np.inf)

        surplus = _SURPLUS_OF_THREE if len(terms) > 2 else 1
        self._aims = inner_aims(len(terms), surplus * (points - len(terms)))
        # Ipopt is exact enough to find, among the optima of one objective, the best for the others.
        self._refines_anchors = isinstance(get_solver(solver), Auto)
        self._dispatches = len(terms) * (2 if self._refines_anchors else 1) + len(self._aims)
        if options.max_evals is not None and options.max_evals < self._dispatches:
            raise InputError(
                f"max_evals is {options.max_evals}, which this front's {self._dispatches} dispatches share. Give more."
            )
        self.found: list[Point] = []
        self.stop = "converged"

    def run(self) -> None:
        """Search until all dispatches are done, the time is up, or the user interrupts."""
        bar = tqdm(
            total=self._dispatches,
            unit=" dispatches",
            leave=False,
            file=sys.stderr,
            disable=not self._options.progress,
        )
        with bar as self._bar, suppress(Halt):
            try:
                self._search()
            except KeyboardInterrupt:  # between two searches
                if not self.found:
                    raise
                self.stop = "interrupted"

    def _search(self) -> None:
        anchors = np.array([self._solve(Scalarisation({term: 1.0})) for term in self._terms])
        if np.isnan(anchors).any():
            return
        if self._refines_anchors:
            anchors = np.array([self._refined(anchors, number) for number in range(len(anchors))])
        weights = self._weights(anchors)
        if len(weights) < 2:  # no two objectives conflict
            return
        for place in self._aims @ anchors:
            self._solve(Scalarisation(weights, reference=dict(zip(self._terms, place.tolist(), strict=True))))

    def _weights(self, anchors: Float) -> dict[Term, float]:
        """Return one over the range, for the terms that have one."""
        return {
            term: 1 / width
            for term, width in zip(self._terms, ranges(anchors).tolist(), strict=True)
            if width
        }

    def _refined(self, anchors: Float, number: int) -> Float:
        """Solve for an anchor again, with a little weight on the other terms."""
        own = self._terms[number]
        weights = {term: SHARE_OF_SUM * weight for term, weight in self._weights(anchors).items()}
        if not weights:
            return np.asarray(anchors[number])
        weights[own] = 1 / (ranges(anchors)[number] or abs(anchors[number, number]) or 1.0)
        refined = self._solve(Scalarisation(weights))
        if np.isnan(refined).any():
            return np.asarray(anchors[number])
        self.found[number] = self.found[number]._replace(values=np.full(len(anchors), np.nan))  # superseded
        return refined

    def _solve(self, objective: Scalarisation) -> Float:
        """Make one dispatch on its share of what is left of the budgets, and return its terms."""
        options = self._options
        dispatches_left = self._dispatches - len(self.found)
        seconds = (self._deadline - time.monotonic()) / dispatches_left
        if seconds <= 0 and self.found:
            self.stop = "time_limit"
            raise Halt(self.stop)
        max_evals = None
        if options.max_evals is not None:
            spent = sum(point.result.evaluations for point in self.found)
            max_evals = (options.max_evals - spent) // dispatches_left
        own_options = dataclasses.replace(
            options,
            seed=int(self._rng.integers(2**31)),
            max_evals=max_evals,
            time_limit=max(seconds, sys.float_info.min),
            progress=False,
        )

        problem = self._problem_for(objective)
        point = problem.point(solve_problem(problem, self._solver, own_options))
        self.found.append(point)
        self._bar.update()
        stop = point.result.stop
        if stop in ("interrupted", "time_limit") or (stop == "budget" and self.stop == "converged"):
            self.stop = stop
        if stop == "interrupted":
            raise Halt(stop)
        return point.values
