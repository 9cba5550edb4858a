"""A checked dispatch as papers print it: the controls by name and in their units, and what follows from them."""

from .._core.result import Result
from .._grid.network.elements import Net, bus_rows, flags, label, numbers, words
from .._grid.operation.solved_tables import result_column
from .objective import FIGURE_OF_TERM
from .opf import OptimalPowerFlow


def printed_settings(opf: OptimalPowerFlow, result: Result) -> dict[str, float]:
    """Return the controls, the slacks' powers and the objectives; the first alone if runpp diverged."""
    net = opf.grid.net
    settings = {}
    for control, value in zip(opf.controls.each, result.x.tolist(), strict=True):
        column = control.column
        if column == "tap_pos":
            column, value = _tap_setting(net, control.table, control.row, value)
        elif column == "step" and not flags(net, "shunt", "step_dependency_table")[control.row]:
            column, value = "supplied_mvar", -numbers(net, "shunt", "q_mvar")[control.row] * value + 0.0
        owner = label(net, control.table, control.row)
        if control.table == "shunt" and not words(net, "shunt", "name")[control.row]:  # papers name its bus
            owner += f" at {label(net, 'bus', bus_rows(net, 'shunt')[control.row])}"
        settings[f"{owner} {column}"] = float(value)
    if "generation" not in result.details:
        return settings

    machines = opf.grid.machines
    for table, row in zip(machines.table[machines.is_slack], machines.row[machines.is_slack], strict=True):
        for column in ("p_mw", "q_mvar"):
            power = result_column(result.net, table, column)[row]
            settings[f"slack: {label(net, table, row)} {column}"] = float(power)
    return settings | {
        name: result.figures[name] for name in FIGURE_OF_TERM.values() if name in result.figures
    }


def _tap_setting(net: Net, table: str, row: int, position: float) -> tuple[str, float]:
    """Return a tap as the factor on its side's rated voltage, or as an angle; as it is if it follows a table."""
    steps = position - numbers(net, table, "tap_neutral", 0.0)[row]
    percent = numbers(net, table, "tap_step_percent", 0.0)[row]
    degree = numbers(net, table, "tap_step_degree", 0.0)[row]
    if not flags(net, table, "tap_dependency_table")[row]:
        is_shifter = words(net, table, "tap_changer_type")[row] == "Ideal"
        if is_shifter and degree:
            return "shift_degree", steps * degree
        if not is_shifter and not degree:
            return "ratio", 1 + steps * percent / 100
    return "tap_pos", position
