"""How `auto` spends its budget on a problem of unknown structure. docs/auto.md describes the stages."""

import functools
import itertools
import math
import time

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage
from .._local.integer_search import LocalSearch
from .._local.levenberg_marquardt import Newton, batch_limit
from .._local.points import (
    Point,
    Points,
    every_point,
    incumbent,
    integer_choices,
    magnitude,
    measure,
    measure_one,
    opening,
    reach,
    scatter,
)
from .._local.polish import finish, refine_system
from .._papers.lshade import LSHADE
from .coordinate_scan import scan
from .evolution import Arena, Repair
from .local_cmaes import follow_ridge
from .lsrtde import lsrtde

_DESCENTS = 24  # of a round, unless they are about to agree
_HOPS = 12
_CHOICES = 512
_MANY_VARIABLES = 100
_INFEASIBLE_ROUNDS = 4
_RIDGE_VARIABLES = 40
_NEWTON_STARTS = 500
_EVALS_PER_VARIABLE = 10_000  # of the first round's evolution
_CLOCK_SHARE = 0.9  # the rest of a time limit is for the polish


class Campaign:
    """Rounds of sampling, descents, a scan and evolution, until independent searches agree."""

    def __init__(self, search: Stage) -> None:
        self.search, self.problem = search, search.problem
        self.budget = search.evals_left
        self.reserve = min(self.budget // 10, 100 * (search.dimension + 1))
        self.began, self.seconds = time.perf_counter(), _CLOCK_SHARE * search.seconds_left
        self.spread = math.inf  # of the objective over the first sample
        self.descended: list[Point] = []  # where descents from random starts ended
        self.evolved: list[Point] = []  # where evolution from a random population ended
        self.local = LocalSearch()
        self.solved = False
        self.violations: list[float] = []  # after each round
        self.ridge_ends: list[Point] = []

    def run(self) -> str | None:
        """Return None if the search has converged, else the name of the limit."""
        if self._enumerate():
            return None
        settled = False
        for number in itertools.count():
            if (settled := self._round(number)) or self._spent:
                break
        limit = None if settled else "time_limit" if self._time_left <= 0 else "budget"
        if not self.solved:
            finish(self.search, after_auto=True)
        return limit

    @property
    def _evals_left(self) -> int:
        return self.search.evals_left - self.reserve

    @property
    def _time_left(self) -> float:
        return self.seconds - (time.perf_counter() - self.began)

    @property
    def _spent(self) -> bool:
        return self._evals_left <= 0 or self._time_left <= 0

    def _round(self, number: int) -> bool:
        """Run one round, and tell whether the answer is settled."""
        starts = self._sample(first=number == 0)
        if self.search.is_system:
            self._newton(starts)
        else:
            self._descents(starts)
            if number == 0 and not self._descents_agree():
                self._choices()
            self._scan()
            if self._descents_agree():
                self._evolve(0, quick=True)
        if self.solved or self._descents_agree():
            return True
        self._evolve(number)
        if not self.search.is_system:
            self._corners()
        if not self.search.is_system and number:
            self._hop()
            self._ridge(number)
        # With integers alone there are many near-ties, and three runs often end on the same wrong one.
        if self._stays_infeasible():
            return True
        runs = 8 if self.search.is_integer.all() else 3
        return self.solved or self._hits(self.evolved) / runs + self._agreement() >= 1

    def _stays_infeasible(self) -> bool:
        """Tell whether the last rounds have failed to lower the violation."""
        best = incumbent(self.search)
        self.violations.append(best.violation)
        if best.feasible or self.search.is_system or len(self.violations) < _INFEASIBLE_ROUNDS:
            return False
        return np.inf > best.violation >= 0.999 * self.violations[-_INFEASIBLE_ROUNDS]

    def _enumerate(self) -> bool:
        """Try every point of a small all-integer problem."""
        if (batches := every_point(self.search)) is None:
            return False
        with self.search.substage("enumeration") as stage:
            for x in batches:
                stage.evaluate(x)
        return True

    def _sample(self, first: bool) -> Points:
        """Return starts for descents: the given one, then good and random points in turn."""
        search = self.search
        n = max(1, min(40 + 5 * search.dimension, 500, self._evals_left // 10))
        with search.substage("sample") as stage:
            points = measure(stage, opening(stage, n) if first else scatter(stage, n))
        defined = points.violation < np.inf
        if first and len(costs := points.values[defined, 0]) > 3:
            self.spread = float(np.median(costs) - costs.min()) or math.inf
        order = np.column_stack([points.order(), np.arange(n)[::-1]]).ravel()
        if first and self.search.box.start is not None:
            order = np.append(0, order)
        order = np.array(list(dict.fromkeys(order[defined[order]])), dtype=int)
        return points._replace(
            x=points.x[order], values=points.values[order], violation=points.violation[order]
        )

    def _descents(self, starts: Points) -> None:
        if self._spent or not len(starts.x):
            return
        usual = self._descent_evals(constrained=len(starts.equal) > 0)
        seconds, done = self._time_left, 0
        with self.search.substage("descents", int(0.8 * self._evals_left)) as stage:
            for start in map(starts.at, range(len(starts.x))):
                if (found := self.local(stage, start, guided=done % 3 != 2)) is not start:
                    self.descended.append(found)
                done += 1
                hits = self._hits(self.descended)
                stage.note = f"{hits} of {len(self.descended)} ended at the best point"
                patience = 3 if hits > 1 and 3 * hits >= len(self.descended) else 1
                late = self._time_left < seconds * (1 - 0.25 * patience)
                if (
                    self._descents_agree()
                    or late
                    or max(done / _DESCENTS, stage.evaluations / usual) >= patience
                ):
                    break

    def _descent_evals(self, constrained: bool) -> float:
        """Return what a round's descents may use unless they are about to agree."""
        d = self.search.dimension
        # Evolution copes badly with constraints, and needs thousands of evaluations per variable.
        evals = max(min(0.25 * self.budget, 1_500 * d) if constrained else 0.03 * self.budget, 400 * d)
        if d > _MANY_VARIABLES:
            evals = 0.3 * self.budget
        if constrained and self.descended and not self._hits(self.descended):
            evals /= 4
        return min(evals, 0.6 * self._evals_left)

    def _descents_agree(self) -> bool:
        return self._agreement() >= 1

    def _agreement(self) -> float:
        """Return 1 or more if enough descents end at the best point: the more end elsewhere, the more must."""
        hits = self._hits(self.descended)
        return hits / min(8 + (len(self.descended) - hits) / 2, 20)

    def _hits(self, points: list[Point]) -> int:
        best = incumbent(self.search)
        return sum(self._ties(point, best) for point in points)

    def _ties(self, point: Point, best: Point) -> bool:
        if self.search.is_system:
            norms = np.linalg.norm(point.values), np.linalg.norm(best.values)
            return bool(abs(norms[0] - norms[1]) <= 1e-6 * norms[1] < np.inf)
        if not best.feasible or not point.feasible:
            return False
        if (
            np.abs(point.x - best.x) <= 1e-5 * magnitude(self.search, best.x, 0.01) * ~self.search.is_integer
        ).all():
            return True
        margin = min(3e-6 * abs(best.cost), 1e-4 * self.spread)
        if not self.search.is_integer.all():
            # The run's best point may owe a little to the feasibility tolerance.
            margin += 1e-10 * min(self.spread, 1.0) + 10 * best.violation
        return point.cost <= best.cost + margin

    def _newton(self, starts: Points) -> None:
        if self._spent:
            return
        search, size, used = self.search, 1, 0
        seconds = self._time_left
        with search.substage("newton", self._evals_left // 2) as stage:
            while not self.solved and used < _NEWTON_STARTS and self._time_left >= seconds / 2:
                x = np.vstack([starts.x[used : used + size], scatter(stage, size)])[:size]
                used += size
                stage.note = f"{used} starts" if used > 1 else "1 start"
                if search.has_integers and used < _DESCENTS:
                    x = np.array([self.local(stage, measure_one(stage, row)).x for row in x])
                self.solved = next(Newton(stage, x).roots(), None) is not None
                size = min(
                    4 * size, batch_limit(search), 1 + stage.evals_left // (100 * (search.dimension + 4))
                )

    def _choices(self) -> None:
        """Descend once for each choice of the integers, if there are few."""
        search, best = self.search, incumbent(self.search)
        if self._spent or not best.defined or not search.has_integers or search.is_integer.all():
            return
        if (choices := integer_choices(search, _CHOICES)) is not None:
            with search.substage("integer choices", self._evals_left // 3) as stage:
                self.local.exhaust(stage, best, choices)
                # As much evidence as two runs of evolution.
                self.evolved += 2 * [incumbent(stage)]

    def _scan(self) -> None:
        best = incumbent(self.search)
        if self._spent or best.equal.any() or not best.defined:
            return
        with self.search.substage("scan", self._evals_left // 5) as stage:
            scan(stage, best, self.local)

    def _evolve(self, number: int, quick: bool = False) -> None:
        """Evolve one population, then descend from its best point. `quick` only looks for a surprise."""
        if self._spent or not (evals := self._evolution_evals(number, quick)) > 20:
            return
        search, best, d = self.search, incumbent(self.search), self.search.dimension
        short = evals < 1_500 * d
        if short or number % 2:
            name, engine = "lshade", LSHADE(int(np.clip(evals / 150, 10, 18 * d << number // 2))).search
        else:
            size, redraw = max(20, min(evals // 500, 2_000)), number == 0 and not len(best.equal)
            name, engine = "lsrtde", functools.partial(lsrtde, population=size, redraw=redraw)
        winner = None
        with search.substage(name, evals) as stage:
            repair = Repair(stage, best) if best.defined and self._repairs(best) else None
            by_feasibility = number % 4 in (1, 2) and len(best.equal) > 0 and not best.equal.any()
            arena = self._arena(stage, by_feasibility)
            arena.repair = repair
            if short:  # too short to get as far from scratch
                arena.seeds = best.x[None]
            winner = arena.play(engine)
        if winner is not None and (found := self._refine(winner)) is not None and not short:
            self.evolved.append(found)

    def _repairs(self, point: Point) -> bool:
        return bool(point.equal.any()) and not self.search.is_system and not self.search.is_integer.all()

    def _evolution_evals(self, number: int, quick: bool) -> int:
        search, d = self.search, self.search.dimension
        left = self._evals_left - min(self.reserve, self._evals_left // 10)
        if quick:
            return min(200 + 50 * d, left)
        pace = search.evaluations / max(time.perf_counter() - self.began, 1e-9)
        wanted = _EVALS_PER_VARIABLE * d << number // 2
        return int(min(left if left < 1.5 * wanted else wanted, 3 * pace * self._time_left))

    def _refine(self, x: Float) -> Point | None:
        if self._spent:
            return None
        found = None
        with self.search.substage("descent", self._evals_left) as stage:
            found = measure_one(stage, x)
            if self.search.is_system:
                self.solved = refine_system(stage, found)
                found = incumbent(stage)
            else:
                found = self.local(stage, found)
        return found

    def _corners(self) -> None:
        """Descend from the best point with variables that are near a bound set onto it, where designs often end."""
        search, best = self.search, incumbent(self.search)
        nearer = np.where(
            best.x - search.min_value < search.max_value - best.x, search.min_value, search.max_value
        )
        gap = np.where(search.is_integer, np.inf, np.abs(nearer - best.x) / reach(search, best.x))
        limits = {gap[gap <= share].max(initial=0.0) for share in (0.001, 0.03, 0.15)} - {0.0}
        if self._spent or not len(best.equal) or not limits:
            return
        with search.substage("bounds", min(self._evals_left, 500 * search.dimension)) as stage:
            for limit in sorted(limits):
                self.local(stage, measure_one(stage, np.where(gap <= limit, nearer, best.x)))

    def _ridge(self, number: int) -> None:
        """Run CMA-ES from the best point, unless another search has ended there too."""
        search, best, d = self.search, incumbent(self.search), self.search.dimension
        suits = best.feasible and not best.equal.any() and not search.has_integers and d <= _RIDGE_VARIABLES
        if not suits or self._spent or self._evals_left < 1_000 * d or not (len(best.equal) or number > 1):
            return
        if self._hits(self.descended + self.evolved) > 1 or self._hits(self.ridge_ends):
            return
        with search.substage("cmaes", min(self._evals_left, 2 * _EVALS_PER_VARIABLE * d)) as stage:
            self._arena(stage, by_feasibility=True).play(lambda arena: follow_ridge(arena, best.x))
        self.ridge_ends.append(incumbent(search))

    def _arena(self, stage: Stage, by_feasibility: bool) -> Arena:
        return Arena(stage, max(0.9 * self._time_left, 1e-6), 1e-14 * min(self.spread, 1.0), by_feasibility)

    def _hop(self) -> None:
        """Descend from copies of the best point with a few variables moved (basin hopping)."""
        if self._spent:
            return
        search, rng = self.search, self.search.rng
        with search.substage(
            "hops", min(self._evals_left, self.budget // 20, 500 * search.dimension)
        ) as stage:
            for _ in range(_HOPS):
                x = incumbent(stage).x.copy()
                moved = rng.permutation(search.dimension)[: rng.integers(1, 4)]
                x[moved] += (reach(search, x) * rng.normal(0.0, 0.3, len(x)))[moved]
                self.local(stage, measure_one(stage, x))
                if self._spent:
                    break
