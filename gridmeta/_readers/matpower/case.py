"""A MATPOWER case as named, checked tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from ..._core.errors import InputError, listing
from .columns import ISOLATED, LAYOUTS, PQ, PV, REFERENCE
from .versions import has_angle_columns, has_capability_columns, stated_version

# pandapower sizes an array by the largest bus number.
MAX_BUS_NUMBER = 100_000_000
# A number from here on counts as infinite: the product of a few would overflow.
MAX_MAGNITUDE = 1e100

# These columns may hold anything: no result depends on them, and a RATE_C that is no rating counts as none.
_UNCHECKED_COLUMNS = {"BUS_AREA", "ZONE", "VM", "MBASE", "RATE_B", "RATE_C", "PT", "QF", "QT"}
# For each matrix, its pairs of lower and upper limits.
_LIMIT_PAIRS = {
    "bus": [("VMIN", "VMAX")],
    "gen": [("PMIN", "PMAX"), ("QMIN", "QMAX")],
    "branch": [("ANGMIN", "ANGMAX")],
    "dcline": [("PMIN", "PMAX"), ("QMINF", "QMAXF"), ("QMINT", "QMAXT")],
}
# Fields that change a case's meaning and have no place in the network, by what they hold.
_UNSUPPORTED_FIELDS = {
    "extra linear constraints": "A",
    "extra costs": "N",
    "callbacks or nonlinear constraints": "userfcn user_constraints",
    "reserve requirements": "reserves",
    "interface flow limits": "if",
    "soft limits": "softlims",
    "storage units": "storage",
    "switches": "switch",
    "a DC grid": "busdc dcbus bus_dc convdc dcconv branchdc dcbranch branch_dc vsc",
    "FACTS devices": "svc tcsc ssc",
    "three-phase parts": "bus3p buslink",
    "asymmetric branches": "branch_r_asym branch_x_asym branch_g_asym branch_b_asym",
}


@dataclass(frozen=True)
class Case:
    """The matrices of a case.

    Attributes
    ----------
    source : str
        The file, for messages.
    bus, gen, branch, dcline : DataFrame
        The columns of `LAYOUTS`, indexed by the row number in the file, from 1. All but `bus` also have
        `in_service`, and `branch` has BR_G, the total shunt conductance in p.u.
    gencost, dclinecost : ndarray
        The cost rows as in the file; empty if there are none.
    bus_names : list of str or None
        One name for each bus, if the file has them.
    """

    source: str
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    gencost: Float
    dclinecost: Float
    bus_names: list[str] | None

    def refuse(self, matrix: str, faulty: pd.Series, fault: str) -> None:
        """Raise if any row is faulty, naming the rows."""
        if faulty.any():
            rows = "rows" if faulty.sum() > 1 else "row"
            raise InputError(f"{self.source}: mpc.{matrix}, {rows} {listing(faulty.index[faulty])}: {fault}")

    def at_bus(self, column: str, buses: pd.Series) -> pd.Series:
        """Return a column of the bus table, for each of the given bus numbers."""
        by_number = self.bus.set_index("BUS_I", drop=False)
        return buses.map(by_number[column])


def checked_case(fields: dict[str, Any], source: str) -> Case:
    """Return the case that the fields of a `.m` or `.mat` file describe."""
    matrices = {name: _required_matrix(fields, name, source) for name in LAYOUTS}
    version = stated_version(fields)
    has_optional_columns = {
        "gen": has_capability_columns(version, matrices["gen"], source),
        "branch": has_angle_columns(version, matrices["gen"], matrices["branch"], source),
    }
    tables = {name: _table(name, matrices[name], has_optional_columns.get(name, False)) for name in LAYOUTS}
    _refuse_unsupported_fields(fields, source)
    tables["branch"]["BR_G"] = _conductances(fields, len(tables["branch"]), source)
    case = Case(
        source=source,
        base_mva=_base_mva(fields, source),
        gencost=_matrix(fields, "gencost", source),
        dclinecost=_matrix(fields, "dclinecost", source),
        bus_names=_bus_names(fields, len(tables["bus"])),
        **tables,
    )
    _check_numbers(case)
    _check_buses(case)
    case.bus["BUS_I"] = case.bus.BUS_I.astype(np.int64)
    # Per-unit results do not depend on the base voltage, but pandapower needs one.
    case.bus["BASE_KV"] = case.bus.BASE_KV.replace(0.0, 1.0)

    _connect_to_buses(case, "gen", "GEN_STATUS", ["GEN_BUS"])
    _connect_to_buses(case, "branch", "BR_STATUS", ["F_BUS", "T_BUS"])
    _connect_to_buses(case, "dcline", "BR_STATUS", ["F_BUS", "T_BUS"])
    _check_branches(case)
    _check_limit_pairs(case)
    return case


# From fields to tables


def _matrix(fields: dict[str, Any], name: str, source: str) -> Float:
    """Return a field that must be a matrix. A missing one is empty."""
    value = fields.get(name, np.empty((0, 0)))
    if isinstance(value, InputError):  # the script could not work this field out
        raise value
    if not isinstance(value, np.ndarray) or value.ndim != 2:
        raise InputError(f"{source}: mpc.{name} is not a matrix of real numbers. Check the file.")
    return value


def _required_matrix(fields: dict[str, Any], name: str, source: str) -> Float:
    """Return one of the matrices of `LAYOUTS`, which must have its required columns."""
    required = LAYOUTS[name].required
    matrix = _matrix(fields, name, source)

    is_missing = name not in fields and name != "dcline"
    lacks_rows = name in ("bus", "gen") and not matrix.size
    if is_missing or lacks_rows:
        raise InputError(f"{source} has no mpc.{name}. Check that it is a whole MATPOWER case.")
    if matrix.size and matrix.shape[1] < len(required):
        raise InputError(
            f"{source}: mpc.{name} has {matrix.shape[1]} columns. "
            f"It needs {len(required)}: {' '.join(required)}."
        )
    return matrix


def _table(name: str, matrix: Float, has_optional_columns: bool) -> pd.DataFrame:
    """Return a matrix with named columns. Optional ones that it does not have are zero."""
    required = LAYOUTS[name].required
    columns = required + LAYOUTS[name].optional
    columns_to_read = columns if has_optional_columns else required
    width = min(matrix.shape[1], len(columns_to_read))
    row_count = len(matrix) if matrix.size else 0
    padded = np.zeros((row_count, len(columns)))
    padded[:, :width] = matrix[:row_count, :width]
    return pd.DataFrame(padded, columns=list(columns), index=pd.RangeIndex(1, row_count + 1))


def _conductances(fields: dict[str, Any], branch_count: int, source: str) -> Float:
    """Return the transformers' iron losses, which pandapower's to_mpc keeps in a field of its own."""
    values = _matrix(fields, "branch_g", source).ravel()
    if not values.size:
        return np.zeros(branch_count)
    if values.size != branch_count:
        raise InputError(f"{source}: mpc.branch_g has {values.size} numbers. Give one for each branch.")
    return values


def _base_mva(fields: dict[str, Any], source: str) -> float:
    matrix = _matrix(fields, "baseMVA", source)
    if matrix.size != 1 or not 0 < matrix.item() < np.inf:
        raise InputError(f"{source}: mpc.baseMVA must be one positive number. Add `mpc.baseMVA = 100;`.")
    return matrix.item()


def _bus_names(fields: dict[str, Any], bus_count: int) -> list[str] | None:
    names = fields.get("bus_name")
    if not isinstance(names, list) or len(names) != bus_count:
        return None
    return names if all(isinstance(name, str) for name in names) else None


def _refuse_unsupported_fields(fields: dict[str, Any], source: str) -> None:
    # A script's "if.map" belongs to the field "if".
    present = {name.partition(".")[0] for name, value in fields.items() if not _is_blank(value)}
    for meaning, names in _UNSUPPORTED_FIELDS.items():
        found = present.intersection(names.split())
        if found:
            raise InputError(
                f"{source}: mpc.{min(found)} holds {meaning}, which gridmeta cannot carry over to a "
                "pandapower network. Remove the field to read the case without."
            )


def _is_blank(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not value.any()
    return value in ([], {})


# Checking the tables


def _check_numbers(case: Case) -> None:
    """Refuse NaN everywhere, and infinity in all but limits."""
    for name in LAYOUTS:
        table = getattr(case, name)
        for column in table:
            if column in _UNCHECKED_COLUMNS:
                continue
            is_limit = "MIN" in column or "MAX" in column or column == "RATE_A"
            is_sound = table[column].notna() if is_limit else table[column].abs() < MAX_MAGNITUDE
            case.refuse(name, ~is_sound, f"{column} is NaN or infinite. Give a number.")


def _check_buses(case: Case) -> None:
    bus = case.bus
    case.refuse(
        "bus",
        (bus.BUS_I % 1 != 0) | ~bus.BUS_I.between(0, MAX_BUS_NUMBER),
        f"the bus number must be whole, from 0 to {MAX_BUS_NUMBER:,}. Renumber the buses.",
    )
    case.refuse("bus", bus.BUS_I.duplicated(keep=False), "the same bus number. Give each bus its own.")
    case.refuse("bus", ~bus.BUS_TYPE.isin([PQ, PV, REFERENCE, ISOLATED]), "BUS_TYPE must be 1, 2, 3 or 4.")
    case.refuse("bus", bus.BASE_KV < 0, "BASE_KV is negative. Give the voltage, or 0.")
    if not (bus.BUS_TYPE == REFERENCE).any():
        raise InputError(f"{case.source} has no slack bus. Set BUS_TYPE to 3 at a bus with a generator.")


def _connect_to_buses(case: Case, name: str, status_column: str, bus_columns: list[str]) -> None:
    """Check a table's bus numbers and make them integers, and add the column `in_service`.

    As in MATPOWER, what touches an isolated bus is out of service.
    """
    table = getattr(case, name)
    table["in_service"] = table[status_column] > 0
    for column in bus_columns:
        is_unknown = ~table[column].isin(case.bus.BUS_I)
        numbers = listing(f"{number:.10g}" for number in table[column][is_unknown].unique())
        case.refuse(name, is_unknown, f"bus {numbers} is not in mpc.bus. Add it, or mend {column}.")
        table[column] = table[column].astype(np.int64)
        table["in_service"] &= case.at_bus("BUS_TYPE", table[column]) != ISOLATED


def _check_branches(case: Case) -> None:
    branch = case.branch
    case.refuse("branch", ~branch.BR_STATUS.isin([0, 1]), "BR_STATUS must be 0 or 1.")
    case.refuse("branch", branch.TAP < 0, "TAP is negative. Give a positive ratio and a SHIFT of 180.")
    case.refuse("branch", branch.RATE_A < 0, "RATE_A is negative. Give the rating, or 0 for none.")
    case.refuse(
        "branch",
        branch.in_service & (branch.BR_R == 0) & (branch.BR_X == 0),
        "the impedance is zero. Give a small reactance, or merge the two buses.",
    )


def _check_limit_pairs(case: Case) -> None:
    """Refuse a lower limit above its upper one, at any bus and in any other row that is in service."""
    for name, pairs in _LIMIT_PAIRS.items():
        table = getattr(case, name)
        for lower, upper in pairs:
            is_crossed = (table[lower] > table[upper]) & table.get("in_service", True)
            case.refuse(name, is_crossed, f"{lower} is above {upper}. Swap or mend them.")
