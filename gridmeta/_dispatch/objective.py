"""The priced powers of a dispatch, and the zones that they must avoid."""

from typing import Any, TypeVar

import numpy as np

from .._core.arrays import Float
from .._core.errors import InputError
from .._grid.network.elements import Net, label
from .._grid.operation.controls import Controls
from .._grid.operation.costs import Costs, Power
from .._grid.operation.rules import Readings

T = TypeVar("T")


class Tariff:
    """One column for each live power that has a cost or a prohibited zone."""

    def __init__(self, readings: Readings, controls: Controls) -> None:
        net = controls.net
        costs, zones = Costs(net), _zones(net)
        self.is_default = not (costs.polynomials or costs.curves)
        if self.is_default:
            costs.polynomials = _unit_costs(controls)
        powers = list(dict.fromkeys([*costs.polynomials, *costs.curves, *zones]))
        self.powers = [power for power, live in zip(powers, readings.is_live(powers), strict=True) if live]
        self.forms = readings.powers(self.powers)
        terms = [costs.polynomials.get(power, np.zeros(3)) for power in self.powers]
        self.constant, self.linear, self.quadratic = np.reshape(terms, (-1, 3)).T.copy()
        self.valves, self.curves = self._by_column(costs.valves), self._by_column(costs.curves)
        self.zones = self._by_column(zones)
        self._fixed = float(self.constant.sum())

    def _by_column(self, terms: dict[Power, T]) -> dict[int, T]:
        return {i: terms[power] for i, power in enumerate(self.powers) if power in terms}

    def cost(self, power: Float) -> Float:
        total = (power * power) @ self.quadratic + power @ self.linear + self._fixed
        for terms in (self.valves, self.curves):
            for i, term in terms.items():
                total += term(power[:, i])
        return total

    def depths_mw(self, power: Float) -> Float:
        """Return how far each power lies inside each of its zones; negative outside."""
        depths = [np.minimum(power[:, [i]] - z[:, 0], z[:, 1] - power[:, [i]]) for i, z in self.zones.items()]
        return np.hstack([np.empty((len(power), 0)), *depths])

    def marginal(self, typical_mw: float) -> float:
        """Return a typical price per MW, to scale by."""
        slopes = np.abs(self.linear) + 2 * np.abs(self.quadratic) * typical_mw
        for i, curve in self.curves.items():
            slopes[i] += np.abs(np.diff(curve.eur) / np.diff(curve.power)).max()
        for i, valve in self.valves.items():
            slopes[i] += valve.eur * valve.rad_per_mw
        return float(slopes[slopes > 0].mean()) if slopes.any() else 1.0


def _unit_costs(controls: Controls) -> dict[Power, Float]:
    """Without costs, runopp minimises generation."""
    net = controls.net
    signs = {
        Power(table, row, "p_mw"): 1.0 for table in ("ext_grid", "gen") for row in range(len(net[table]))
    }
    for key, row in controls.each:
        if key in ("sgen.p_mw", "load.p_mw", "storage.p_mw"):
            signs[Power(key.partition(".")[0], row, "p_mw")] = 1.0 if key == "sgen.p_mw" else -1.0
    return {power: np.array([0.0, sign, 0.0]) for power, sign in signs.items()}


def _zones(net: Net) -> dict[Power, Float]:
    found = {}
    for table in ("gen", "sgen", "ext_grid"):
        cells = net[table]["prohibited_zones_mw"] if "prohibited_zones_mw" in net[table].columns else []
        for row, cell in enumerate(cells):
            if len(zones := _merged(cell, label(net, table, row))):
                found[Power(table, row, "p_mw")] = zones
    return found


def _merged(cell: Any, name: str) -> Float:
    """Return the zones as rising rows of (from, to), with overlapping ones joined."""
    fault = InputError(
        f"{name}: prohibited_zones_mw is {cell!r}. Give a list of (from, to) with from below to."
    )
    try:
        given = np.array([] if cell is None or str(cell) in ("nan", "<NA>", "") else cell, dtype=float)
    except (TypeError, ValueError) as error:
        raise fault from error
    if given.size and not (
        given.shape[-1:] == (2,) and given.ndim <= 2 and (given[..., 0] < given[..., 1]).all()
    ):
        raise fault
    merged: list[list[float]] = []
    for start, end in sorted(given.reshape(-1, 2).tolist()):
        if merged and start < merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return np.array(merged).reshape(-1, 2)
