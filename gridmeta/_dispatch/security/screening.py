"""What the outages break at one point of a search, and which of them are critical."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Bool, Complex, Float
from ..._grid.operation.limits import TOLERANCE_PU
from ..._grid.operation.outage_screen import Intact, OutageScreen
from ..._grid.powerflow.devices import Tabulated
from ..opf import OptimalPowerFlow
from ..regions import OperatingPoint

# As for the intact network, this leaves room for runpp's own tolerance.
BROKEN_PU = TOLERANCE_PU / 2
# The columns that tell one limit after one outage from another.
LIMIT_KEY = ["case", "row", "is_above"]


class Screening(NamedTuple):
    """The outages at one point."""

    point: OperatingPoint
    worst_pu: Float  # each outage's largest excess; infinite if its power flow diverges
    broken: pd.DataFrame  # a row for each broken limit, the worst first: LIMIT_KEY and "excess_pu"

    @property
    def is_broken(self) -> Bool:
        """Whether each outage breaks a limit, or diverges."""
        return self.worst_pu > BROKEN_PU

    @property
    def diverges(self) -> Bool:
        """Whether each outage's power flow has no solution that the kernel finds."""
        return self.worst_pu == np.inf

    def critical(self, is_wanted: Bool, per_limit: int) -> pd.DataFrame:
        """Return, for each broken limit, the few wanted outages that break it most. They mostly cover the others."""
        wanted = self.broken[is_wanted[self.broken["case"]]]
        return wanted.groupby(["row", "is_above"]).head(per_limit)[LIMIT_KEY]


def intact_at(opf: OptimalPowerFlow, screen: OutageScreen, x: Float, voltage: Complex | None) -> Intact:
    """Solve the intact network at controls whose steps need not be whole, and whose voltages may be known."""
    inputs = x.copy()
    for device, columns in opf.input_map.devices:
        if isinstance(device, Tabulated):  # a table has values only at whole positions
            inputs[columns] = inputs[columns].round()
    if voltage is not None:
        dependence = opf.controls.zip_dependence
        inputs[opf.controls.zip_positions] /= dependence.factors(np.abs(voltage[dependence.nodes]))
    return screen.intact(inputs[None], voltage)


def screen_point(opf: OptimalPowerFlow, screen: OutageScreen, point: OperatingPoint) -> Screening:
    """Solve every outage at one point."""
    intact = intact_at(opf, screen, point.x, point.voltage)
    cases = np.arange(len(screen.outages))
    worst_pu = np.empty(len(cases))
    parts = []
    for chunk, readings in screen.in_chunks(intact, np.zeros_like(cases), cases):
        worst_pu[chunk] = readings.worst
        places = scenarios, rows = np.nonzero(readings.excess > BROKEN_PU)
        parts.append([cases[chunk][scenarios], rows, readings.is_above[places], readings.excess[places]])
    columns = map(np.concatenate, zip(*parts, strict=True))
    broken = pd.DataFrame(dict(zip([*LIMIT_KEY, "excess_pu"], columns, strict=True)))
    return Screening(point, worst_pu, broken.sort_values("excess_pu", ascending=False, kind="stable"))
