"""A schedule as a Problem."""

import dataclasses
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from .._core.arrays import Float
from .._core.job import Job
from .._core.options import Options
from .._core.problem import Evaluation
from .._core.result import Result
from .._core.stage import Stage
from .._run.solve import solve_problem
from .constraints import constraint_names
from .decoding.plans import Planner
from .milp.optimiser import Optimiser
from .milp.yielding import with_attainable_charges
from .report import checked, with_bound, with_saving
from .site import TOLERANCE, Site

# A population is decoded in parts of about this many steps in all, which bounds the memory of a long horizon.
_STEPS_AT_ONCE = 20_000
# A MWh of violation costs this many times the site's dearest energy. With too little, shedding load is
# cheaper than starting a unit; with far more, solvers see the violation and hardly the cost.
_PENALTY = 30.0


class _Proof(NamedTuple):
    """The lower bound that a run's own MILP search has proved of its model; minus infinity if it proved none."""

    stage: Stage
    bound_eur: float


# Carries a bound from a run's search to its `finish`. It is not on the problem, which other runs share,
# perhaps at the same time; each thread has a value of its own here.
_latest_proof: ContextVar[_Proof | None] = ContextVar("latest_proof", default=None)


def _take_own_bound(result: Result) -> float | None:
    """Return the bound that the run of this result has proved, or None if it had no MILP search."""
    proof = _latest_proof.get()
    _latest_proof.set(None)
    if proof is None or proof.stage.incumbent is None:
        return None
    # A run that ended in an error leaves its proof behind.
    is_same_run = proof.stage.incumbent.x is result.x
    return proof.bound_eur if is_same_run else None


class _UncheckedSchedule(Job):
    """The search alone, without the check. It also serves for the bound and for the site without batteries."""

    default_evals = 20_000

    def __init__(self, planner: Planner, wants_bound: bool = True) -> None:
        site = planner.site
        self._wants_bound = wants_bound
        self.planner = planner
        self.penalty_weights = _PENALTY * site.scale_eur_per_mwh * planner.weights

        keys = [element.key(site.net) for element in site.elements]
        places = zip(planner.device_of, planner.step_of, strict=True)
        names = [f"{keys[device]}[{step}]" for device, step in places]
        is_named = isinstance(site.net.name, str) and site.net.name != ""
        name = site.net.name if is_named else "schedule"
        self.declare(planner.lower, planner.upper, None, name=name, names=names, tolerance=TOLERANCE)

    def objective_unit(self) -> str:
        return self.planner.site.currency

    def evaluate_population(self, x: Float) -> Evaluation:
        site = self.planner.site
        cost_eur = np.empty(len(x))
        excess = np.empty((len(x), len(self.planner.weights)))
        part_size = max(1, _STEPS_AT_ONCE // site.step_count)
        for first in range(0, len(x), part_size):
            part = slice(first, first + part_size)
            decoded = self.planner.decode(x[part])
            cost_eur[part] = site.costs_eur(decoded.plans).total().sum(axis=1)
            excess[part] = decoded.excess
        return Evaluation(cost_eur, excess)

    def constraint_names(self) -> list[str]:
        return constraint_names(self.planner.site)

    def run_strategy(self, stage: Stage) -> bool:
        bounds_eur = [-np.inf]
        try:
            Optimiser(self.planner, stage, bounds_eur.append if self._wants_bound else None).optimise()
        finally:  # a limit may halt the search at any evaluation
            _latest_proof.set(_Proof(stage, bounds_eur[-1]))
        return True

    def polish(self, stage: Stage) -> bool:
        assert stage.incumbent is not None
        # With the commitment fixed, there is no bound to keep.
        Optimiser(self.planner, stage, on_bound=None).polish(stage.incumbent.x)
        return True

    def finish(self, result: Result) -> Result:
        return dataclasses.replace(result, lower_bound=_take_own_bound(result))


class ScheduleProblem(_UncheckedSchedule):
    """A schedule whose results are checked, and come with a bound and the batteries' saving.

    The bound of a named solver and the plan without batteries take a search each, which `time_limit` caps.
    Without that limit they depend on the site alone, so they are searched once for all runs.
    """

    def __init__(self, site: Site, time_limit: float | None = None) -> None:
        super().__init__(with_attainable_charges(Planner(site), time_limit))
        self._side_options = Options(seed=0, time_limit=time_limit)
        # By whether the batteries take part. Two threads may both fill an entry, with equal results.
        self._side_results: dict[bool, Result] = {}

    def finish(self, result: Result) -> Result:
        site = self.planner.site
        own_bound = _take_own_bound(result)
        result = checked(result, site, self.planner.decode_one(result.x))
        if not result.feasible or result.stop == "interrupted":
            return result
        result = with_bound(result, site, self._lower_bound(result, own_bound))
        if site.devices.is_battery.any():
            without = None if _needs_batteries(site) else self._side_result(with_batteries=False)
            result = with_saving(result, site, without)
        return result

    def _lower_bound(self, result: Result, own_bound: float | None) -> float | None:
        has_choices = (self.lower < self.upper).any()
        if not has_choices:
            return result.objective
        if own_bound is not None:
            return own_bound
        return self._side_result(with_batteries=True).lower_bound

    def _side_result(self, with_batteries: bool) -> Result:
        """Return the unchecked result of `auto`, with the batteries or with all of them idle."""
        if with_batteries in self._side_results:
            return self._side_results[with_batteries]
        planner = self.planner if with_batteries else self.planner.without_batteries()
        problem = _UncheckedSchedule(planner, wants_bound=with_batteries)
        result = solve_problem(problem, "auto", self._side_options)
        depends_on_the_clock = self._side_options.time_limit is not None or result.stop == "interrupted"
        if not depends_on_the_clock:
            self._side_results[with_batteries] = result
        return result


def _needs_batteries(site: Site) -> bool:
    """Tell whether a step plainly lacks supply without them, which saves the search for such a plan."""
    others_mw = site.steps.grid_high_mw + site.steps.high_mw @ ~site.devices.is_battery
    return site.is_one_bus and bool((site.steps.demand_mw > others_mw + TOLERANCE).any())
