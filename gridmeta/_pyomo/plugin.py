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

# Scripts pass these to any solver. Starting values are always used, and there are no files to keep or label.
_WITHOUT_EFFECT = ("warmstart", "keepfiles", "symbolic_solver_labels", "report_timing")


@SolverFactory.register("gridmeta", doc="Metaheuristics for nonlinear, non-smooth and mixed-integer models")
class GridmetaSolver:
    """Options are those of `gridmeta.solve`. After a solve, `result` holds gridmeta's own Result."""

    name = "gridmeta"

    def __init__(self, **options: Any) -> None:
        # Nothing is checked here, since SolverFactory hides a constructor's errors.
        self.options = Bunch()
        self.options.update({**(options.pop("options", None) or {}), **options})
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
        """Return SolverResults that say `feasible` or `noSolution`: a search proves no optimum."""
        from .._core.options import Options
        from .results import Tee, solver_results
        from .solving import solve_model

        known = ["solver", *(field.name for field in dataclasses.fields(Options))]
        check_keywords(keywords, [*known, "tee", "timelimit", "options", "load_solutions", *_WITHOUT_EFFECT])
        settings = {**self.options, **_as_dict(options)}
        settings |= {name: value for name, value in keywords.items() if name not in _WITHOUT_EFFECT}
        settings |= {} if timelimit is None else {"time_limit": timelimit}
        check_keywords(settings, known)
        solver, chosen = settings.pop("solver", "auto"), Options(**settings)
        if tee:
            chosen = dataclasses.replace(chosen, callback=Tee(chosen.callback))
        self.result, variables = solve_model(model, solver, chosen)
        if tee:
            print(self.result)
        return solver_results(self.result, model, variables, load_solutions)

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        self.options.update(_as_dict(options))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in VERSION.split(".") if part.isdigit())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        return None


def _as_dict(options: str | Mapping[str, Any] | None) -> dict[str, Any]:
    """Read a mapping, or Pyomo's other spelling: "solver=qsca seed=1"."""
    if options is None or isinstance(options, Mapping):
        return dict(options or {})
    if not isinstance(options, str) or not all("=" in word for word in options.split()):
        raise InputError(f"options is {options!r}. Give a dict, such as {{'seed': 1}}.")
    return {name: _literal(text) for name, _, text in (word.partition("=") for word in options.split())}


def _literal(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
