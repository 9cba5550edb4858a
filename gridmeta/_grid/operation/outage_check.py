"""The verdict on each outage of a solved net: by runpp on a small net, and on a large one for the tightest."""

from typing import NamedTuple

import numpy as np
import pandapower
import pandas as pd

from ..._core.arrays import Float
from ..._core.clock import is_late
from ..._core.errors import InputError
from ..network.elements import Net, bus_rows
from ..network.model import Grid
from .check import LimitCheck
from .emergency import emergency_net, shares_by_weights
from .limits import DIVERGED, TOLERANCE_PU, Violation
from .outages import Outage
from .runpp import solve_somehow
from .set_points import write_rows
from .solved_tables import is_live, result_column

# runpp confirms all outages if their number times that of the buses is at most this: some seconds of work.
_MOST_CONFIRMED_BUSES = 25_000
# Otherwise it confirms this many of the secure ones that are nearest to a limit, and of the others the worst.
_TIGHTEST = 20
_WORST = 5
# runpp's check names the limits that come this near to the screen's nearest. Naming all would be slow.
_NAMED_WITHIN_PU = 1e-3
_CONSUMERS = ("load", "motor", "ward", "xward", "asymmetric_load")


class OutageVerdict(NamedTuple):
    """How one outage leaves a net."""

    outage: Outage
    limit: Violation | None  # the most broken one, or else the nearest
    cut_off_mw: float
    is_confirmed: bool  # by runpp

    @property
    def excess_pu(self) -> float:
        return -np.inf if self.limit is None else self.limit.violation

    @property
    def is_secure(self) -> bool:
        return self.excess_pu <= TOLERANCE_PU and self.cut_off_mw == 0


def judge_outages(
    solved: Net,
    grid: Grid,
    outages: list[Outage],
    screened: list[Violation | None],
    only_tightest: bool = False,
) -> list[OutageVerdict]:
    """Return the verdicts: the required outages that fail, the others that are only listed, and the secure ones.

    Within each of these, the worst come first. `screened` has what the batched power flow found for each outage.
    Where runpp solves an outage too, its word replaces that. With `only_tightest`, a small net is treated like
    a large one. Once the time is up, runpp goes on only while it may still confirm that all are secure.
    """
    consumed_mw = _consumed_mw(solved)
    verdicts = [
        OutageVerdict(outage, limit, float(consumed_mw[outage.cut_off].sum()), is_confirmed=False)
        for outage, limit in zip(outages, screened, strict=True)
    ]
    runs = _OutageRuns(solved, grid)
    is_small = len(verdicts) * len(solved.bus) <= _MOST_CONFIRMED_BUSES
    for position in range(len(verdicts)) if is_small and not only_tightest else _tightest(verdicts):
        if is_late() and failures(verdicts):
            break
        verdict = verdicts[position]
        limit = runs.nearest_limit(verdict.outage, verdict.excess_pu)
        verdicts[position] = verdict._replace(limit=limit, is_confirmed=True)

    def order(verdict: OutageVerdict) -> tuple[int, float, float]:
        group = 1 if not verdict.outage.is_required else 2 if verdict.is_secure else 0
        return group, -verdict.cut_off_mw, -verdict.excess_pu

    return sorted(verdicts, key=order)


def failures(verdicts: list[OutageVerdict]) -> list[OutageVerdict]:
    """Return the required outages that are not secure."""
    return [verdict for verdict in verdicts if verdict.outage.is_required and not verdict.is_secure]


def outage_table(net: Net, verdicts: list[OutageVerdict]) -> pd.DataFrame:
    """Return a row for each verdict."""
    no_limit = Violation("", np.nan, np.nan, np.nan)
    limits = [verdict.limit or no_limit for verdict in verdicts]
    outages = [verdict.outage for verdict in verdicts]
    return pd.DataFrame(
        {
            "outage": [outage.name for outage in outages],
            "secure": [verdict.is_secure for verdict in verdicts],
            "constraint": [limit.constraint for limit in limits],
            "value": [limit.value for limit in limits],
            "limit": [limit.limit for limit in limits],
            "violation": [limit.violation for limit in limits],
            "cut_off_mw": [verdict.cut_off_mw for verdict in verdicts],
            "required": [outage.is_required for outage in outages],
            "runpp": [verdict.is_confirmed for verdict in verdicts],
            "table": [outage.table for outage in outages],
            "element": [net[outage.table].index[outage.row] for outage in outages],
        }
    )


def _consumed_mw(solved: Net) -> Float:
    """Return what the consumers at each bus draw. One that feeds in does not count against the others."""
    consumed_mw = np.zeros(len(solved.bus))
    for table in _CONSUMERS:
        if len(solved[table]):
            np.add.at(
                consumed_mw, bus_rows(solved, table), np.fmax(result_column(solved, table, "p_mw"), 0.0)
            )
    return consumed_mw


def _tightest(verdicts: list[OutageVerdict]) -> list[int]:
    """Return the positions of the required outages that hold most narrowly, and of the worst that do not."""
    required = [position for position, verdict in enumerate(verdicts) if verdict.outage.is_required]
    worst_first = sorted(required, key=lambda position: -verdicts[position].excess_pu)
    holding = [position for position in worst_first if verdicts[position].excess_pu <= TOLERANCE_PU]
    broken = [position for position in worst_first if verdicts[position].excess_pu > TOLERANCE_PU]
    return holding[:_TIGHTEST] + broken[:_WORST]


class _OutageRuns:
    """Runs runpp on one copy of a solved net, with one element after another out of service."""

    def __init__(self, solved: Net, grid: Grid) -> None:
        self._net = emergency_net(solved)
        self._grid = grid
        self._ext_grid_mw = np.zeros(len(solved.ext_grid))
        if shares_by_weights(solved):
            self._set_present_powers(solved)

    def _set_present_powers(self, solved: Net) -> None:
        """Let the weights share only the change. An ext_grid has no set power, so an sgen beside it gives that."""
        net = self._net
        gens = np.flatnonzero(is_live(solved, "gen"))
        write_rows(net, "gen.p_mw", gens, result_column(solved, "gen", "p_mw")[gens])
        self._ext_grid_mw = np.where(
            is_live(solved, "ext_grid"), result_column(solved, "ext_grid", "p_mw"), 0.0
        )
        for bus, p_mw in zip(net.ext_grid["bus"], self._ext_grid_mw, strict=True):
            pandapower.create_sgen(net, bus, p_mw)

    def nearest_limit(self, outage: Outage, expected_pu: float) -> Violation | None:
        """Return the most broken limit, or else the nearest, given about how near that is."""
        net = self._net
        elements = net[outage.table]
        elements.at[elements.index[outage.row], "in_service"] = False
        limit: Violation | None = DIVERGED
        if self._converges():
            net.res_ext_grid["p_mw"] += pd.Series(self._ext_grid_mw, net.ext_grid.index)
            _, limits = LimitCheck(net, after_outage=True).judge(min(expected_pu, 0.0) - _NAMED_WITHIN_PU)
            limit = max(limits, key=lambda row: row.violation, default=None)
        net[outage.table].at[elements.index[outage.row], "in_service"] = True
        return limit

    def _converges(self) -> bool:
        try:
            return solve_somehow(self._net, self._grid)
        except InputError:  # as for a distributed slack that has lost all its weights
            return False
