"""The columns of MATPOWER's matrices, under MATPOWER's own names and in the order of the file."""

from typing import NamedTuple

# The values of BUS_TYPE.
PQ = 1
PV = 2
REFERENCE = 3
ISOLATED = 4

# The values of a cost row's MODEL.
PIECEWISE_LINEAR = 1
POLYNOMIAL = 2

# A generator's power is what it feeds in. For each pandapower table, the sign of its own powers in those terms.
FED_IN_SIGN = {"ext_grid": 1, "gen": 1, "xward": 1, "sgen": 1, "load": -1, "storage": -1}


class Layout(NamedTuple):
    """The columns of a matrix that gridmeta reads. Any that follow them are ignored."""

    required: tuple[str, ...]
    optional: tuple[str, ...] = ()  # zero if the file leaves them out


_BUS = Layout(
    required=(
        "BUS_I",  # the bus number
        "BUS_TYPE",
        "PD",  # the load, in MW and Mvar
        "QD",
        "GS",  # the shunt at 1 p.u.: MW drawn, and Mvar fed in
        "BS",
        "BUS_AREA",
        "VM",  # the voltage, in p.u. and degrees
        "VA",
        "BASE_KV",
        "ZONE",
        "VMAX",  # p.u.
        "VMIN",
    )
)
_GEN = Layout(
    required=(
        "GEN_BUS",
        "PG",  # the output, in MW and Mvar
        "QG",
        "QMAX",
        "QMIN",
        "VG",  # the voltage set point, in p.u.
        "MBASE",  # the machine's own base power
        "GEN_STATUS",  # in service if above 0
        "PMAX",
        "PMIN",
    ),
    # The capability curve: two active powers, and the range of reactive power at each.
    optional=("PC1", "PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX"),
)
_BRANCH = Layout(
    required=(
        "F_BUS",  # the from and to ends
        "T_BUS",
        "BR_R",  # the series impedance and the total charging susceptance, in p.u.
        "BR_X",
        "BR_B",
        "RATE_A",  # the lasting, short-term and emergency ratings in MVA; 0 for none
        "RATE_B",
        "RATE_C",
        "TAP",  # the ratio at the from end; 0 for a line
        "SHIFT",  # degrees
        "BR_STATUS",
    ),
    # The limits on the from end's angle less the to end's, in degrees.
    optional=("ANGMIN", "ANGMAX"),
)
_DCLINE = Layout(
    required=(
        "F_BUS",
        "T_BUS",
        "BR_STATUS",
        "PF",  # the power at the from and to ends, in MW and Mvar
        "PT",
        "QF",
        "QT",
        "VF",  # the voltage set points, in p.u.
        "VT",
        "PMIN",  # the limits on PF, QF and QT
        "PMAX",
        "QMINF",
        "QMAXF",
        "QMINT",
        "QMAXT",
        "LOSS0",  # the loss is LOSS0 + LOSS1 PF
        "LOSS1",
    )
)
LAYOUTS = {"bus": _BUS, "gen": _GEN, "branch": _BRANCH, "dcline": _DCLINE}

# A cost row starts with these. NCOST coefficients follow, highest power first, or NCOST points (MW, cost).
COST_HEAD = ("MODEL", "STARTUP", "SHUTDOWN", "NCOST")

# Further columns, which a script may name but gridmeta does not read.
_BUS_RESULTS = ("LAM_P", "LAM_Q", "MU_VMAX", "MU_VMIN")
_GEN_RAMPS = ("RAMP_AGC", "RAMP_10", "RAMP_30", "RAMP_Q", "APF")
_GEN_RESULTS = ("MU_PMAX", "MU_PMIN", "MU_QMAX", "MU_QMIN")
_FLOW_RESULTS = ("PF", "QF", "PT", "QT", "MU_SF", "MU_ST")
_ANGLE_RESULTS = ("MU_ANGMIN", "MU_ANGMAX")


def _numbered(names: tuple[str, ...], first: int) -> dict[str, int]:
    return {name: number for number, name in enumerate(names, start=first)}


# The constants that MATPOWER's idx_* functions return, in the order in which they return them. That is
# not always the order of the columns, whose numbers count from 1.
INDEX_FUNCTIONS = {
    "idx_bus": {
        "PQ": PQ,
        "PV": PV,
        "REF": REFERENCE,
        "NONE": ISOLATED,
        **_numbered(_BUS.required + _BUS_RESULTS, first=1),
    },
    "idx_brch": {
        **_numbered(_BRANCH.required, first=1),
        **_numbered(_FLOW_RESULTS, first=14),
        **_numbered(_BRANCH.optional, first=12),
        **_numbered(_ANGLE_RESULTS, first=20),
    },
    "idx_gen": {
        **_numbered(_GEN.required, first=1),
        **_numbered(_GEN_RESULTS, first=22),
        **_numbered(_GEN.optional + _GEN_RAMPS, first=11),
    },
    "idx_cost": {
        "PW_LINEAR": PIECEWISE_LINEAR,
        "POLYNOMIAL": POLYNOMIAL,
        **_numbered((*COST_HEAD, "COST"), first=1),
    },
}
