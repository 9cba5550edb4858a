"""The steps that `auto` and a polish take on each kind of model. docs/pyomo.md describes them."""

import math

from ..._core.arrays import Float
from ..._core.run import Halt
from ..._core.stage import Stage
from ...solvers._auto.rounds import search_globally
from ...solvers._local.integer_search import LocalSearch
from ...solvers._local.points import incumbent
from ...solvers._local.polish import polish
from ..outward import GrowingBox, search_outward
from .answer import Answer
from .classification import Classification
from .integers import branch_and_bound, dive, try_neighbours
from .linear import LinearSolve
from .local_runs import LocalRuns
from .multistart import Multistart
from .newton import newton
from .refinement import Refinement

# Efforts, in units of about a second. A glance is for a model that shows no sign of several optima, and the full
# effort for each step on one that does. A convex model's branch and bound ends in a proof, which is worth more.
_GLANCE = 0.3
_FULL_EFFORT = 8.0
_RELAXATION_EFFORT = 20.0
_CONVEX_EFFORT = 60.0
# With a bound this near, little is left to gain, and the remaining steps get a glance.
_NEARLY_PROVED = 1e-3
# So many starts show whether optima differ, and give the relaxation a cost to beat.
_FIRST_STARTS = 4
# Up to so many variables, the general search is quick and often the best, so it always runs unless there is a proof.
# The other steps then get this share of their efforts.
_FEW_VARIABLES = 12
_EFFORT_SHARE_WITH_FEW = 0.2
# With more variables it is given so many evaluations for each, and on a continuous model it runs up to the last number.
_POPULATION_EVALS_PER_VARIABLE = 2_000
_MOST_POPULATION_VARIABLES = 100
# Where Ipopt may be blind, it runs up to this. Beyond, one step of its descents outlasts a time limit by seconds.
_MOST_DENSE_VARIABLES = 400
_CONVEX_STARTS = 5  # the model's own start may be a point where it is undefined


class Strategy:
    """One run of `auto`, or one polish, on a model.

    Attributes
    ----------
    answer : Answer
    """

    def __init__(self, answer: Answer, kind: Classification, boxes: GrowingBox | None) -> None:
        """`boxes` is None if the general search is to keep to the stage's own box."""
        self.answer = answer
        self._stage = answer.stage
        self._kind = kind
        self._boxes = boxes
        self._known_runs: LocalRuns | None = None
        self._multistart: Multistart | None = None
        self._newton_steps = 0
        self._effort_share = _EFFORT_SHARE_WITH_FEW if self._stage.dimension <= _FEW_VARIABLES else 1.0

    @property
    def _runs(self) -> LocalRuns:
        if self._known_runs is None:
            self._known_runs = LocalRuns(self.answer, self._kind)
        return self._known_runs

    def solve(self) -> None:
        """Do the work of `auto`."""
        try:
            self._solve()
        finally:
            self.answer.settle()
            if self._multistart is not None and self._multistart.hits and not self.answer.is_proved:
                hits, count = self._multistart.hits, self._multistart.count
                self._stage.add_note(
                    f"{hits} of {count} independent starts of Ipopt ended at this objective."
                )
        if self.answer.is_unbounded:
            raise Halt("unbounded")

    def _solve(self) -> None:
        kind = self._kind
        if not (kind.is_continuous or kind.is_large):
            if not self._search_by_population(self._stage):
                raise Halt("budget")
            return
        with self._stage.substage("start"):
            self.answer.offer(self.answer.start())
        if kind.is_linear:
            with self._stage.substage("highs") as highs:
                highs.note = LinearSolve(self.answer).run()
            if self._stage.is_system and not kind.structure.has_integers:
                polish(self._stage, after_auto=True)  # down to rounding, or else to the least squares
        elif self._stage.is_system:
            self._solve_system()
            return
        elif kind.is_convex and not kind.structure.has_integers:
            self._solve_convex()
        if not self.answer.is_proved:
            self._search_for_best_optimum()

    def polish(self, stage: Stage, is_auto: bool) -> bool:
        """Refine a stage's best point with Ipopt. Return whether that leaves nothing for the general polish."""
        kind = self._kind
        is_small = stage.dimension <= _MOST_POPULATION_VARIABLES
        # On a small system or black box the general polish is as exact, and counts each call of a user's function.
        is_black_box = "external" in kind.structure.operations
        if stage.is_integer.all() or (is_small and (stage.is_system or is_black_box)):
            return False
        runs = self._runs
        if stage.has_integers and not is_auto:
            self._polish_integers(stage, is_small)
        with runs.substage("ipopt"):
            if stage.is_system:
                self._find_root_from(self.answer.best())
            else:
                self._finish_best()
        return not is_small or (is_auto and self.answer.is_at_optimum)

    def _polish_integers(self, stage: Stage, is_small: bool) -> None:
        """Try the neighbours of the point that Ipopt has finished, and leave an evaluation to finish the best."""
        with self._runs.substage("ipopt"):
            self._finish_best()
        with stage.substage("neighbours", stage.evals_left - 1) as neighbours:
            if is_small:
                LocalSearch().improve(neighbours, incumbent(neighbours))
            else:
                try_neighbours(self._runs, _FULL_EFFORT)

    def _finish_best(self) -> None:
        optimum = self._runs.finish(self.answer.best(), insist=True).end.optimum
        if optimum is not None and self._kind.is_convex and not self._kind.structure.has_integers:
            self.answer.raise_bound(optimum.cost - optimum.error)

    # Convex models

    def _solve_convex(self) -> None:
        runs = self._runs
        start = runs.start
        with runs.substage("ipopt"):
            for _ in range(_CONVEX_STARTS):
                end = runs.finish(start, insist=True).end
                if end.optimum is not None:
                    self.answer.raise_bound(end.optimum.cost - end.optimum.error)
                elif runs.is_proved_infeasible(end, runs.limits):
                    self.answer.raise_bound(math.inf)
                if self.answer.is_proved:
                    return
                start = runs.random_point(runs.start, runs.derived_limits, runs.random_reach())

    # Systems of equations

    def _solve_system(self) -> None:
        """Leave a small system to the general search, whose dense steps take many starts at once."""
        if self._kind.is_large:
            self._find_root_sparsely()
            is_settled = self.answer.is_proved or self._search_by_population_briefly()
        else:
            is_settled = self._search_by_population(self._stage)
            if not self.answer.is_proved:
                self._find_root_sparsely()
        if not (is_settled or self.answer.is_proved):
            raise Halt("budget")

    def _find_root_sparsely(self) -> None:
        runs = self._runs
        with runs.substage("newton") as stage:
            start = runs.start
            while not self._find_root_from(start) and runs.effort < self._effort_share * _FULL_EFFORT:
                start = runs.random_point(runs.start, runs.limits, runs.random_reach())
            stage.note = f"{self._newton_steps} sparse Newton steps; "

    def _find_root_from(self, start: Float) -> bool:
        """Take Newton's steps. If they stall, or leave an inequality broken, let Ipopt lead nearer first."""
        runs = self._runs
        has_integers = self._kind.structure.has_integers
        if not has_integers and self._offer_newton(start):
            return True
        if has_integers:
            dive(runs, start, insist=True)
            return self._offer_newton(self.answer.best())
        return self._offer_newton(runs.finish(start).x)

    def _offer_newton(self, start: Float) -> bool:
        if not self._runs.nlp.has_kinks:
            x, steps = newton(self._runs, start)
            self._newton_steps += steps
            self.answer.offer(x)
        return self.answer.is_proved

    # Models that may have several optima

    def _search_for_best_optimum(self) -> None:
        answer = self.answer
        kind = self._kind
        runs = self._runs
        has_integers = kind.structure.has_integers
        is_convex_but_for_integers = kind.is_convex and has_integers
        multistart = self._multistart = Multistart(runs)
        with runs.substage("first starts"):
            if is_convex_but_for_integers:
                multistart.run(_GLANCE, most=1)
            else:
                multistart.run(_GLANCE, least=2, most=_FIRST_STARTS)

        seems_easy = multistart.is_unanimous and not has_integers
        # Taken product by product, a convex sum is no longer convex.
        loses_convexity = kind.is_convex and not kind.structure.operations.isdisjoint(("multiply", "divide"))
        if not (answer.is_proved or (seems_easy and kind.is_large) or loses_convexity):
            self._refine_relaxation(_GLANCE if seems_easy else self._effort_share * _RELAXATION_EFFORT)
        if has_integers and not answer.is_proved:
            with runs.substage("branch and bound"):
                branch_and_bound(runs, _CONVEX_EFFORT if kind.is_convex else self._due_effort())
        if not (answer.is_proved or is_convex_but_for_integers):
            self._run_more_starts(multistart)
        is_settled = multistart.has_agreed or (
            kind.is_large and multistart.is_unanimous and multistart.hits > 1
        )
        if not answer.is_proved:
            is_settled |= self._search_by_population_if_promising(is_settled and not has_integers)
        if has_integers and not answer.is_proved:
            with runs.substage("neighbours"):
                try_neighbours(runs, self._due_effort())
        if not answer.is_at_optimum and answer.cost_bound < math.inf:
            with runs.substage("ipopt"):
                self._finish_best()
        if not (is_settled or answer.is_proved):
            raise Halt("budget")

    def _due_effort(self) -> float:
        return _GLANCE if self.answer.gap_left <= _NEARLY_PROVED else self._effort_share * _FULL_EFFORT

    def _run_more_starts(self, multistart: Multistart) -> None:
        """A large model gets the full effort only once its starts have been seen to differ."""
        with self._runs.substage("more starts"):
            if self._kind.is_large:
                multistart.run(_GLANCE)
            if not (self._kind.is_large and multistart.is_unanimous):
                multistart.run(self._due_effort())

    def _refine_relaxation(self, effort: float) -> None:
        if not Refinement.may_apply(self._kind):
            return
        refinement = Refinement(self._runs)
        with self._runs.substage("relaxation") as stage:
            try:
                refinement.run(effort)
            finally:
                stage.note = f"{refinement.rounds} HiGHS solves; "

    # The general search

    def _search_by_population_if_promising(self, have_starts_agreed: bool) -> bool:
        """Return whether it has run, and its searches have agreed."""
        if self._stage.dimension <= _FEW_VARIABLES:
            return self._search_by_population(self._stage)
        is_open = not have_starts_agreed and self.answer.gap_left > _NEARLY_PROVED
        if not self._kind.is_continuous or (is_open and self._stage.dimension <= _MOST_POPULATION_VARIABLES):
            return self._search_by_population_briefly()
        return False

    def _search_by_population_briefly(self) -> bool:
        stage = self._stage
        if stage.dimension <= _MOST_DENSE_VARIABLES:
            evals = min(_POPULATION_EVALS_PER_VARIABLE * stage.dimension, stage.evals_left // 2)
            with stage.portion(evals) as portion:
                return self._search_by_population(portion)
        return False

    def _search_by_population(self, stage: Stage) -> bool:
        """Run the general search, whose polish is this strategy's. Return whether it ended within its budget."""
        limit = search_globally(stage) if self._boxes is None else search_outward(stage, self._boxes)
        if limit == "time_limit":
            raise Halt(limit)
        return limit is None
