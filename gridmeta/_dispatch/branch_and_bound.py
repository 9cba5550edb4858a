"""What `auto` does on a dispatch: Ipopt for all that is smooth, and a search over the rest."""

import heapq
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .._core.arrays import Complex, Float
from .._core.stage import Stage
from .formulation import Formulation
from .nlp import Answer, Program, Region

Offer = Callable[[Stage, Float, Complex], None]

_WHOLE = 1e-6  # nearer than this to a whole number counts as one
_GAP = 2e-7  # relative: a region that cannot gain more than this is dropped
_EFFORT = 6_000  # nodes times Ipopt runs, for each of the two discrete stages
_LEAST_RUNS, _MOST_RUNS = 25, 200
_START_EFFORT, _MOST_STARTS = 150, 8  # the same for further starts


class Strategy:
    """`offer` has the batched kernel evaluate a point, so that only checked points become the answer."""

    def __init__(self, formulation: Formulation, search: Stage, offer: Offer) -> None:
        self.form, self.search, self.stage, self._offer = formulation, search, search, offer
        self.program = Program(formulation, search.seconds_left)
        self.whole = formulation.controls.is_integer
        self.best: Answer | None = None
        self.runs = int(np.clip(_EFFORT // formulation.grid.nodes, _LEAST_RUNS, _MOST_RUNS))
        self._tried: set[bytes] = set()

    def run(self, x: Float, voltage: Complex) -> None:
        """Search from the net's own set points and their voltages, which may be NaN."""
        with self._stage("ipopt") as stage:
            root = self._relax(x, voltage)
            if root.objective < np.inf and not self._branches(root):
                self._accept(root)
            elif root.objective < np.inf:
                stage.note = f"relaxed optimum {root.objective:.10g}; "
        if root.objective == np.inf:
            root = self._recover(x, voltage)
        if root.objective < np.inf and self._branches(root):
            with self._stage("rounding"):
                self._dive(root)
            with self._stage("neighbours"):
                self._try_neighbours(root)
            with self._stage("branch and bound"):
                self._branch_and_bound(root)
            if self.best is None:
                self._least_violation(root.x, root.voltage)
        elif root.objective < np.inf and self._reversible():
            with self._stage("neighbours"):
                self._try_neighbours(root)

    def polish(self, x: Float, voltage: Complex, powers: Float) -> None:
        """Refine a point, with its whole numbers and smooth pieces held."""
        region = self.program.whole()._replace(forward=(x[self.program.links] > 0).astype(float))
        start = self.program.start(x, voltage if np.isfinite(voltage).all() else None)
        with self._stage("ipopt"):
            self._settle(Answer(region, np.inf, x, powers[list(self.program.roughs)], voltage, start))

    @contextmanager
    def _stage(self, name: str, program: Program | None = None) -> Iterator[Stage]:
        counted = program or self.program
        solves, iterations = counted.solves, counted.iterations
        with self.search.substage(name) as self.stage:
            try:
                yield self.stage
            finally:
                runs = counted.solves - solves
                self.stage.note += (
                    f"{runs} Ipopt run{'s' * (runs != 1)}, {counted.iterations - iterations} iterations"
                )

    def _solve(self, region: Region, start: Float) -> Answer:
        self.search.report()
        return self.program.solve(region, start)

    def _accept(self, answer: Answer) -> None:
        self._offer(self.stage, answer.x, answer.voltage)
        if self.best is None or answer.objective < self.best.objective:
            self.best = answer

    def _starts(self, program: Program, x: Float, voltage: Complex) -> Iterator[Float]:
        controls = self.form.controls
        middle = np.where(controls.lacks_bound, x, (controls.low + controls.high) / 2)
        yield program.start(np.where(controls.is_voltage, np.clip(1.0, controls.low, controls.high), middle))
        if np.isfinite(voltage).all():
            yield program.start(x, voltage)

    def _relax(self, x: Float, voltage: Complex) -> Answer:
        region = self.program.whole()
        directions = [region, *(_reversed(region, link) for link in self._reversible())]
        for start in self._starts(self.program, x, voltage):
            for direction in directions:
                if (answer := self._solve(direction, start)).objective < np.inf:
                    return self._best_basin(answer)
        return answer

    def _best_basin(self, best: Answer) -> Answer:
        """The AC equations are not convex. Where a run is cheap, look for a better optimum from random starts."""
        controls, rng = self.form.controls, self.search.rng
        for _ in range(min(_MOST_STARTS, _START_EFFORT // self.form.grid.nodes)):
            if self.search.seconds_left <= 0:
                break
            x = np.where(controls.lacks_bound, best.x, rng.uniform(controls.low, controls.high))
            other = self.program.solve(best.region, self.program.start(x))
            if other.objective < best.objective - self._negligible(best):
                best = other
        return best

    def _negligible(self, answer: Answer) -> float:
        return _GAP * max(abs(answer.objective), self.form.marginal * self.form.typical_mw)

    def _recover(self, x: Float, voltage: Complex) -> Answer:
        """Ipopt found no optimum. Break the limits as little as possible, and if none is broken, try from there."""
        nearest = self._least_violation(x, voltage)
        best = self.search.incumbent
        if best is None or best.violation > self.search.problem.tolerance:
            return nearest._replace(objective=np.inf)
        with self._stage("ipopt"):
            root = self._solve(nearest.region, self.program.start(nearest.x, nearest.voltage))
            if root.objective < np.inf and not self._branches(root):
                self._accept(root)
        return root

    def _least_violation(self, x: Float, voltage: Complex) -> Answer:
        elastic = Program(self.form, self.search.seconds_left, elastic=True)
        with self._stage("least violation", elastic) as stage:
            for start in self._starts(elastic, x, voltage):
                if (answer := elastic.solve(elastic.whole(), start)).objective < np.inf:
                    break
            fixed = answer
            if answer.objective < np.inf and self._branches(answer):
                fixed = elastic.solve(self._rounded(answer), answer.variables)
            self._offer(stage, fixed.x, fixed.voltage)
        return answer

    def _fractions(self, answer: Answer) -> Float:
        return np.where(self.whole, np.abs(answer.x - answer.x.round()), 0.0)

    def _gaps(self, answer: Answer) -> Float:
        """By how much the relaxed objective understates each rough cost; infinite inside a zone."""
        places = zip(self.program.roughs.values(), answer.region.spans, answer.powers, strict=True)
        return np.array([rough.gap(span, power) for rough, span, power in places]) * (
            self.form.weights["cost"] or 1
        )

    def _branches(self, answer: Answer) -> list[Region]:
        """Split the region where the relaxed answer is least true; return nothing if it is true."""
        region, roughs = answer.region, list(self.program.roughs.values())
        gaps = self._gaps(answer)
        if gaps.sum() > self._negligible(answer):
            i = int(np.argmax(gaps))
            parts = roughs[i].split(region.spans[i], answer.powers[i])
            return [region._replace(spans=_with(region.spans, i, part)) for part in parts]
        fractions = self._fractions(answer)
        if fractions.max(initial=0.0) <= _WHOLE:
            return []
        i = int(fractions.argmax())
        below, above = np.floor(answer.x[i]), np.ceil(answer.x[i])
        halves = [
            region._replace(high=_with(region.high, i, below)),
            region._replace(low=_with(region.low, i, above)),
        ]
        return [half for half in halves if half.low[i] <= half.high[i]]

    def _rounded(self, answer: Answer) -> Region:
        controls = self.form.controls
        x = np.clip(answer.x.round(), np.ceil(controls.low), np.floor(controls.high))
        pieces = [
            rough.smooth_piece(p)
            for rough, p in zip(self.program.roughs.values(), answer.powers, strict=True)
        ]
        low, high = np.where(self.whole, x, [controls.low, controls.high])
        return Region(low, high, np.reshape(pieces, (-1, 2)), answer.region.forward, exact=True)

    def _settle(self, answer: Answer) -> bool:
        """Solve with the nearest whole numbers and smooth pieces; return whether that is the best so far."""
        region = self._rounded(answer)
        key = b"".join(part.tobytes() for part in (region.low + 0.0, region.spans, region.forward))
        if key in self._tried:
            return False
        self._tried.add(key)
        settled = self._solve(region, answer.variables)
        if settled.objective < np.inf:
            self._accept(settled)
        return self.best is settled

    def _dive(self, answer: Answer) -> None:
        """Fix the half of the steps that are nearest to whole, and let the others make up for it."""
        self._settle(answer)
        share = 0.5
        while len(undecided := np.flatnonzero(self._fractions(answer) > _WHOLE)):
            chosen = undecided[
                np.argsort(self._fractions(answer)[undecided])[: max(1, int(share * len(undecided)))]
            ]
            nearest = answer.x[chosen].round()
            for values in [nearest, nearest + np.sign(answer.x[chosen] - nearest)][
                : 2 if len(chosen) == 1 else 1
            ]:
                low, high = (_with(bound, chosen, values) for bound in answer.region[:2])
                trial = self._solve(answer.region._replace(low=low, high=high), answer.variables)
                if trial.objective < np.inf:
                    answer = trial
                    break
            else:
                if len(chosen) == 1:
                    return
                share /= 4
        self._settle(answer)

    def _reversible(self) -> list[int]:
        controls, links = self.form.controls, self.program.links
        return np.flatnonzero((controls.low[links] < 0) & (controls.high[links] > 0)).tolist()

    def _try_neighbours(self, root: Answer) -> None:
        """Reverse a dcline, or move one step towards its relaxed value, while that gains."""
        last, improved = self.program.solves + self.runs, True
        while improved and self.best is not None:
            improved = False
            for link in self._reversible():
                best = self.best
                turned = self._solve(
                    _reversed(root.region._replace(forward=best.region.forward), link), best.variables
                )
                improved |= turned.objective < best.objective and self._settle(turned)
            distance = np.where(self.whole, np.abs(root.x - self.best.x), 0.0)
            for i in np.argsort(-distance)[: (distance > _WHOLE).sum()]:
                if self.program.solves >= last:
                    return
                step = np.sign(root.x[i] - self.best.x[i])
                improved |= self._settle(self.best._replace(x=_with(self.best.x, i, self.best.x[i] + step)))

    def _branch_and_bound(self, root: Answer) -> None:
        """Lowest relaxed value first. Ipopt's optima are local, so the bounds guide and prove nothing."""
        if self.best is not None and (self.best.region.forward != root.region.forward).any():
            root = self._solve(root.region._replace(forward=self.best.region.forward), self.best.variables)
        last, queue = self.program.solves + self.runs, [(root.objective, 0, root)]
        while queue and self.program.solves < last:
            bound, _, answer = heapq.heappop(queue)
            if bound == np.inf or (self.best and bound >= self.best.objective - self._negligible(self.best)):
                return
            # On a concave piece the exact solve may roll to the far end, so the relaxed point counts as well.
            if (
                self._fractions(answer).max(initial=0.0) <= _WHOLE
                and (gap := self._gaps(answer).sum()) < np.inf
            ):
                self._accept(answer._replace(objective=bound + gap))
            self._settle(answer)
            for region in self._branches(answer):
                child = self._solve(region, answer.variables)
                heapq.heappush(queue, (child.objective, self.program.solves, child))
        if queue:
            self.stage.note = f"stopped with regions open down to {queue[0][0]:.10g}; "


def _with(array: Float, where: object, values: object) -> Float:
    changed = array.copy()
    changed[where] = values  # type: ignore[call-overload]
    return changed


def _reversed(region: Region, link: int) -> Region:
    return region._replace(forward=_with(region.forward, link, 1 - region.forward[link]))
