"""The parts into which a dispatch is cut so that each is a smooth program, and where to cut next."""

from typing import NamedTuple, Self

import numpy as np

from .._core.arrays import Bool, Complex, Float, Int
from .._programs.solution import Solution, Status
from .nonsmooth_costs import Span, nonsmooth_costs
from .opf import OptimalPowerFlow

# A tap nearer than this to a whole number counts as on it. Ipopt ends slightly inside its bounds, so with
# much less a tap that is at a bound would be branched on for ever.
INTEGER_TOLERANCE = 1e-6
# A gain below this share of the objective is not pursued. With less, Ipopt's own error would count as a gain.
_RELATIVE_GAP = 2e-7


class Region(NamedTuple):
    """The part of a dispatch that one run of Ipopt covers. Within it, taps and steps are continuous."""

    low: Float  # of the controls
    high: Float
    spans: tuple[Span, ...]  # of the powers with a non-smooth cost
    forward: Bool  # whether each controllable dcline sends from its from end
    exact: bool = False  # each span is one smooth piece, with its true cost in place of an envelope

    def with_bounds(
        self, controls: Int | int, *, low: Float | None = None, high: Float | None = None
    ) -> Self:
        """Return the region with other bounds on some controls."""
        new_low = self.low.copy()
        new_high = self.high.copy()
        if low is not None:
            new_low[controls] = low
        if high is not None:
            new_high[controls] = high
        return self._replace(low=new_low, high=new_high)

    def with_span(self, term: int, span: Span) -> Self:
        """Return the region with another span for one non-smooth cost."""
        spans = list(self.spans)
        spans[term] = span
        return self._replace(spans=tuple(spans))

    def with_reversed(self, dcline: int) -> Self:
        """Return the region in which one dcline sends the other way."""
        forward = self.forward.copy()
        forward[dcline] = not forward[dcline]
        return self._replace(forward=forward)


class OperatingPoint(NamedTuple):
    """Where Ipopt ended in a region."""

    region: Region
    objective: float  # with the region's envelopes; infinite if Ipopt found no optimum
    x: Float  # the controls
    powers: Float  # the values of `OptimalPowerFlow.powers`
    voltage: Complex  # of the nodes
    variables: Float  # all of the program's, to start another run from
    solution: Solution | None = None  # with Ipopt's status and duals; None if the point is not from Ipopt
    parameters: Float | None = None  # the program's, in that run

    @property
    def is_solved(self) -> bool:
        """Whether this is a local optimum of the region."""
        return self.objective < np.inf

    @property
    def has_failed(self) -> bool:
        """Whether Ipopt gave up, which says nothing of whether the region has a feasible point."""
        verdicts = (Status.OPTIMAL, Status.LOCALLY_INFEASIBLE)
        return self.solution is not None and self.solution.status not in verdicts


class Regions:
    """Makes the regions of one dispatch, and judges how far a relaxed point is from a true one.

    Attributes
    ----------
    nonsmooth : list of NonsmoothCost
        One for each of a region's `spans`.
    dclines : ndarray of int
        The positions of the dclines' powers among the controls; one for each of a region's `forward`.
    reversible_dclines : list of int
        Those of `dclines` that may send either way.
    """

    def __init__(self, opf: OptimalPowerFlow) -> None:
        self._opf = opf
        self._controls = opf.controls
        self.nonsmooth = nonsmooth_costs(opf)
        self.dclines = opf.controls.positions("dcline.p_mw")
        self._may_send_forward = opf.controls.high[self.dclines] > 0
        self._may_send_back = opf.controls.low[self.dclines] < 0
        is_reversible = self._may_send_forward & self._may_send_back
        self.reversible_dclines: list[int] = np.flatnonzero(is_reversible).tolist()

    def root(self) -> Region:
        """Return the whole dispatch, with each dcline in its present direction if that is allowed."""
        is_forward_now = self._opf.input_map.present[self.dclines] >= 0
        forward = self._may_send_forward & (is_forward_now | ~self._may_send_back)
        spans = tuple(term.whole_span for term in self.nonsmooth)
        return Region(self._controls.low, self._controls.high, spans, forward)

    def nearest_exact(self, point: OperatingPoint) -> Region:
        """Return the region with the whole steps and the smooth pieces that are nearest to a point."""
        controls = self._controls
        steps = np.clip(point.x.round(), np.ceil(controls.low), np.floor(controls.high))
        return Region(
            low=np.where(controls.is_integer, steps, controls.low),
            high=np.where(controls.is_integer, steps, controls.high),
            spans=tuple(term.smooth_piece(point.powers[term.position]) for term in self.nonsmooth),
            forward=point.region.forward,
            exact=True,
        )

    def distance_to_integer(self, point: OperatingPoint) -> Float:
        """Return how far each control is from a whole number; zero for those that need not be one."""
        return np.where(self._controls.is_integer, np.abs(point.x - point.x.round()), 0.0)

    def has_whole_steps(self, point: OperatingPoint) -> bool:
        """Return whether every tap and step is at a whole number."""
        return bool(self.distance_to_integer(point).max(initial=0.0) <= INTEGER_TOLERANCE)

    def cost_gaps(self, point: OperatingPoint) -> Float:
        """Return by how much the point's objective understates each non-smooth cost; infinity if prohibited."""
        terms = zip(self.nonsmooth, point.region.spans, strict=True)
        gaps = np.array([term.gap(span, point.powers) for term, span in terms])
        return gaps * (self._opf.weights.cost or 1)  # a zone holds also where costs have no weight

    def negligible_gain(self, point: OperatingPoint) -> float:
        """Return the gain on a point's objective that is too small to pursue."""
        typical_objective = self._opf.objective_per_mw * self._opf.typical_mw
        return _RELATIVE_GAP * max(abs(point.objective), typical_objective)

    def branches(self, point: OperatingPoint) -> list[Region]:
        """Split the point's region at its largest cost gap, or else at its most fractional step.

        Return nothing if the point has neither, and so is a point of the dispatch itself.
        """
        region = point.region
        gaps = self.cost_gaps(point)
        if gaps.sum() > self.negligible_gain(point):
            term = int(gaps.argmax())
            parts = self.nonsmooth[term].split(region.spans[term], point.powers)
            return [region.with_span(term, part) for part in parts]
        if self.has_whole_steps(point):
            return []
        control = int(self.distance_to_integer(point).argmax())
        below = region.with_bounds(control, high=np.floor(point.x[control]))
        above = region.with_bounds(control, low=np.ceil(point.x[control]))
        return [half for half in (below, above) if half.low[control] <= half.high[control]]
