"""What the steps of `auto` on a dispatch share: the program, the budget, and the best point so far."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from .._core.arrays import Complex, Float
from .._core.stage import Stage
from .._programs.ipopt import IpoptOptions, Iteration
from .._programs.solution import Solution, Status
from .nlp import DispatchNlp, FurtherRows
from .opf import OptimalPowerFlow
from .regions import OperatingPoint, Region, Regions

# Evaluates controls in a stage by the batched power flow, starting from the given voltages.
Evaluate = Callable[[Stage, Float, Complex], None]
# The power flow confirms an optimum if their objectives differ by at most this many negligible gains. With fewer,
# the power flow's own mismatch would count as a failure.
_CONFIRMING_GAINS = 100
# Ipopt lowers its barrier as soon as it is feasible. If that is far from the optimum, it then creeps along the
# limits. These options start well inside the bounds and lower the barrier slowly. They are only the second choice,
# because they forget more of the start, and so end in a poor local optimum more often.
_CAUTIOUS: IpoptOptions = {
    "mu_strategy": "monotone",
    "mu_init": 1.0,
    "bound_push": 1.0,
    "bound_frac": 0.3,
    "slack_bound_push": 10.0,
    "slack_bound_frac": 0.5,
    "constr_mult_init_max": 0.0,
}
# On a net of more nodes, waiting for a creeping run would take many minutes, so the first run gets fewer iterations.
# With fewer still, runs that are about to end would be given up.
_LARGE_NODES = 5_000
_IMPATIENT: IpoptOptions = {"max_iter": 120}


class IpoptRuns:
    """Runs Ipopt within a stage, and hands its points to the batched power flow.

    Only what that power flow has evaluated can become the result, so nothing rests on Ipopt's word alone.

    Attributes
    ----------
    best : OperatingPoint or None
        The best of the accepted points.
    """

    def __init__(
        self, opf: OptimalPowerFlow, stage: Stage, evaluate: Evaluate, further: FurtherRows | None = None
    ) -> None:
        self.opf = opf
        self.stage = stage
        self.regions = Regions(opf)
        self.nlp = DispatchNlp(opf, self.regions, further=further)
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

    def solve(self, region: Region, start: Float, options: IpoptOptions | None = None) -> OperatingPoint:
        """Run Ipopt on a region, unless the time is up or the user's callback halts the search."""
        self.stage.report()
        point = self.run(self.nlp, region, start, options)
        if point.solution is not None and point.solution.status is Status.TIME_LIMIT:
            self.evaluate(point)  # the last iterate may beat what there is; evaluating then halts the search
        return point

    def solve_or_retry_cautiously(self, region: Region, start: Float) -> OperatingPoint:
        """Like `solve`, with a second, cautious run from the same start if the first fails."""
        is_large = self.opf.grid.nodes > _LARGE_NODES
        point = self.solve(region, start, _IMPATIENT if is_large else None)
        return self.solve(region, start, _CAUTIOUS) if point.has_failed else point

    def solve_or_restart(self, region: Region, start: Float) -> OperatingPoint:
        """Like `solve`, with a second run from a cold start if the first fails."""
        point = self.solve(region, start)
        return self.solve(region, self.nlp.cold_start(region)) if point.has_failed else point

    def run(
        self, nlp: DispatchNlp, region: Region, start: Float, options: IpoptOptions | None = None
    ) -> OperatingPoint:
        """Run Ipopt for at most the time that is left, and never halt the search."""
        watcher = partial(self._show, nlp) if self.stage.options.progress else None
        point = nlp.solve(region, start, self.stage.seconds_left, watcher, options)
        if nlp is self.nlp and not point.is_solved:
            self._last_failure = point.solution
        return point

    def _show(self, nlp: DispatchNlp, iteration: Iteration) -> None:
        objective = iteration.objective * nlp.objective_unit
        self.stage.show(
            f"Ipopt iteration {iteration.number}, objective {objective:.7g}, "
            f"infeasibility {iteration.infeasibility:.0e}"
        )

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
