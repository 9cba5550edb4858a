"""What `auto` and a polish do on a dispatch with outages.

They screen all outages, put the critical ones into Ipopt's program, solve it, and screen again. This goes on twice.
First the outages are predicted, and each may fall short of its limits at a price. Those that keep doing so are given
up. Then the outages that bind are modelled exactly, if they are few enough, and optimised like any dispatch.
"""

import math

import numpy as np

from ..._core.arrays import Bool, Float
from ..._core.stage import Stage
from ..._grid.operation.outage_screen import OutageScreen
from ..._programs.ipopt import IpoptOptions
from ..auto import search_regions
from ..branch_and_bound import Unsettled
from ..ipopt_runs import Evaluate, IpoptRuns
from ..nlp import FurtherRows
from ..opf import OptimalPowerFlow
from ..regions import OperatingPoint, Region, Regions
from .exact import ExactOutages, most_exact_outages
from .predicted import MARGIN_PU, PredictedOutages
from .screening import Screening, screen_point

# A search that has not settled after this many rounds mostly goes in circles.
_MOST_PREDICTED_ROUNDS = 60
_MOST_EXACT_ROUNDS = 20
# After this many rounds of predictions the steps are shortened, even if the objective still falls. With more, a large
# network takes far longer for the last percent of its cost.
_FREE_ROUNDS = 15
# After each branch and bound, further outages may be critical. After this many, the steps are held instead.
_MOST_BRANCHINGS = 3

# A shortfall has stalled if a round leaves more than this share of it.
_STALLED_SHARE = 0.5
# Of the outages that have stalled, this share is given up in one round, the worst first. The others may only be
# suffering from those. A smaller share takes more rounds.
_GIVEN_UP_SHARE = 0.5
# Some are still given up needlessly, so each gets a second chance, until this many in a row have failed. More would
# mostly be spent on hopeless ones. On a net of more nodes, each try would take as long as a plain dispatch or longer.
_FAILED_CHANCES = 5
_SECOND_CHANCE_NODES = 500
# Predictions have settled if a round changes the objective by less than this many negligible gains. With fewer,
# many more rounds gain less than the predictions' own error.
_SETTLED_GAINS = 1_000
# An outage that predictions leave this near to a limit is modelled exactly. With less, more turn up only in further
# rounds; with more, the program is larger than it needs to be.
_BINDING_PU = 5e-4
# Predictions are far less exact than a dispatch's tolerances, which would take many more iterations.
_WHILE_PREDICTING: IpoptOptions = {"tol": 1e-6}
# These runs start near their optimum. More iterations are mostly spent on an outage that leaves no feasible point.
_WHILE_EXACT: IpoptOptions = {"max_iter": 150}


class SecureSearch:
    """One search for the best point that secures as many outages as it can.

    Attributes
    ----------
    unsettled : Unsettled
        What the last branch and bound left.
    has_settled : bool
        False if the rounds gave out, or Ipopt failed, before the outages were sorted out.
    """

    def __init__(self, opf: OptimalPowerFlow, screen: OutageScreen, stage: Stage, evaluate: Evaluate) -> None:
        self._opf = opf
        self._screen = screen
        self._stage = stage
        self._evaluate = evaluate
        self._regions = Regions(opf)
        self._is_wanted: Bool = np.ones(len(screen.outages), bool)  # false for those that are given up
        self._latest: Screening  # that of the point which the search has reached
        self.unsettled = Unsettled([], [])
        self.has_settled = False

    def optimise(self, point: OperatingPoint, hold_steps: bool) -> IpoptRuns | None:
        """Search from a point. Return the runs that found the optimum, or None if only predictions led to it.

        With `hold_steps`, the point's whole steps, smooth pieces and dclines' directions stay.
        """
        self._move_to(point)
        if not hold_steps:
            runs = self._search(point.region)
            if runs is not None or not self._has_choices:
                return runs
        return self._search(self._regions.nearest_exact(self._latest.point))

    @property
    def _has_choices(self) -> bool:
        """Whether the dispatch has more than one region."""
        regions = self._regions
        return bool(self._opf.controls.is_integer.any() or regions.nonsmooth or regions.reversible_dclines)

    @property
    def _is_broken(self) -> Bool:
        """Whether each outage is wanted, and not secure at the latest point."""
        return self._latest.is_broken & self._is_wanted

    def _move_to(self, point: OperatingPoint) -> None:
        self._latest = screen_point(self._opf, self._screen, point)

    def _search(self, region: Region) -> IpoptRuns | None:
        predicted = PredictedOutages(self._opf, self._screen)
        if self._is_broken.any():
            with self._stage.substage("predicted outages") as stage:
                self.has_settled = self._sort_out(stage, predicted, region)
        if self.has_settled and not self._is_wanted.all() and self._opf.grid.nodes <= _SECOND_CHANCE_NODES:
            with self._stage.substage("second chances") as stage:
                self._give_second_chances(stage, predicted, region)
        is_near = self._latest.worst_pu > -_BINDING_PU
        binding = np.intersect1d(predicted.watched, np.flatnonzero(is_near & self._is_wanted))
        if len(binding) <= most_exact_outages(self._opf):
            return self._solve_exactly(ExactOutages(self._opf, self._screen, binding, self._stage), region)

        if self._has_choices and not region.exact:  # the predictions serve to choose the steps
            predicted.forbid_shortfalls()
            runs, root = self._solve(predicted, region)
            if root.is_solved:
                self._branch(runs, root)
        return None

    # With predictions

    def _give_second_chances(self, stage: Stage, model: PredictedOutages, region: Region) -> None:
        """Try the outages that were given up, one by one and the least broken first, along with the secure ones."""
        cases = np.flatnonzero(~self._is_wanted & ~self._latest.diverges)
        failed = 0
        for case in cases[np.argsort(self._latest.worst_pu[cases], kind="stable")].tolist():
            latest = self._latest
            was_wanted = self._is_wanted.copy()
            self._is_wanted[case] = True
            model.start_afresh()
            holds = self._sort_out(stage, model, region, may_give_up=False)
            if holds and self._latest.is_broken.sum() < latest.is_broken.sum():
                failed = 0
                continue
            self._latest = latest
            self._is_wanted = was_wanted
            failed += 1
            if failed == _FAILED_CHANCES:
                break
        model.watch(self._latest, self._is_wanted)
        stage.note = f"given up: {np.count_nonzero(~self._is_wanted)}"

    def _sort_out(
        self, stage: Stage, model: PredictedOutages, region: Region, may_give_up: bool = True
    ) -> bool:
        """Solve and screen in turn, until the outages that are still wanted hold. Return whether they do."""
        is_settled = False
        for rounds in range(_MOST_PREDICTED_ROUNDS):
            given_up = np.count_nonzero(~self._is_wanted)
            stage.note = f"rounds: {rounds}, watched: {len(model.watched)}, given up: {given_up}"
            stage.report()
            model.watch(self._latest, self._is_wanted)
            # Nothing can be predicted of an outage whose power flow diverges.
            is_broken = self._is_broken & ~self._latest.diverges
            if not is_broken.any() and (is_settled or not len(model.watched)):
                return True

            last = self._latest
            point = last.point
            runs = IpoptRuns(self._opf, stage, self._evaluate, model)
            solved = runs.solve(region, runs.nlp.start(point.x, point.voltage), _WHILE_PREDICTING)
            if not solved.is_solved:
                solved = runs.solve_or_retry_cautiously(region, runs.nlp.cold_start(region))
            if not solved.is_solved:
                if may_give_up:
                    stage.set_failure("Ipopt found no optimum with the outages.")
                return False
            runs.evaluate(solved)

            before = model.shortfalls
            solved = model.take_optimum(runs.nlp, solved)
            has_stalled = (model.shortfalls > MARGIN_PU) & (model.shortfalls > _STALLED_SHARE * before)
            if has_stalled.any() and not may_give_up:
                return False
            self._give_up_worst(has_stalled, model.shortfalls, _GIVEN_UP_SHARE)
            is_steady = abs(
                solved.objective - point.objective
            ) < _SETTLED_GAINS * self._regions.negligible_gain(solved)
            is_settled = is_steady and not has_stalled.any()
            if is_settled or rounds >= _FREE_ROUNDS:
                model.shorten_steps()
            self._move_to(solved)
            has_collapsed = self._latest.diverges & ~last.diverges & self._is_wanted
            if rounds >= _FREE_ROUNDS and has_collapsed.any():  # no prediction would lead back from there
                self._latest = last
            if self._latest.is_broken.sum() < np.count_nonzero(~self._is_wanted):  # by luck, it secures more
                self._is_wanted = ~self._latest.is_broken
        return False

    def _give_up_worst(self, candidates: Bool, badness: Float, share: float = 0.0) -> None:
        """Give up a share of some outages, and at least one of them if there are any."""
        cases = np.flatnonzero(candidates)
        worst_first = cases[np.argsort(-badness[cases], kind="stable")]
        self._is_wanted[worst_first[: max(1, math.ceil(share * len(cases)))]] = False

    # With the outages' own equations

    def _solve_exactly(self, model: ExactOutages, region: Region) -> IpoptRuns | None:
        """Add outages until none is broken. Return the last runs, or None if they found no such point."""
        branchings = 0
        for _ in range(_MOST_EXACT_ROUNDS):
            if not model.watch(self._latest, self._is_wanted):
                return None
            runs, root = self._solve(model, region)
            if not root.is_solved:
                suspects = self._is_broken & model.is_watched
                if not suspects.any():
                    return None
                self._give_up_worst(suspects, self._latest.worst_pu)
                continue

            self._move_to(root)
            if (self._is_broken & ~model.is_watched).any():
                continue
            if not region.exact:
                branchings += 1
                if branchings > _MOST_BRANCHINGS or not self._branch(runs, root):
                    return None
            if not (self._is_broken & ~model.is_watched).any():
                self.has_settled = True
                return runs
        self.has_settled = False
        return None

    def _solve(self, model: FurtherRows, region: Region) -> tuple[IpoptRuns, OperatingPoint]:
        """Optimise a region with no shortfall allowed, and accept the optimum if it needs no branching."""
        self._stage.report()
        point = self._latest.point
        runs = IpoptRuns(self._opf, self._stage, self._evaluate, model)
        with runs.substage("ipopt with outages"):
            root = runs.solve(region, runs.nlp.start(point.x, point.voltage), _WHILE_EXACT)
            if root.is_solved and (region.exact or not self._regions.branches(root)):
                runs.accept(root)
        return runs, root

    def _branch(self, runs: IpoptRuns, root: OperatingPoint) -> bool:
        """Move to the best point with whole steps and true costs. Return whether there is one."""
        self.unsettled = search_regions(runs, root)
        if runs.best is not None and runs.best is not root:
            self._move_to(runs.best)
        return runs.best is not None
