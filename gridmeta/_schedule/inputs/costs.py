"""Which of a net's costs a schedule takes: those of active power, if they are convex."""

from ..._core.errors import InputError
from ..._grid.network.elements import Net, label
from ..._grid.operation.cost_tables import read_cost_curves
from ..._grid.operation.costs import CostCurve, Power
from ..._grid.operation.set_points import INJECTION_SIGN
from ..site import Element


class ElementCosts:
    """The cost of each element's power into the network. `notes` names the costs that are left out."""

    def __init__(self, net: Net) -> None:
        self._net = net
        self._curves = read_cost_curves(net)
        self.notes = [
            f"{label(net, power.table, power.row)}: the cost of {power.column} is left out of a schedule."
            for power in self._curves
            if power.column != "p_mw" or power.table not in INJECTION_SIGN
        ]

    def has(self, element: Element) -> bool:
        """Tell whether the net prices the element's active power."""
        return Power(element.table, element.row, "p_mw") in self._curves

    def of(self, element: Element) -> CostCurve:
        """Return an element's cost in lines, or refuse one that a linear program cannot hold."""
        curve = self._curves.get(Power(element.table, element.row, "p_mw"), CostCurve())
        name = element.label(self._net)
        if curve.valve is not None:
            remedy = "Clear valve_eur, or use dispatch."
            raise InputError(f"{name}: schedule does not model valve points. {remedy}")
        if curve.fuels is not None:
            remedy = "Keep one row of poly_cost, without from_p_mw and to_p_mw, or use dispatch."
            raise InputError(f"{name}: schedule does not model several fuels. {remedy}")
        if not curve.is_convex:
            raise InputError(
                f"{name}: the cost of a further MW falls with the power, and schedule needs it to stay or rise. "
                "Put the cost of idling in cp0_eur, or give an ext_grid buying and selling prices."
            )
        curve = curve.in_lines()
        return curve.flipped() if INJECTION_SIGN[element.table] < 0 else curve
