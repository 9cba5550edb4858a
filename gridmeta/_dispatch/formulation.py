"""What a dispatch decides, minimises and must respect, apart from how it is solved."""

import numbers
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._core.errors import InputError, Note, unknown
from .._grid.network.elements import Net
from .._grid.network.model import Grid
from .._grid.operation.controls import Controls
from .._grid.operation.limits import Limits
from .._grid.operation.rules import Readings
from .._grid.powerflow.input_map import VOLTAGE_KEYS, InputMap
from .._grid.powerflow.slots import LinearForms
from .objective import Tariff

Objective = str | Mapping[str, float] | Callable[[Any], Any]
OBJECTIVES = ("cost", "losses", "voltage_deviation")


class Formulation:
    def __init__(self, net: Net, objective: Objective) -> None:
        self.function = objective if callable(objective) else None
        # A function's search starts from the cheapest dispatch, which is at least feasible.
        self.weights = _weights("cost" if callable(objective) else objective)
        self.grid = grid = Grid(net)
        grid.enforce_q_lims = False  # here they are constraints, whatever the net's stored options say
        self.limits = Limits(grid, slack_power=True)
        self.controls = controls = Controls(self.limits)
        self.input_map = InputMap(grid, controls.inputs, echo=True)
        self.readings = readings = Readings(self.input_map, self.limits)
        self.tariff = Tariff(readings, controls)
        leaders = [
            grid.machines_of(VOLTAGE_KEYS[key])[rows] for key, rows in controls.inputs if key in VOLTAGE_KEYS
        ]
        self.rules = readings.rules(grid.machines.node[np.concatenate([np.empty(0, int), *leaders])])
        self.losses = readings.losses_mw() if self.weights["losses"] else LinearForms.zeros(1)
        self.deviations = (
            readings.deviations_pu() if self.weights["voltage_deviation"] else LinearForms.zeros(0)
        )
        self.notes = [*grid.notes, *controls.notes, *self._remarks()]
        self._find_scales()

    def warn(self) -> None:
        for text in self.notes:
            warnings.warn(text, Note, stacklevel=4)

    def _remarks(self) -> list[str]:
        remarks = {
            "Nothing is controllable, so this only checks the present set points.": not self.controls.each,
            "The net has no costs, so each generated MW counts 1, as in runopp.": (
                self.tariff.is_default and self.weights["cost"] and not self.function
            ),
        }
        return [text for text, applies in remarks.items() if applies]

    def _find_scales(self) -> None:
        """Typical sizes, all proportional to the costs and weights: rescaling those changes no set point."""
        grid, controls = self.grid, self.controls
        ranges = (controls.high - controls.low)[controls.is_power & ~controls.lacks_bound]
        demand = np.abs(grid.demand) * grid.base_mva
        self.total_mw = float(demand.sum() or ranges.sum() or grid.base_mva)
        self.typical_mw = float(demand.max() or self.total_mw)
        cost, losses, deviation = (self.weights[name] for name in OBJECTIVES)
        # The change of the objective that one MW makes.
        self.marginal = (
            cost * self.tariff.marginal(self.typical_mw) + 0.1 * losses + 0.5 * deviation / self.typical_mw
        )


def _weights(objective: object) -> dict[str, float]:
    given = {objective: 1.0} if isinstance(objective, str) else objective
    if not isinstance(given, Mapping):
        raise InputError(
            f"objective is {objective!r}. Give a name, a dict of weights by name, or a function."
        )
    for name, weight in given.items():
        if name not in OBJECTIVES:
            raise unknown("objective", name, OBJECTIVES)
        if not (isinstance(weight, numbers.Real) and 0 <= float(weight) < np.inf):
            raise InputError(f"The weight of {name} is {weight!r}. Give a number of at least 0.")
    if not any(given.values()):
        raise InputError("All weights of the objective are zero. Give one above 0.")
    return {name: float(given.get(name, 0.0)) for name in OBJECTIVES}
