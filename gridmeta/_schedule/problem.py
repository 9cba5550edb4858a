"""A schedule as a Problem."""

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
from .report import checked, with_bound, with_saving
from .site import TOLERANCE, Site

# A population is decoded in parts of about this many steps in all, which bounds the memory of a long horizon.
_STEPS_AT_ONCE = 20_000
# A MWh of violation costs this many times the site's dearest energy. With too little, shedding load is
# cheaper than starting a unit; with far more, solvers see the violation and hardly the cost.
_PENALTY = 30.0


class _UncheckedSchedule(Job):
    """The search alone, without runpp. It also serves for the bound and for the site without batteries.

    Attributes
    ----------
    planner : Planner
    bound : float or None
        The lower bound of the latest MILP search, or None before the first. It is only reported, and
        no search reads it.
    """

    default_evals = 20_000

    def __init__(self, planner: Planner) -> None:
        site = planner.site
        self.planner = planner
        self.bound: float | None = None
        self.penalty_weights = _PENALTY * site.scale_eur_per_mwh * planner.weights

        keys = [element.key(site.net) for element in site.elements]
        places = zip(planner.device_of, planner.step_of, strict=True)
        names = [f"{keys[device]}[{step}]" for device, step in places]
        is_named = isinstance(site.net.name, str) and site.net.name != ""
        name = site.net.name if is_named else "schedule"
        self.declare(planner.lower, planner.upper, None, name=name, names=names, tolerance=TOLERANCE)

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
        self.bound = -np.inf
        Optimiser(self.planner, stage, self._keep_bound).optimise()
        return True

    def polish(self, stage: Stage) -> bool:
        assert stage.incumbent is not None
        Optimiser(self.planner, stage, self._keep_bound).polish(stage.incumbent.x)
        return True

    def _keep_bound(self, bound: float) -> None:
        self.bound = bound


class ScheduleProblem(_UncheckedSchedule):
    """A schedule whose results are checked by runpp, and come with a bound and the batteries' saving.

    The bound and the plan without batteries are searched once, and kept for later runs. `time_limit` caps
    each of those two searches.
    """

    def __init__(self, site: Site, time_limit: float | None = None) -> None:
        super().__init__(Planner(site))
        self._side_options = Options(seed=0, time_limit=time_limit)
        self._without_batteries: Result | None = None

    def finish(self, result: Result) -> Result:
        site = self.planner.site
        result = checked(result, site, self.planner.decode_one(result.x))
        if not result.feasible or result.stop == "interrupted":
            return result
        result = with_bound(result, site, self._lower_bound(result))
        if site.devices.is_battery.any():
            result = with_saving(result, self._result_without_batteries())
        return result

    def _lower_bound(self, result: Result) -> float | None:
        has_choices = (self.lower < self.upper).any()
        if not has_choices:
            self.bound = result.objective
        if self.bound is None:
            unchecked = _UncheckedSchedule(self.planner)
            solve_problem(unchecked, "auto", self._side_options)
            self.bound = unchecked.bound
        return self.bound

    def _result_without_batteries(self) -> Result:
        if self._without_batteries is None:
            unchecked = _UncheckedSchedule(self.planner.without_batteries())
            self._without_batteries = solve_problem(unchecked, "auto", self._side_options)
        return self._without_batteries
