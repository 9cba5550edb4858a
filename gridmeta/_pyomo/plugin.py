"""SolverFactory("gridmeta"). Every `import gridmeta` loads this module, so the rest is imported at use."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

from pyomo.common.collections import Bunch
from pyomo.opt.base.solvers import SolverFactory

from .._core.errors import InputError
from .._core.keywords import check_keywords
from .._core.version import VERSION

if TYPE_CHECKING:
    from .._core.result import Result

# The parameters of `solve` that are Pyomo's, for suggestions after a misspelling.
_PYOMO_KEYWORDS = ("tee", "timelimit", "options", "load_solutions")
# Scripts pass these to any solver. Starting values are always used, and there are no files to keep or label.
_WITHOUT_EFFECT = ("warmstart", "keepfiles", "symbolic_solver_labels", "report_timing")


@SolverFactory.register("gridmeta", doc="Metaheuristics for nonlinear, non-smooth and mixed-integer models")
class GridmetaSolver:
    """The solver that ``SolverFactory("gridmeta")`` returns.

    ``SolverFactory("gridmeta:qsca")`` also sets the option `solver`.

    Parameters
    ----------
    **options
        Defaults for every solve, as keywords or in a dict called `options`: `solver`, `seed`, `max_evals`,
        `time_limit`, `polish`, `progress`, `callback` and `constraint_handling`, as in `gridmeta.solve`.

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
        load_solutions: bool = True,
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
            Seconds for the search. It overrides the option `time_limit`.
        options : dict or str, optional
            Options for this call, which override the solver's own. A string reads "solver=qsca seed=1".
        load_solutions : bool, default True
            If false, the model stays as it is until ``model.solutions.load_from(results)``.
        **keywords
            Single options, which override `options`. Pyomo's `warmstart`, `keepfiles`,
            `symbolic_solver_labels` and `report_timing` are accepted, without effect.

        Returns
        -------
        pyomo.opt.SolverResults
            Its termination condition is `feasible` or `noSolution`, because a search proves neither
            optimality nor infeasibility. With `noSolution`, the values are the least violating ones.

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
        from .._core.options import Options
        from .results import Tee, solver_results
        from .solving import solve_model

        option_names = ["solver"] + [field.name for field in dataclasses.fields(Options)]
        check_keywords(keywords, [*option_names, *_PYOMO_KEYWORDS, *_WITHOUT_EFFECT])
        settings = self._settings(options, keywords, timelimit)
        check_keywords(settings, option_names)

        solver = settings.pop("solver", "auto")
        run_options = Options(**settings)
        if tee:
            run_options = dataclasses.replace(run_options, callback=Tee(run_options.callback))

        self.result, variables = solve_model(model, solver, run_options)
        if tee:
            print(self.result)
        return solver_results(self.result, model, variables, load_solutions)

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
        return tuple(int(part) for part in VERSION.split(".") if part.isdigit())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        return None

    def _settings(
        self, options: Mapping[str, Any] | None, keywords: dict[str, Any], timelimit: float | None
    ) -> dict[str, Any]:
        """Merge the options of one call. Each source overrides those before it."""
        settings = {**self.options, **_as_dict(options)}
        for name, value in keywords.items():
            if name not in _WITHOUT_EFFECT:
                settings[name] = value
        if timelimit is not None:
            settings["time_limit"] = timelimit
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
