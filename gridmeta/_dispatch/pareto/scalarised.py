"""A front by one dispatch for each point, with any solver of one objective.

The *anchors* minimise one objective each. The other dispatches aim at places r between the anchors, and minimise

    max_k (f_k - r_k) / range_k.

That moves from r straight towards lower values of all objectives until it meets the front (Pascoletti and Serafini
1984). So evenly spread places give evenly spread points, also where the front is not convex.

With three objectives, the front of each pair gives the rim. The places inside then go where the gap is widest.
"""

import dataclasses
import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import combinations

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
from .spacing import coarse_to_fine, ranges, widest_gap

# The points of three objectives come out unevenly. This many times the wanted ones are solved, to choose from.
_SURPLUS_OF_THREE = 2
# An objective whose reference lies this many ranges above its values is never the largest term.
_OUT_OF_REACH = 10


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

        self._along_each_pair = points - 2
        self._inside = 0
        if len(terms) == 3:
            beyond_anchors = _SURPLUS_OF_THREE * (points - 3)
            # A triangle with n evenly spread points has about sqrt(2 n) along each side, two of them corners.
            self._along_each_pair = max(int(math.sqrt(2 * beyond_anchors)) - 2, 0)
            self._inside = beyond_anchors - 3 * self._along_each_pair
        between_anchors = math.comb(len(terms), 2) * self._along_each_pair + self._inside
        self._is_auto = isinstance(get_solver(solver), Auto)
        self._dispatches = len(terms) * (2 if self._is_auto else 1) + between_anchors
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
        # Only Ipopt is exact enough to find, among one objective's optima, the best for the others.
        if self._is_auto:
            anchors = np.array([self._refined(anchors, number) for number in range(len(anchors))])
        for pair in combinations(range(len(anchors)), 2):
            self._along_pair(anchors, list(pair))
        if self._inside:
            self._fill_inside()

    def _along_pair(self, anchors: Float, pair: list[int]) -> None:
        """Solve between two anchors. A third objective counts only among equals."""
        widths = ranges(anchors)
        widths[pair] = ranges(anchors[pair])[pair]
        if not widths[pair].all():  # the two do not conflict
            return
        is_third = ~np.isin(np.arange(len(anchors)), pair)
        first, last = anchors[pair]
        for share in coarse_to_fine(self._along_each_pair):
            place = first + share * (last - first)
            self._solve_from(place + is_third * _OUT_OF_REACH * widths, widths)

    def _fill_inside(self) -> None:
        rim = np.array([point.values for point in self.found if np.isfinite(point.values).all()])
        widths = ranges(rim)
        if not widths.all():  # then the rim is the whole front
            return
        taken = list(rim)
        for _ in range(self._inside):
            place = widest_gap(rim, np.array(taken), widths, self._rng)
            taken.append(place)
            self._solve_from(place, widths)

    def _solve_from(self, place: Float, widths: Float) -> None:
        reference = dict(zip(self._terms, place.tolist(), strict=True))
        self._solve(Scalarisation(self._weights(widths), reference))

    def _weights(self, widths: Float) -> dict[Term, float]:
        """Return one over the width, for the terms that have one."""
        return {term: 1 / width for term, width in zip(self._terms, widths.tolist(), strict=True) if width}

    def _refined(self, anchors: Float, number: int) -> Float:
        """Solve for an anchor again, with a little weight on the other terms."""
        widths = ranges(anchors)
        weights = {term: SHARE_OF_SUM * weight for term, weight in self._weights(widths).items()}
        if not weights:
            return np.asarray(anchors[number])
        weights[self._terms[number]] = 1 / (widths[number] or abs(anchors[number, number]) or 1.0)
        refined = self._solve(Scalarisation(weights))
        return np.asarray(anchors[number]) if np.isnan(refined).any() else refined

    def _solve(self, objective: Scalarisation) -> Float:
        """Make one dispatch on its share of what is left of the budgets, and return its terms."""
        options = self._options
        dispatches_left = self._dispatches - len(self.found)
        # A named solver uses up its share. auto ends by itself, and cut short it would have no answer.
        seconds = (self._deadline - time.monotonic()) / (1 if self._is_auto else dispatches_left)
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
