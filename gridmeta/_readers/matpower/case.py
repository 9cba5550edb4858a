"""A MATPOWER case as named, checked tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Float
from ..._core.errors import InputError, listing

PQ, PV, REFERENCE, ISOLATED = 1, 2, 3, 4
# pandapower sizes an array by the largest bus number.
MAX_BUS_NUMBER = 100_000_000

# For each matrix: the columns it must have, and those that default to zero.
_COLUMNS = {
    "bus": ("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN", ""),
    "gen": ("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN", "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX"),
    "branch": ("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS", "ANGMIN ANGMAX"),
    "dcline": (
        "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
        "",
    ),
}
_UNUSED = {"BUS_AREA", "ZONE", "VM", "MBASE", "RATE_B", "RATE_C", "PT", "QF", "QT"}
_UNREPRESENTABLE = {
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
    """The matrices of a case. Each table's index is the row number in the file, from 1."""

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
        return buses.map(self.bus.set_index("BUS_I", drop=False)[column])


def checked_case(fields: dict[str, Any], source: str) -> Case:
    """Return the case that the fields of a `.m` or `.mat` file describe."""
    tables = {name: _table(fields, name, source) for name in _COLUMNS}
    _refuse_extensions(fields, source)
    tables["branch"]["BR_G"] = _conductances(fields, len(tables["branch"]), source)
    base_mva = _matrix(fields, "baseMVA", source)
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise InputError(f"{source}: mpc.baseMVA must be one positive number. Add `mpc.baseMVA = 100;`.")
    names = fields.get("bus_name")
    is_named = isinstance(names, list) and [type(name) for name in names] == [str] * len(tables["bus"])
    case = Case(
        source=source,
        base_mva=base_mva.item(),
        gencost=_matrix(fields, "gencost", source),
        dclinecost=_matrix(fields, "dclinecost", source),
        bus_names=names if is_named else None,
        **tables,
    )
    _check_numbers(case)
    _check_buses(case)
    _mark_in_service(case)
    _check_limits(case)
    return case


def _matrix(fields: dict[str, Any], name: str, source: str) -> Float:
    value = fields.get(name, np.empty((0, 0)))
    if isinstance(value, InputError):
        raise value
    if not isinstance(value, np.ndarray) or value.ndim != 2:
        raise InputError(f"{source}: mpc.{name} is not a matrix of real numbers. Check the file.")
    return value


def _table(fields: dict[str, Any], name: str, source: str) -> pd.DataFrame:
    needed, optional = (names.split() for names in _COLUMNS[name])
    matrix = _matrix(fields, name, source)
    if name != "dcline" and (name not in fields or (name != "branch" and not matrix.size)):
        raise InputError(f"{source} has no mpc.{name}. Check that it is a whole MATPOWER case.")
    if matrix.size and matrix.shape[1] < len(needed):
        raise InputError(
            f"{source}: mpc.{name} has {matrix.shape[1]} columns. It needs {len(needed)}: {' '.join(needed)}."
        )
    # In version 1, the columns after the needed ones hold results.
    is_old = str(np.squeeze(fields.get("version", "2"))) in ("1", "1.0")
    width = min(matrix.shape[1], len(needed if is_old else needed + optional))
    rows = len(matrix) if matrix.size else 0
    padded = np.zeros((rows, len(needed + optional)))
    padded[:, :width] = matrix[:rows, :width]
    return pd.DataFrame(padded, columns=needed + optional, index=pd.RangeIndex(1, rows + 1))


def _conductances(fields: dict[str, Any], count: int, source: str) -> Float:
    """pandapower's to_mpc keeps the transformers' iron losses in a field of its own."""
    values = _matrix(fields, "branch_g", source).ravel()
    if values.size not in (0, count):
        raise InputError(f"{source}: mpc.branch_g has {values.size} numbers. Give one for each branch.")
    return values if values.size else np.zeros(count)


def _refuse_extensions(fields: dict[str, Any], source: str) -> None:
    present = {name.partition(".")[0] for name, value in fields.items() if not _is_blank(value)}
    for meaning, names in _UNREPRESENTABLE.items():
        if found := sorted(present.intersection(names.split())):
            raise InputError(
                f"{source}: mpc.{found[0]} holds {meaning}, which gridmeta cannot carry over to a pandapower "
                "network. Remove the field to read the case without."
            )


def _is_blank(value: Any) -> bool:
    return not value.any() if isinstance(value, np.ndarray) else value in ([], {})


def _check_numbers(case: Case) -> None:
    for name in _COLUMNS:
        table = getattr(case, name)
        for column in (column for column in table if column not in _UNUSED):
            is_limit = "MIN" in column or "MAX" in column or column == "RATE_A"
            faulty = table[column].isna() if is_limit else ~(table[column].abs() < 1e100)
            case.refuse(name, faulty, f"{column} is NaN or infinite. Give a number.")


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
    bus["BUS_I"] = bus.BUS_I.astype(np.int64)
    # Per-unit results do not depend on the base voltage, but pandapower needs one.
    bus["BASE_KV"] = bus.BASE_KV.replace(0.0, 1.0)


def _mark_in_service(case: Case) -> None:
    """Add the column `on`. As in MATPOWER, what touches an isolated bus is off."""
    ends = {"gen": ["GEN_BUS"], "branch": ["F_BUS", "T_BUS"], "dcline": ["F_BUS", "T_BUS"]}
    for name, columns in ends.items():
        table = getattr(case, name)
        table["on"] = table["GEN_STATUS" if name == "gen" else "BR_STATUS"] > 0
        for column in columns:
            unknown = ~table[column].isin(case.bus.BUS_I)
            numbers = listing(f"{number:.10g}" for number in table[column][unknown].unique())
            case.refuse(name, unknown, f"bus {numbers} is not in mpc.bus. Add it, or mend {column}.")
            table[column] = table[column].astype(np.int64)
            table["on"] &= case.at_bus("BUS_TYPE", table[column]) != ISOLATED


def _check_limits(case: Case) -> None:
    branch = case.branch
    case.refuse("branch", ~branch.BR_STATUS.isin([0, 1]), "BR_STATUS must be 0 or 1.")
    case.refuse("branch", branch.TAP < 0, "TAP is negative. Give a positive ratio and a SHIFT of 180.")
    case.refuse("branch", branch.RATE_A < 0, "RATE_A is negative. Give the rating, or 0 for none.")
    case.refuse(
        "branch",
        branch.on & (branch.BR_R == 0) & (branch.BR_X == 0),
        "the impedance is zero. Give a small reactance, or merge the two buses.",
    )
    pairs = {"bus": "VM*", "gen": "PM* QM*", "branch": "ANGM*", "dcline": "PM* QM*F QM*T"}
    for name, patterns in pairs.items():
        table = getattr(case, name)
        for pattern in patterns.split():
            low, high = pattern.replace("*", "IN"), pattern.replace("*", "AX")
            faulty = (table[low] > table[high]) & table.get("on", True)
            case.refuse(name, faulty, f"{low} is above {high}. Swap or mend them.")
