"""A net's costs as curves of the power into the network."""

import numpy as np

from ..._core.errors import InputError
from ..._grid.network.elements import Net, label
from ..._grid.operation.costs import Costs, Power
from ..site import SIGN, Curve, Element


class Curves:
    def __init__(self, net: Net) -> None:
        self.net, self._costs = net, Costs(net)
        self.notes = [
            f"{label(net, table, row)}: {column} is not scheduled, and its cost is left out."
            for table, row, column in {**self._costs.polynomials, **self._costs.curves}
            if column != "p_mw" or table not in SIGN
        ]

    def has(self, element: Element) -> bool:
        power = Power(*element, "p_mw")
        return power in self._costs.polynomials or power in self._costs.curves

    def of(self, element: Element) -> Curve:
        """Return an element's cost, which must be convex."""
        power, sign, name = Power(*element, "p_mw"), SIGN[element.table], element.label(self.net)
        if power in self._costs.valves:
            raise InputError(
                f"{name}: schedule does not model valve points. Clear valve_eur, or use dispatch."
            )
        constant, linear, quadratic = self._costs.polynomials.get(power, np.zeros(3)).tolist()
        slopes = intercepts = np.empty(0)
        if (pieces := self._costs.curves.get(power)) is not None:
            slopes = np.diff(pieces.eur) / np.diff(pieces.power)
            intercepts = pieces.eur[:-1] - slopes * pieces.power[:-1]
        if quadratic < 0 or (np.diff(slopes) < -1e-9 * np.abs(slopes[1:])).any():
            raise InputError(
                f"{name}: the cost of a further MW falls with the power, and schedule needs it to stay or rise. "
                "Put the cost of idling in cp0_eur, or give an ext_grid buying and selling prices."
            )
        if len(slopes) == 1:
            return Curve(constant + intercepts[0], sign * (linear + slopes[0]), quadratic)
        lines = tuple(zip((sign * slopes).tolist(), intercepts.tolist(), strict=True))
        return Curve(constant, sign * linear, quadratic, lines)
