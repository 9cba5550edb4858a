"""The solver "gridmeta" of `pyomo.contrib.solver`, which is Pyomo's newer interface."""

import datetime
import time
from collections.abc import Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common import util
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import SolutionLoader

from .._core.version import version_numbers

_CONDITIONS_BY_VERDICT = {
    "infeasible": TerminationCondition.provenInfeasible,
    "unbounded": TerminationCondition.unbounded,
}
_CONDITIONS_BY_STOP = {
    "time_limit": TerminationCondition.maxTimeLimit,
    "budget": TerminationCondition.iterationLimit,
    "callback": TerminationCondition.interrupted,
    "interrupted": TerminationCondition.interrupted,
}
_SETTINGS = {
    "solver": "The name of a solver, or a configured one.",
    "seed": "Makes the run repeatable.",
    "max_evals": "The budget, in evaluations.",
    "polish": "Finish a named solver's best point with a local method.",
    "progress": "Show a progress bar.",
    "callback": "Gets the best point so far, and stops the search by returning True.",
    "constraint_handling": "How a population ranks points that break constraints.",
    "tolerance": "A constraint holds if it is broken by at most this much.",
    "rel_gap": "A point is a global optimum if a proved bound is within this share of its objective.",
}


def _config() -> Any:
    config = SolverConfig()
    for name, description in _SETTINGS.items():
        config.declare(name, ConfigValue(description=description))
    return config


class GridmetaContribSolver(SolverBase):
    """Pyomo's usual settings apply, and gridmeta's own can be given as keywords or in `solver_options`."""

    CONFIG = _config()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return version_numbers()

    def solve(self, model: Any, **keywords: Any) -> Any:
        """Solve a model, and return Pyomo's `Results`. Their `extra_info` has `optimality` and gridmeta's `result`."""
        from .settings import solve_with_settings  # loads pandas and SciPy

        began = datetime.datetime.now(datetime.UTC)
        clock = time.perf_counter()
        config = self.config(value=keywords, preserve_implicit=True)
        settings = config.solver_options.value()
        settings |= {name: config[name] for name in (*_SETTINGS, "time_limit") if config[name] is not None}
        solved = solve_with_settings(model, settings, config.tee)

        results = _results(solved)
        results.solver_name = self.name
        results.solver_version = self.version()
        results.solver_config = config
        results.timing_info.start_timestamp = began
        results.timing_info.wall_time = time.perf_counter() - clock
        if config.raise_exception_on_nonoptimal_result and not solved.is_optimal:
            raise util.NoOptimalSolutionError
        if config.load_solutions:
            if not solved.result.feasible:
                raise util.NoFeasibleSolutionError
            results.solution_loader.load_solution()
        return results


def _results(solved: Any) -> Any:
    result = solved.result
    results = Results()
    results.solution_loader = _Loader(solved)
    if solved.is_optimal:
        results.termination_condition = TerminationCondition.convergenceCriteriaSatisfied
        results.solution_status = SolutionStatus.optimal
    else:
        by_stop = _CONDITIONS_BY_STOP.get(result.stop, TerminationCondition.unknown)
        results.termination_condition = _CONDITIONS_BY_VERDICT.get(solved.claims.verdict, by_stop)
        results.solution_status = SolutionStatus.feasible if result.feasible else SolutionStatus.infeasible
    if result.feasible:
        results.incumbent_objective = result.objective
    results.objective_bound = solved.objective_bound
    results.extra_info.optimality = solved.optimality
    results.extra_info.result = result
    return results


class _Loader(SolutionLoader):
    """Gives a run's values and multipliers to Pyomo."""

    def __init__(self, solved: Any) -> None:
        self._solved = solved

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        from .values import loadable_values

        values = ComponentMap(loadable_values(self._solved.snapshot.variables, self._solved.result.x))
        return _chosen(values, vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> Any:
        return _chosen(self._multipliers("dual", util.NoDualsError), cons_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return _chosen(self._multipliers("rc", util.NoReducedCostsError), vars_to_load)

    def load_import_suffixes(self) -> None:
        from .duals import load_suffixes

        load_suffixes(self._solved)

    def _multipliers(self, suffix: str, error: type[Exception]) -> Any:
        from .duals import suffix_values

        values = suffix_values(self._solved, suffix)
        if values is None:
            raise error
        return values


def _chosen(values: Any, components: Sequence[Any] | None) -> Any:
    if components is None:
        return values
    return type(values)((component, values[component]) for component in components if component in values)
