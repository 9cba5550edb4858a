"""A schedule's result as people read it: by name, with supply positive, and in a fitting unit.

The summary and the chart both start from this. It needs only what every saved schedule holds.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .arrays import Float

# How the notes on a plan's imbalance begin.
SHORTAGE = "Demand is not met"
SURPLUS = "Surplus power has nowhere to go"
# The tables whose own power is positive when it is drawn.
_DRAWING_TABLES = ("storage", "load")
# A grid that never gives or takes more than this is not used: the tolerance of a schedule's balance.
_NO_POWER_MW = 1e-6
# How the type or the name of an sgen shows that it is a plant of each kind.
PLANT_KINDS = {
    "pv": re.compile(r"pv|solar|photovolt", re.IGNORECASE),
    "wind": re.compile(r"wind|(?<![a-z])(wp|wt|wtg|wka|wea)(?![a-z])", re.IGNORECASE),
}
# The kinds of supply, in the order in which they are shown, and what all of one kind are called.
KIND_NAMES = {
    "pv": "PV",
    "wind": "wind",
    "renewable": "other renewables",
    "unit": "generators",
    "storage": "batteries",
    "load": "flexible loads",
    "ext_grid": "grid",
}
# More elements than this are shown by kind: a table would lose its columns, and a chart's colours would repeat.
MOST_SHOWN_SINGLY = 12
_POSITION_COLUMNS = (".tap_pos", ".step")


class PowerUnit(NamedTuple):
    """The units of power and energy in which a site is shown."""

    power: str
    energy: str
    per_mw: float
    decimals: int


KILO = PowerUnit("kW", "kWh", per_mw=1e3, decimals=2)
MEGA = PowerUnit("MW", "MWh", per_mw=1.0, decimals=3)


class Supply(NamedTuple):
    """An element other than a fixed load. Arrays have the shape (steps,), and are None if they do not apply."""

    key: str  # such as "sgen.2"
    name: str
    kind: str  # a key of KIND_NAMES
    p_mw: Float  # negative while it draws
    soc_percent: Float | None
    curtailed_mw: Float | None

    @property
    def table(self) -> str:
        return self.key.partition(".")[0]

    @property
    def is_unused_grid(self) -> bool:
        """Whether this is a grid without any exchange, such as an island's."""
        return self.table == "ext_grid" and bool(np.abs(self.p_mw).max() <= _NO_POWER_MW)


class SupplyGroup(NamedTuple):
    """All supplies of one kind. What some give and others draw is kept apart, shape (steps,)."""

    kind: str
    members: list[Supply]
    supplied_mw: Float
    drawn_mw: Float  # negative


def plant_kinds(sgen_type: str, name: str) -> list[str]:
    """Return the keys of PLANT_KINDS that an sgen's type shows, or if it shows none, its name."""
    by_type = [kind for kind, pattern in PLANT_KINDS.items() if pattern.search(sgen_type)]
    return by_type or [kind for kind, pattern in PLANT_KINDS.items() if pattern.search(name)]


def is_schedule(table: pd.DataFrame, details: dict[str, pd.DataFrame]) -> bool:
    """Tell whether these fields of a Result are those of a schedule."""
    return "cost_eur" in table and "plan" in details and "elements" in details


class PlanView:
    """The powers of a schedule's result, shape (steps,). In each step they add up to the load and the losses.

    Parameters
    ----------
    table, details, net
        The fields of the Result.

    Attributes
    ----------
    index : pandas.Index
    unit : PowerUnit
    supplies : list of Supply
        The slack's is only what it really gives or takes.
    load_mw : ndarray
        The demand of the fixed loads, served or not.
    unserved_mw, surplus_mw, curtailed_mw : ndarray
        The surplus is negative.
    network : dict of str to ndarray
        The columns min_vm_pu, max_vm_pu and max_loading_percent; empty on one bus.
    positions : dict of str to ndarray
        Those of the taps and shunts that the plan decides, by a name such as "trafo 0".
    """

    def __init__(self, table: pd.DataFrame, details: dict[str, pd.DataFrame], net: Any) -> None:
        def column(title: str) -> Float | None:
            return table[title].to_numpy(float) if title in table else None

        elements = details["elements"]
        keys = list(elements["element"])
        self.index = table.index
        self.unit = KILO if "load_kw" in details["plan"] else MEGA
        slack_key = _slack_key(table, keys, net)

        imbalance_mw = (
            table["unserved_mw"].to_numpy(float) if "unserved_mw" in table else np.zeros(len(table))
        )
        self.unserved_mw: Float = imbalance_mw.clip(min=0)
        self.surplus_mw: Float = imbalance_mw.clip(max=0)
        self.curtailed_mw: Float = table.filter(like=".curtailed_mw").to_numpy(float).sum(axis=1)

        loads = [title for title in table if title.startswith("load.") and title.endswith(".p_mw")]
        fixed_loads = [title for title in loads if title.removesuffix(".p_mw") not in keys]
        self.load_mw: Float = table[fixed_loads].to_numpy(float).sum(axis=1) + shed_mw(table)

        plants = _plants(net)
        self.supplies: list[Supply] = []
        for key, name in zip(keys, elements["name"], strict=True):
            p_mw = table[f"{key}.p_mw"].to_numpy(float)
            if key.startswith(_DRAWING_TABLES):
                p_mw = -p_mw
            if key == slack_key:
                p_mw = p_mw - (imbalance_mw - shed_mw(table))
            soc_percent = column(f"{key}.soc_percent")
            curtailed_mw = column(f"{key}.curtailed_mw")
            kind = _kind(key, str(name), plants, is_curtailable=curtailed_mw is not None)
            self.supplies.append(Supply(key, str(name), kind, p_mw, soc_percent, curtailed_mw))

        of_network = [title for title in ("min_vm_pu", "max_vm_pu", "max_loading_percent") if title in table]
        self.network: dict[str, Float] = {title: table[title].to_numpy(float) for title in of_network}
        self.positions: dict[str, Float] = {
            " ".join(title.split(".")[:2]): table[title].to_numpy(float)
            for title in table
            if title.endswith(_POSITION_COLUMNS)
        }

    @property
    def is_grouped(self) -> bool:
        """Whether there are so many supplies that they are shown by kind."""
        return sum(not supply.is_unused_grid for supply in self.supplies) > MOST_SHOWN_SINGLY

    @property
    def shows_network(self) -> bool:
        """Whether this is a whole feeder or moves its taps, so that the network's state is shown with the plan."""
        return bool(self.network) and (self.is_grouped or bool(self.positions))

    def groups(self) -> list[SupplyGroup]:
        """Return the kinds that occur, in order."""
        groups = []
        for kind in KIND_NAMES:
            members = [one for one in self.supplies if one.kind == kind and not one.is_unused_grid]
            if members:
                p_mw = np.array([member.p_mw for member in members])
                groups.append(
                    SupplyGroup(kind, members, p_mw.clip(min=0).sum(axis=0), p_mw.clip(max=0).sum(axis=0))
                )
        return groups


def _plants(net: Any) -> dict[str, list[str]]:
    """Return the plant kinds of each sgen, by its key and by the rule that gave it its forecast."""
    if net is None:
        return {}
    sgens = net.sgen.reindex(columns=["type", "name", "committable"]).astype(object)
    return {
        f"sgen.{index}": [] if committable else plant_kinds(str(sgen_type), str(name))
        for index, sgen_type, name, committable in sgens.where(sgens.notna(), "").itertuples()
    }


def _kind(key: str, name: str, plants: dict[str, list[str]], is_curtailable: bool) -> str:
    """Return an element's kind. For a generator of which the net says nothing, its name decides."""
    table = key.partition(".")[0]
    if table not in ("gen", "sgen"):
        return table
    kinds = plants[key][::-1] if key in plants else plant_kinds("", name)
    if kinds:
        return kinds[0]
    return "renewable" if is_curtailable else "unit"


def shed_mw(table: pd.DataFrame) -> Float:
    """Return the unserved power that loads have shed at its price. Their p_mw and the slack's leave it out."""
    if "unserved_mw" not in table:
        return np.zeros(len(table))
    return table.filter(like=".shed_mw").to_numpy(float).sum(axis=1)


def _slack_key(table: pd.DataFrame, keys: list[str], net: Any) -> str | None:
    """Return the ext_grid that has the prices, or else the slack gen."""
    slacks = [key for key in keys if f"{key}.buy_eur_per_mwh" in table]
    gens = [key for key in keys if key.startswith("gen.")]
    if net is not None:
        slack_gens = {f"gen.{index}" for index in net.gen.index[net.gen["slack"].astype(bool)]}
        slacks += [key for key in gens if key in slack_gens]
    elif len(gens) == 1:
        slacks += gens
    return slacks[0] if slacks else None


def money(value: float, currency: str) -> str:
    """Write a sum with its currency, to the cent: "1,234.50 EUR"."""
    return f"{value:z,.2f} {currency}"


def amount(value: float) -> str:
    """Write a power, an energy or a price to about four digits, without an exponent: "1,235" or "0.062"."""
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return np.format_float_positional(round(value, 6) + 0.0, precision=4, fractional=False, trim="-")
