"""A schedule as a Problem."""

import dataclasses
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from .._core.arrays import Float
from .._core.clock import FINISH_SECONDS, is_late, seconds_to_deadline
from .._core.job import Job
from .._core.options import Options
from .._core.problem import Evaluation
from .._core.result import Result, with_note
from .._core.stage import Stage
from .._run.solve import solve_problem
from .constraints import constraint_names
from .decoding.plans import Planner
from .milp.large import LargeOptimiser
from .milp.optimiser import Optimiser
from .milp.yielding import with_attainable_charges
from .power_flows import expected_check_seconds
from .report import checked, with_bound, with_saving, with_volt_var_saving
from .site import TOLERANCE, Plan, Site
from .volt_var.strategy import VoltVarSearch, keeps_all_charges

# A population is decoded in parts of about this many steps in all, which bounds the memory of a long horizon.
_STEPS_AT_ONCE = 20_000
# A MWh of violation costs this many times the site's dearest energy. With too little, shedding load is
# cheaper than starting a unit; with far more, solvers see the violation and hardly the cost.
_PENALTY = 30.0
# Under a time limit, a search for a figure gets what is left of the run's time, but at least these seconds.
_LEAST_SIDE_SECONDS = 0.75
# The share of a time limit that may go into finding how far the batteries' charges must give way.
_CHARGES_TIME_SHARE = 0.5


class _Plain(NamedTuple):
    """What `auto` makes of a site without volt/var."""

    plan: Plan
    result: Result


@dataclasses.dataclass
class _Findings:
    """What a search by `auto` has found besides its plan."""

    bound_eur: float = -np.inf
    without_volt_var: _Plain | None = None


# Carries the findings from a run's search to its `finish`. They are not on the problem, which other runs share,
# perhaps at the same time; each thread has a value of its own here.
_latest_findings: ContextVar[tuple[Stage, _Findings] | None] = ContextVar("latest_findings", default=None)


def _take_findings(result: Result) -> _Findings | None:
    """Return the findings of the run that gave this result, or None if that was not `auto`."""
    latest = _latest_findings.get()
    _latest_findings.set(None)
    if latest is None:
        return None
    stage, findings = latest
    # A run that ended in an error leaves its findings behind.
    is_same_run = stage.incumbent is not None and stage.incumbent.x is result.x
    return findings if is_same_run else None


def _optimiser(planner: Planner, stage: Stage, on_bound: Callable[[float], None] | None) -> Optimiser:
    return (LargeOptimiser if planner.site.is_large else Optimiser)(planner, stage, on_bound)


def _search(planner: Planner, seconds: float, wants_bound: bool) -> tuple[Result, _Findings | None]:
    """Return the unchecked result of `auto`, and its findings."""
    options = Options(seed=0, time_limit=max(seconds, TOLERANCE) if seconds < np.inf else None)
    result = solve_problem(_UncheckedSchedule(planner, wants_bound), "auto", options)
    return result, _take_findings(result)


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
        if site.settings is not None:
            keys = [site.settings.key(site.net, number) for number in range(len(site.settings))]
            names += [f"{key}[{step}]" for key in keys for step in range(site.step_count)]
        is_named = isinstance(site.net.name, str) and site.net.name != ""
        name = site.net.name if is_named else "schedule"
        self.declare(
            planner.lower, planner.upper, planner.is_integer, name=name, names=names, tolerance=TOLERANCE
        )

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
        findings = _Findings()

        def keep_bound(bound_eur: float) -> None:
            findings.bound_eur = bound_eur

        def search_plain(planner: Planner, seconds: float) -> Plan:
            result, _ = _search(planner, seconds, wants_bound=False)
            plan = planner.decode_one(result.x)
            findings.without_volt_var = findings.without_volt_var or _Plain(plan, result)
            if result.stop == "interrupted":
                stage.measure_unreported(self.planner.encode(plan.p_mw, plan.on)[None])
                raise KeyboardInterrupt
            return plan

        try:
            if self.planner.site.settings is None:
                _optimiser(self.planner, stage, keep_bound if self._wants_bound else None).optimise()
            else:
                VoltVarSearch(self.planner, stage, keep_bound).optimise(search_plain)
        finally:  # a limit may halt the search at any evaluation
            _latest_findings.set((stage, findings))
        return True

    def polish(self, stage: Stage) -> bool:
        assert stage.incumbent is not None
        # With the commitment fixed, there is no bound to keep.
        if self.planner.site.settings is None:
            _optimiser(self.planner, stage, on_bound=None).polish(stage.incumbent.x)
        else:
            VoltVarSearch(self.planner, stage, on_bound=lambda _: None).polish(stage.incumbent.x)
        return True


class ScheduleProblem(_UncheckedSchedule):
    """A schedule whose results are checked, and come with a bound and the savings.

    The bound of a named solver and the plan without batteries take a search each, within what is left of the
    run's time limit. Without one they depend on the site alone, so they are searched once for all runs.
    The `time_limit` given here only caps the search for the charges that the batteries can attain.
    """

    def __init__(self, site: Site, time_limit: float | None = None) -> None:
        super().__init__(_attainable_planner(site, _CHARGES_TIME_SHARE * (time_limit or np.inf)))
        # By whether the batteries take part. Two threads may both fill an entry, with equal results.
        self._side_searches: dict[bool, tuple[Result, _Findings | None]] = {}
        self._check_seconds: float | None = None

    def expected_check_seconds(self) -> float:
        if self._check_seconds is None:  # timed once, so that the runs of a study get equal time
            self._check_seconds = expected_check_seconds(self.planner.site)
        return self._check_seconds

    def finish(self, result: Result) -> Result:
        site = self.planner.site
        findings = _take_findings(result)
        result = checked(result, site, self.planner.decode_one(result.x))
        if not result.feasible or result.stop == "interrupted":
            return result

        if not (self.lower < self.upper).any():
            findings = _Findings(bound_eur=result.objective)
        if findings is None:
            _, findings = self._side_search(with_batteries=True)
        result = with_bound(result, site, None if findings is None else findings.bound_eur)
        if findings is not None and findings.without_volt_var is not None:
            result = with_volt_var_saving(result, site, *findings.without_volt_var)
        return self._with_battery_saving(result) if site.devices.is_battery.any() else result

    def _with_battery_saving(self, result: Result) -> Result:
        site = self.planner.site
        if _needs_batteries(site):
            return with_saving(result, site, None)
        if is_late():
            return with_note(
                result, "No time was left to plan without the batteries, so there is no saving to state."
            )
        without_batteries, _ = self._side_search(with_batteries=False)
        return with_saving(result, site, without_batteries)

    def _side_search(self, with_batteries: bool) -> tuple[Result, _Findings | None]:
        """Search by `auto`, with the batteries or with all of them idle."""
        if with_batteries in self._side_searches:
            return self._side_searches[with_batteries]
        planner = self.planner if with_batteries else self.planner.without_batteries()
        seconds_left = seconds_to_deadline() - FINISH_SECONDS
        result, findings = _search(planner, max(seconds_left, _LEAST_SIDE_SECONDS), with_batteries)
        depends_on_the_clock = seconds_left < np.inf or result.stop == "interrupted"
        if not depends_on_the_clock:
            self._side_searches[with_batteries] = result, findings
        return result, findings


def _attainable_planner(site: Site, seconds: float) -> Planner:
    """Return the site's planner, with its charges giving way where demand needs that."""
    deadline = time.perf_counter() + seconds
    planner = Planner(site)
    attainable = with_attainable_charges(planner, seconds)
    # That search holds the settings, with whose help no charge may have to give way.
    has_given_way = attainable.site.notes != site.notes
    if (
        has_given_way
        and site.settings is not None
        and keeps_all_charges(planner, deadline - time.perf_counter())
    ):
        return planner
    return attainable


def _needs_batteries(site: Site) -> bool:
    """Tell whether a step plainly lacks supply without them, which saves the search for such a plan."""
    others_mw = site.steps.grid_high_mw + site.steps.high_mw @ ~site.devices.is_battery
    return site.is_one_bus and bool((site.steps.demand_mw > others_mw + TOLERANCE).any())
