"""An optimum's multipliers by Pyomo's conventions, and their way into a model's suffixes."""

from typing import Any

from pyomo.common.collections import ComponentMap

from .compile.components import active_constraints
from .compile.suffixes import import_suffixes
from .solving import SolvedModel


def suffix_values(solved: SolvedModel, name: str) -> Any:
    """Return the values of one suffix by component, or None if the result has none by that name.

    A dual is the rise of the objective per unit by which a constraint's right-hand side rises. A reduced cost is
    the same for the bound at which a variable lies.
    """
    optimum = solved.claims.optimum
    if optimum is None:
        return None
    sense = -1.0 if solved.snapshot.problem.maximize else 1.0
    if name == "dual":
        duals = dict.fromkeys(active_constraints(solved.model), 0.0)
        for row, dual in zip(solved.snapshot.rows, optimum.row_duals.tolist(), strict=True):
            duals[row.constraint] += sense * row.body_sign * row.limit.scale * dual
        return duals

    by_name = {
        "rc": optimum.variable_duals,
        "ipopt_zL_out": optimum.variable_duals.clip(min=0.0),
        "ipopt_zU_out": optimum.variable_duals.clip(max=0.0),
    }
    if name not in by_name:
        return None
    return ComponentMap(zip(solved.snapshot.variables, (sense * by_name[name] + 0.0).tolist(), strict=True))


def load_suffixes(solved: SolvedModel) -> None:
    """Fill the model's import suffixes. What an earlier solve has left in them is cleared in any case."""
    for suffix in import_suffixes(solved.model):
        suffix.clear_all_values()
        suffix.update(suffix_values(solved, suffix.local_name) or {})
