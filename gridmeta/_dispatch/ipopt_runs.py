"""What the steps of `auto` on a dispatch share: the program, the budget, and the best point so far."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._core.arrays import Complex, Float
from .._core.stage import Stage
from .nlp import DispatchNlp
from .opf import OptimalPowerFlow
from .regions import OperatingPoint, Region, Regions

# Evaluates controls in a stage by the batched power flow, starting from the given voltages.
Evaluate = Callable[[Stage, Float, Complex], None]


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

    def solve(self, region: Region, start: Float) -> OperatingPoint:
        """Run Ipopt on a region, unless the time is up or the user's callback halts the search."""
        self.stage.report()
        return self.nlp.solve(region, start, self.stage.seconds_left)

    def evaluate(self, point: OperatingPoint) -> None:
        """Let a point compete for the result."""
        self._evaluate(self._substage, point.x, point.voltage)

    def accept(self, point: OperatingPoint) -> None:
        """Evaluate a point whose steps are whole and whose objective is its true one, and keep the best."""
        self.evaluate(point)
        if self.best is None or point.objective < self.best.objective:
            self.best = point
