"""What of a model is solved, and what is refused."""

from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.repn.util import categorize_valid_components

from ..._core.errors import InputError, listing

# Of the components that can be active, these are understood.
_SUPPORTED = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix, pyo.Piecewise}
# Other kinds go by name, which spares importing their packages.
_UNDISCRETISED = ("DerivativeVar", "Integral")
_REMEDIES = {
    "SOSConstraint": "Write them with binary variables; for a Piecewise, pass pw_repn='INC'",
    "Disjunct": "Apply TransformationFactory('gdp.bigm') first",
    "Disjunction": "Apply TransformationFactory('gdp.bigm') first",
    "LogicalConstraint": "Apply TransformationFactory('core.logical_to_linear') first",
    "Complementarity": "Apply TransformationFactory('mpec.simple_nonlinear') first",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first",
    "DerivativeVar": "Apply TransformationFactory('dae.collocation') first",
    "Integral": "Apply TransformationFactory('dae.collocation') first",
}
_GENERAL_REMEDY = "Deactivate them, or write them as constraints"


def active_constraints(model: Any) -> list[Any]:
    """Return the active constraints of a model and its active blocks, one for each index."""
    return list(model.component_data_objects(pyo.Constraint, active=True))


def active_objective(model: Any) -> Any:
    """Return the active objective, or None. Several are refused."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(
            f"The objectives {listing(objective.name for objective in objectives)} are all active. "
            "Deactivate all but one, or add them up with weights."
        )
    return objectives[0] if objectives else None


def in_declared_order(model: Any, variables: dict[int, Any]) -> dict[int, Any]:
    """Sort variables, given by node, as the model declares them. Those of other models come last."""
    # A block may use variables from anywhere in the model that holds it.
    declared = model.model().component_data_objects(pyo.Var)
    position_of = {id(variable): position for position, variable in enumerate(declared)}
    last = len(position_of)
    nodes = sorted(variables, key=lambda node: position_of.get(id(variables[node]), last))
    return {node: variables[node] for node in nodes}


def check_model(model: Any) -> None:
    """Refuse all that a walk over the constraints would silently miss."""
    if not isinstance(model, BlockData):
        raise InputError(f"Cannot solve a {type(model).__name__}. Give a ConcreteModel of pyomo.environ.")
    if not model.parent_component().is_constructed():
        raise InputError(f"The model {model.name} is abstract. Solve model.create_instance(data).")
    _check_no_matrix_constraints(model)  # first, since Pyomo's own walk over the components fails on them

    faults = []
    for kind, components in _unsupported_components(model).items():
        names = listing(component.name for component in components)
        remedy = _REMEDIES.get(kind.__name__, _GENERAL_REMEDY)
        faults.append(f"{kind.__name__} is not supported: {names}. {remedy}.")
    if faults:
        raise InputError(" ".join(sorted(faults)))


def check_domains(variables: list[Any]) -> None:
    """Refuse variables whose domain has gaps, such as {1, 2, 5}."""
    with_gaps = [
        variable.name for variable in variables if not (variable.is_continuous() or variable.is_integer())
    ]
    if with_gaps:
        raise InputError(
            f"The domain of {listing(with_gaps)} is neither an interval nor consecutive whole numbers. "
            "Choose among its values with binary variables."
        )


def _check_no_matrix_constraints(model: Any) -> None:
    constraints = model.component_objects(pyo.Constraint)
    names = [constraint.name for constraint in constraints if type(constraint).__name__ == "MatrixConstraint"]
    if names:
        raise InputError(f"MatrixConstraint is not supported: {listing(names)}. Write them as a Constraint.")


def _unsupported_components(model: Any) -> dict[type, list[Any]]:
    """Return the active components that cannot be solved, by their kind."""
    _, unsupported = categorize_valid_components(model, active=True, valid=_SUPPORTED)
    # That walk passes over variables and expressions. Discretising turns these kinds into plain ones.
    for kind in model.collect_ctypes(active=True):
        if kind.__name__ in _UNDISCRETISED:
            unsupported[kind] = list(model.component_objects(kind, active=True))
    return unsupported
