"""A schedule as a Problem."""

import numpy as np

from .._core.arrays import Float
from .._core.job import Job
from .._core.options import Options
from .._core.problem import Evaluation
from .._core.result import Result
from .._core.stage import Stage
from .._run.solve import solve_problem
from .decoding.plans import STEP_FAULTS, Planner
from .inputs.steps import step_label
from .milp.optimiser import Optimiser
from .report import checked, with_bound, with_saving
from .site import TOLERANCE, Site

_STEPS_AT_ONCE = 20_000
# A violation costs this many times the site's dearest energy.
_PENALTY = 30.0


class _Unchecked(Job):
    """The search alone, which also serves for the bound and for the site without batteries."""

    default_evals = 20_000

    def __init__(self, planner: Planner) -> None:
        self.planner, site = planner, planner.site
        self.bound: float | None = None  # only reported; no search reads it
        keys = [element.key(site.net) for element in site.elements]
        names = [f"{keys[j]}[{step}]" for j, step in zip(planner.device_of, planner.step_of, strict=True)]
        name = site.net.name if isinstance(site.net.name, str) and site.net.name else "schedule"
        self.declare(planner.lower, planner.upper, None, name=name, names=names, tolerance=TOLERANCE)
        self.penalty_weights = _PENALTY * site.scale_eur_per_mwh * planner.weights

    def evaluate_population(self, x: Float) -> Evaluation:
        site = self.planner.site
        cost, excess = np.empty(len(x)), np.empty((len(x), len(self.planner.weights)))
        size = max(1, _STEPS_AT_ONCE // len(site.index))
        for first in range(0, len(x), size):
            some = slice(first, first + size)
            plans = self.planner.plans(x[some])
            cost[some] = np.sum(list(site.costs_eur(*plans[:3]).values()), axis=0).sum(axis=1)
            excess[some] = plans.excess
        return Evaluation(cost, excess)

    def constraint_names(self) -> list[str]:
        site = self.planner.site
        times = [step_label(site.index, step) for step in range(len(site.index))]
        batteries = [site.elements[j].label(site.net) for j in np.flatnonzero(site.devices.is_battery)]
        return [f"{fault} at {time}" for fault in STEP_FAULTS for time in times] + [
            f"{battery} final charge" for battery in batteries
        ]

    def run_strategy(self, search: Stage) -> bool:
        self.bound = -np.inf
        Optimiser(self.planner, search, self._keep_bound).optimise()
        return True

    def polish(self, search: Stage) -> bool:
        assert search.incumbent is not None
        Optimiser(self.planner, search, self._keep_bound).polish(search.incumbent.x)
        return True

    def _keep_bound(self, bound: float) -> None:
        self.bound = bound


class ScheduleProblem(_Unchecked):
    """Its results are checked by runpp. `time_limit` also caps each side calculation of the report."""

    def __init__(self, site: Site, time_limit: float | None = None) -> None:
        super().__init__(Planner(site))
        self._side_options = Options(seed=0, time_limit=time_limit)
        self._without_batteries: Result | None = None

    def finish(self, result: Result) -> Result:
        site = self.planner.site
        result = checked(result, site, self.planner.plans(result.x[None]))
        if not result.feasible or result.stop == "interrupted":
            return result
        if not (self.lower < self.upper).any():
            self.bound = result.objective
        if self.bound is None:
            twin = _Unchecked(self.planner)
            solve_problem(twin, "auto", self._side_options)
            self.bound = twin.bound
        result = with_bound(result, site, self.bound)
        if not site.devices.is_battery.any():
            return result
        if self._without_batteries is None:
            twin = _Unchecked(self.planner.without_batteries())
            self._without_batteries = solve_problem(twin, "auto", self._side_options)
        return with_saving(result, self._without_batteries)
