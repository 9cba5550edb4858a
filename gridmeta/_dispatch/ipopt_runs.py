"""What the steps of `auto` on a dispatch share: the program, the budget, and the best point so far."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .._core.arrays import Complex, Float
from .._core.stage import Stage
from .._programs.ipopt import Iteration
from .._programs.solution import Solution, Status
from .nlp import DispatchNlp
from .opf import OptimalPowerFlow
from .regions import OperatingPoint, Region, Regions

# Evaluates controls in a stage by the batched power flow, starting from the given voltages.
Evaluate = Callable[[Stage, Float, Complex], None]
# The power flow confirms an optimum if their objectives differ by at most this many negligible gains. With fewer,
# the power flow's own mismatch would count as a failure.
_CONFIRMING_GAINS = 100
# A cold run has stalled if this many iterations have not halved its infeasibility. With fewer, runs that only start
# slowly would be given up.
_STALL_ITERATIONS = 30
# Only nets of more nodes are watched for that. On smaller ones, waiting for Ipopt's own verdict costs little.
_WATCHED_NODES = 5_000


class _Watcher:
    """Shows Ipopt's iterations, and on request gives up a run that has stalled."""

    def __init__(self, stage: Stage, objective_unit: float, may_give_up: bool) -> None:
        self._stage = stage
        self._objective_unit = objective_unit
        self._may_give_up = may_give_up
        self._infeasibilities: list[float] = []

    def __call__(self, iteration: Iteration) -> bool:
        self._stage.show(
            f"Ipopt iteration {iteration.number}, objective {iteration.objective * self._objective_unit:.7g}, "
            f"infeasibility {iteration.infeasibility:.0e}"
        )
        self._infeasibilities.append(iteration.infeasibility)
        is_time_to_judge = self._may_give_up and iteration.number == _STALL_ITERATIONS
        return is_time_to_judge and min(self._infeasibilities) > self._infeasibilities[0] / 2


class IpoptRuns:
    """Runs Ipopt within a stage, and hands its points to the batched power flow.

    Only what that power flow has evaluated can become the result, so nothing rests on Ipopt's word alone.

    Attributes
    ----------
    best : OperatingPoint or None
        The best of the accepted points.
    """

    def __init__(self, opf: OptimalPowerFlow, stage: Stage, evaluate: Evaluate) -> None:
        self.opf = opf
        self.stage = stage
        self.regions = Regions(opf)
        self.nlp = DispatchNlp(opf, self.regions)
        self.best: OperatingPoint | None = None
        self._evaluate = evaluate
        self._substage = stage
        self._last_failure: Solution | None = None

    @contextmanager
    def substage(self, name: str, nlp: DispatchNlp | None = None) -> Iterator[Stage]:
        """Yield a substage whose note will end with the work done on `nlp`, by default the dispatch's own."""
        nlp = nlp or self.nlp
        runs_before = nlp.runs
        iterations_before = nlp.iterations
        with self.stage.substage(name) as substage:
            self._substage = substage
            try:
                yield substage
            finally:
                runs = nlp.runs - runs_before
                noun = "run" if runs == 1 else "runs"
                substage.note += f"{runs} Ipopt {noun}, {nlp.iterations - iterations_before} iterations"

    def solve(
        self, region: Region, start: Float, *, may_give_up: bool = False, centred: bool = False
    ) -> OperatingPoint:
        """Run Ipopt on a region, unless the time is up or the user's callback halts the search."""
        self.stage.report()
        point = self.run(self.nlp, region, start, may_give_up=may_give_up, centred=centred)
        if point.solution is not None and point.solution.status is Status.TIME_LIMIT:
            self.evaluate(point)  # the last iterate may beat what there is; evaluating then halts the search
        return point

    def solve_cold(self, region: Region, start: Float) -> OperatingPoint:
        """Like `solve`, with a second run from well inside the bounds if the first fails or stalls."""
        point = self.solve(region, start, may_give_up=self.opf.grid.nodes > _WATCHED_NODES)
        return self.solve(region, start, centred=True) if point.has_failed else point

    def solve_or_restart(self, region: Region, start: Float) -> OperatingPoint:
        """Like `solve`, with a second run from a cold start if the first fails."""
        point = self.solve(region, start)
        return self.solve(region, self.nlp.cold_start(region)) if point.has_failed else point

    def run(
        self,
        nlp: DispatchNlp,
        region: Region,
        start: Float,
        *,
        may_give_up: bool = False,
        centred: bool = False,
    ) -> OperatingPoint:
        """Run Ipopt for at most the time that is left, and never halt the search."""
        is_watched = may_give_up or self.stage.options.progress
        watcher = _Watcher(self.stage, nlp.objective_unit, may_give_up) if is_watched else None
        point = nlp.solve(region, start, self.stage.seconds_left, watcher, centred)
        if nlp is self.nlp and not point.is_solved:
            self._last_failure = point.solution
        return point

    def point_at(self, x: Float, voltage: Complex, powers: Float) -> OperatingPoint:
        """Return a start at some controls, given their power flow, or NaN, and their values of `opf.powers`."""
        return OperatingPoint(
            region=self.regions.root()._replace(forward=x[self.regions.dclines] > 0),
            objective=np.inf,
            x=x,
            powers=powers,
            voltage=voltage,
            variables=self.nlp.start(x, voltage if np.isfinite(voltage).all() else None),
        )

    def evaluate(self, point: OperatingPoint) -> None:
        """Let a point compete for the result."""
        self._evaluate(self._substage, point.x, point.voltage)

    def accept(self, point: OperatingPoint) -> None:
        """Evaluate a point whose steps are whole and whose objective is its true one, and keep the best."""
        if self.best is None or point.objective < self.best.objective:
            self.best = point
        self.evaluate(point)  # last, since it may halt the search

    def conclude(self) -> None:
        """Tell the run whether its best point is at least as good as an optimum that Ipopt found."""
        if self.best is None:
            self.stage.set_failure(_failure_text(self._last_failure))
        elif self._is_confirmed(self.best):
            self.stage.set_failure(None)
        else:
            self.stage.set_failure(
                f"Ipopt found an optimum of {self.best.objective:.10g}, which the power flow does not confirm."
            )

    def _is_confirmed(self, optimum: OperatingPoint) -> bool:
        incumbent = self.stage.incumbent
        if incumbent is None or incumbent.cost == np.inf:
            return False
        if incumbent.violation > self.stage.problem.tolerance:
            return True  # the result names the broken limits, which may be ones that no control can change
        is_same_point = np.array_equal(incumbent.x, self.opf.controls.rounded(optimum.x))
        allowance = _CONFIRMING_GAINS * self.regions.negligible_gain(optimum)
        return is_same_point or incumbent.cost <= optimum.objective + allowance


def _failure_text(solution: Solution | None) -> str:
    if solution is None:
        return "Ipopt found no optimum."
    text = f"Ipopt found no optimum. It ended with {solution.message}"
    if solution.status is Status.LOCALLY_INFEASIBLE:
        return f"{text}, which is a local finding and does not prove that there is none."
    return f"{text}."
