"""The solvers of Pyomo's SolverFactory. Every `import gridmeta` loads this module, so the rest is imported at use."""

from __future__ import annotations

import io
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TextIO

from pyomo.common.collections import Bunch
from pyomo.common.dependencies import attempt_import
from pyomo.opt.base.solvers import SolverFactory

from .._core.errors import InputError
from .._core.keywords import check_keywords
from .._core.version import version_numbers

if TYPE_CHECKING:
    from .._core.files import PathLike
    from .._core.result import Result

_DESCRIPTION = "HiGHS, Ipopt and metaheuristics for linear, nonlinear, non-smooth and mixed-integer models"
# The parameters of `solve` that are Pyomo's, for suggestions after a misspelling.
_PYOMO_KEYWORDS = (
    "tee",
    "timelimit",
    "options",
    "options_string",
    "solver_options",
    "load_solutions",
    "suffixes",
    "logfile",
)
# Scripts pass these to any solver. Starting values are always used, and the model is never written to a file.
_WITHOUT_EFFECT = (
    "warmstart",
    "keepfiles",
    "symbolic_solver_labels",
    "report_timing",
    "solver_io",
    "io_options",
    "file_determinism",
    "skip_trivial_constraints",
)


@SolverFactory.register("gridmeta", doc=_DESCRIPTION)
class GridmetaSolver:
    """The solver that ``SolverFactory("gridmeta")`` returns.

    ``SolverFactory("gridmeta:qsca")`` also sets the option `solver`.

    Parameters
    ----------
    **options
        Defaults for every solve, as keywords or in a dict called `options`: `solver`, `seed`, `max_evals`,
        `time_limit`, `polish`, `progress`, `callback`, `constraint_handling` and `tolerance`, as in
        `gridmeta.solve`, and `rel_gap`, within which a proved bound makes a point a global optimum.

    Attributes
    ----------
    options : pyomo.common.collections.Bunch
        Those defaults. They can be set as items or as attributes.
    result : Result or None
        gridmeta's own account of the last solve, with its `violations` and `history`.

    Examples
    --------
    >>> import gridmeta as gm
    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(bounds=(-5, 5))
    >>> model.cost = pyo.Objective(expr=abs(model.x - 2))
    >>> solver = pyo.SolverFactory("gridmeta:qsca", seed=1)
    >>> solver.options.max_evals = 600
    >>> results = solver.solve(model)
    >>> solver.result.solver, solver.result.evaluations
    ('qsca', 600)
    """

    name = "gridmeta"
    _states_proofs = False  # programs test this solver's results for `feasible` and `noSolution`

    def __init__(self, **options: Any) -> None:
        # Nothing is checked here, since SolverFactory hides a constructor's errors.
        in_dict = options.pop("options", None) or {}
        self.options = Bunch()
        self.options.update({**in_dict, **options})
        self.result: Result | None = None

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        timelimit: float | None = None,
        options: Mapping[str, Any] | None = None,
        options_string: str | None = None,
        solver_options: Mapping[str, Any] | None = None,
        load_solutions: bool = True,
        suffixes: Sequence[str] | None = None,
        logfile: PathLike | None = None,
        solnfile: PathLike | None = None,
        **keywords: Any,
    ) -> Any:
        """Search for a model's best point.

        Parameters
        ----------
        model : ConcreteModel or Block
            The model, with at most one active objective.
        tee : bool, default False
            Print the best point's objective once a second, and then the Result.
        timelimit : float, optional
            Seconds for the search. It overrides the option `time_limit`. As for Pyomo's other solvers, 0 sets none.
        options, options_string, solver_options : dict or str, optional
            Options for this call, which override the solver's own. A string reads "solver=qsca seed=1".
        load_solutions : bool, default True
            If false, the model stays as it is until ``model.solutions.load_from(results)``.
        suffixes : list of str, optional
            Multipliers to store in the results, besides those that the model declares: "dual" or "rc".
        logfile, solnfile : str or path, optional
            Files for what `tee` prints, and for the results as JSON.
        **keywords
            Single options, which override `options`. Pyomo's keywords for writing a model to a file, and
            `warmstart`, are accepted without effect.

        Returns
        -------
        pyomo.opt.SolverResults
            The termination condition of "gridmeta" is `feasible`, `noSolution` or `unbounded`. "gridmeta_v2" also
            says `optimal`, `infeasible` and `maxTimeLimit`. Without a feasible point, the values are the least
            violating ones.

        Raises
        ------
        InputError
            If an option is unknown, or the model has something that cannot be solved.

        Examples
        --------
        >>> import gridmeta as gm
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
        >>> model.enough = pyo.Constraint(expr=model.n**2 >= 10)
        >>> model.cost = pyo.Objective(expr=model.n)
        >>> results = pyo.SolverFactory("gridmeta").solve(model, options={"seed": 1})
        >>> print(results.solver.termination_condition, model.n.value)
        feasible 4.0
        """
        from .._core.files import write_atomically
        from .results import move_solution_to_model, results_as_json, solver_results
        from .settings import SETTING_NAMES, solve_with_settings

        check_keywords(keywords, [*SETTING_NAMES, *_PYOMO_KEYWORDS, *_WITHOUT_EFFECT])
        sources = [self.options, options_string, options, solver_options, keywords, {"timelimit": timelimit}]
        log = io.StringIO()
        logs: list[TextIO] = [
            stream for stream, is_wanted in ((sys.stdout, tee), (log, logfile)) if is_wanted
        ]

        solved = solve_with_settings(model, _merged(sources), logs)
        self.result = solved.result
        results = solver_results(solved, self._states_proofs, suffixes or ())
        if logfile is not None:
            write_atomically(logfile, log.getvalue())
        if solnfile is not None:
            write_atomically(solnfile, results_as_json(results))
        if load_solutions:
            move_solution_to_model(results, solved)
        return results

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        """Set defaults for every later solve.

        Parameters
        ----------
        options : dict or str
            A string reads "solver=qsca seed=1".
        """
        self.options.update(_as_dict(options))

    def available(self, exception_flag: bool = True) -> bool:
        """Tell whether the solver can run.

        Parameters
        ----------
        exception_flag : bool, default True
            Without effect, since the solver needs no outside program.

        Returns
        -------
        bool
            Always True.
        """
        return True

    def license_is_valid(self) -> bool:
        """Return True: the solver needs no licence key."""
        return True

    def warm_start_capable(self) -> bool:
        """Return True: `auto` starts from the variables' values."""
        return True

    def version(self) -> tuple[int, ...]:
        """Return the numbers of gridmeta's version, as a tuple."""
        return version_numbers()

    def has_capability(self, capability: str) -> bool:
        """Tell whether models may use one of Pyomo's capabilities.

        Parameters
        ----------
        capability : str
            Such as "integer" or "sos1".

        Returns
        -------
        bool
            True for all but special ordered sets.
        """
        return not capability.startswith("sos")

    def config_block(self, init: bool = False) -> Any:
        """Return the settings of the command ``pyomo solve``.

        Parameters
        ----------
        init : bool, default False
            Whether to fill in this solver's name, for a template.

        Returns
        -------
        pyomo.common.config.ConfigDict
        """
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        return None


@SolverFactory.register("gridmeta_v2", doc=_DESCRIPTION)
class GridmetaV2Solver(GridmetaSolver):
    """The same solver, whose results say `optimal` and `infeasible` where that is known."""

    name = "gridmeta_v2"
    _states_proofs = True


def _register_with_newer_interface(factory: Any, is_available: bool) -> None:
    if is_available:
        from .contrib import GridmetaContribSolver

        register = factory.SolverFactory.register(
            "gridmeta", legacy_name=GridmetaV2Solver.name, doc=_DESCRIPTION
        )
        register(GridmetaContribSolver, GridmetaV2Solver)


# That module takes ten times as long to load as all of `import gridmeta`. So Pyomo calls back once it is loaded.
attempt_import("pyomo.contrib.solver.common.factory", callback=_register_with_newer_interface)


def _merged(sources: Sequence[str | Mapping[str, Any] | None]) -> dict[str, Any]:
    """Merge the options of one call. Each source overrides those before it."""
    settings: dict[str, Any] = {}
    for source in sources:
        for name, value in _as_dict(source).items():
            if name == "timelimit":
                settings |= {} if value is None else {"time_limit": value or None}
            elif name not in _WITHOUT_EFFECT:
                settings[name] = value
    return settings


def _as_dict(options: str | Mapping[str, Any] | None) -> dict[str, Any]:
    """Read a mapping, or Pyomo's other spelling: "solver=qsca seed=1"."""
    if options is None:
        return {}
    if isinstance(options, Mapping):
        return dict(options)
    if not isinstance(options, str) or not all("=" in word for word in options.split()):
        raise InputError(f"options is {options!r}. Give a dict, such as {{'seed': 1}}.")
    settings = {}
    for word in options.split():
        name, _, text = word.partition("=")
        settings[name] = _parse_value(text)
    return settings


def _parse_value(text: str) -> Any:
    """Return the number or truth value that a text spells, or else the text."""
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    truth_values = {"true": True, "false": False}
    return truth_values.get(text.lower(), text)
