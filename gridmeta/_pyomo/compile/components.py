"""What of a model is solved, and what is refused."""

from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.repn.util import categorize_valid_components

from ..._core.errors import InputError, listing

_GDP = "Apply TransformationFactory('gdp.bigm') first"
_REMEDIES = {
    "SOSConstraint": "Write them with binary variables; for a Piecewise, pass pw_repn='INC'",
    "Disjunct": _GDP,
    "Disjunction": _GDP,
    "LogicalConstraint": "Apply TransformationFactory('core.logical_to_linear') first",
    "Complementarity": "Apply TransformationFactory('mpec.simple_nonlinear') first",
    "Arc": "Apply TransformationFactory('network.expand_arcs') first",
    "DerivativeVar": "Apply TransformationFactory('dae.collocation') first",
    "Integral": "Apply TransformationFactory('dae.collocation') first",
}


def check_model(model: Any) -> None:
    """Refuse all that a walk over the constraints would silently miss."""
    if not isinstance(model, BlockData):
        raise InputError(f"Cannot solve a {type(model).__name__}. Give a ConcreteModel of pyomo.environ.")
    if not model.parent_component().is_constructed():
        raise InputError(f"The model {model.name} is abstract. Solve model.create_instance(data).")
    # Pyomo's own walk over the components fails on these.
    if matrices := [
        c.name for c in model.component_objects(pyo.Constraint) if type(c).__name__ == "MatrixConstraint"
    ]:
        raise InputError(
            f"MatrixConstraint is not supported: {listing(matrices)}. Write them as a Constraint."
        )
    valid = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix, pyo.Piecewise}
    refused = categorize_valid_components(model, active=True, valid=valid)[1]
    for kind in model.collect_ctypes(active=True):
        if kind.__name__ in ("DerivativeVar", "Integral"):  # until they are discretised
            refused[kind] = list(model.component_objects(kind, active=True))
    faults = sorted(
        f"{kind.__name__} is not supported: {listing(part.name for part in parts)}. "
        f"{_REMEDIES.get(kind.__name__, 'Deactivate them, or write them as constraints')}."
        for kind, parts in refused.items()
    )
    if faults:
        raise InputError(" ".join(faults))


def active(model: Any, kind: type) -> list[Any]:
    return list(model.component_data_objects(kind, active=True))


def objective_of(model: Any) -> Any:
    """Return the active objective, or None."""
    objectives = active(model, pyo.Objective)
    if len(objectives) > 1:
        raise InputError(
            f"The objectives {listing(objective.name for objective in objectives)} are all active. "
            "Deactivate all but one, or add them up with weights."
        )
    return objectives[0] if objectives else None


def check_domains(variables: list[Any]) -> None:
    odd = [variable.name for variable in variables if not (variable.is_continuous() or variable.is_integer())]
    if odd:
        raise InputError(
            f"The domain of {listing(odd)} is neither an interval nor consecutive whole numbers. "
            "Choose among its values with binary variables."
        )
