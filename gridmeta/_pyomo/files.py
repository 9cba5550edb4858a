"""The Pyomo model that a Python file defines."""

from pathlib import Path
from typing import Any

from .._core.errors import InputError, listing
from .._core.files import PathLike
from .._core.scripts import run_script

# The functions that are called, in this order, if the file builds no model by itself.
_BUILDERS = ("create_model", "build_model")


def load_model(path: PathLike) -> Any:
    """Run the file, but not its `__main__` part. Return its `model`, its only model, or what it builds."""
    file = Path(path)
    models = run_script(file, _candidate_models)
    if len(models) != 1:
        found = f"several Pyomo models: {listing(models)}" if models else "no Pyomo model"
        raise InputError(
            f"{file} defines {found}. Assign the one to solve to `model`, outside any `__main__` part, "
            "or return it from create_model()."
        )
    model = next(iter(models.values()))
    if model.name == "unknown":  # Pyomo's default
        model.name = file.stem
    return model


def _candidate_models(namespace: dict[str, Any]) -> dict[str, Any]:
    """Return `model`; or else all concrete models; or else what a builder returns."""
    from pyomo.core import Model

    models = {name: value for name, value in namespace.items() if isinstance(value, Model)}
    concrete = {name: model for name, model in models.items() if model.is_constructed()}
    if "model" in concrete:
        return {"model": concrete["model"]}
    if concrete:
        # One model may have several names.
        last_name_of = {id(model): name for name, model in concrete.items()}
        return {name: concrete[name] for name in last_name_of.values()}

    for name in _BUILDERS:
        builder = namespace.get(name)
        if callable(builder):
            built = builder()
            if isinstance(built, Model):
                return {name: built}
    # What is left is abstract, and the compiler says what to do about that. Or a builder has assigned
    # its model to a global name, so look again.
    return {name: value for name, value in namespace.items() if isinstance(value, Model)}
