"""The capability curves of a dispatch, each over the range that its element's P can take."""

from collections.abc import Iterator

import numpy as np

from .._grid.network.elements import flags, label
from .._grid.operation.capability import CURVE_TABLES, CurveLimit, curve_limits, read_curves
from .._grid.operation.constraints import reactive_margin_pu
from .._grid.operation.controls import Control, Controls
from .._grid.operation.costs import Power
from .._grid.operation.limit_groups import stated_range
from .._grid.powerflow.input_map import present_values


def dispatch_curve_limits(controls: Controls) -> Iterator[CurveLimit]:
    """Yield the limits of the live gens, and of the controllable sgens."""
    grid = controls.grid
    net = grid.net
    position_of = {control: position for position, control in enumerate(controls.each)}
    margin_mvar = reactive_margin_pu(grid) * grid.base_mva
    for table in CURVE_TABLES:
        key = f"{table}.p_mw"
        nodes = grid.nodes_of(table)
        for row, curve in read_curves(net, table).items():
            position = position_of.get(Control(key, row))
            if position is not None:
                low_mw = controls.low[position]
                high_mw = controls.high[position]
            elif table == "sgen" or nodes[row] < 0:
                continue
            elif flags(net, table, "slack")[row]:
                stated = stated_range(net, table, "p_mw")
                low_mw = stated.low[row]
                high_mw = stated.high[row]
            else:
                low_mw = high_mw = present_values(grid, key, np.array([row]))[0]
            # An sgen's Q is clipped rather than pinned, which moves no voltage.
            margin = margin_mvar[nodes[row]] if table == "gen" else 0.0
            active = Power(table, row, "p_mw")
            yield from curve_limits(label(net, table, row), active, curve, low_mw, high_mw, margin)
