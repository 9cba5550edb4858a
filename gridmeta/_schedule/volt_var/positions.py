"""Whole positions for the taps and shunts, near those of the relaxed optimum.

A candidate gives each of them a position in one step. Its value is the optimum of that step alone, at the
marginal costs that the whole horizon has shown. A small MILP then picks a candidate for each step, within the
limits on moves and at their price.
"""

import numpy as np

from ..._core.arrays import Float
from ..._core.stage import Stage
from ..._programs.highs import Effort, solve_linear
from ..._programs.linear import LinearBuilder
from ..._programs.solution import Status
from ..milp.setting_rules import add_move_rules
from .horizon import Horizon, HorizonPoint
from .step import SHARED

# A relaxed position this near to a whole one is that one.
_WHOLE = 1e-3
# Each of these is added to all relaxed positions before rounding down. One common threshold keeps parallel
# transformers together, and on average adds no moves.
_THRESHOLDS = (0.5, _WHOLE, 1 - _WHOLE, 0.25, 0.75)
# The nodes of the MILP. Unlike a time limit, this gives the same plan on every machine.
_NODES = 500
# The value of a candidate for which Ipopt found no optimum, above that of its step's best. It is also the most
# that any counts, in the horizon's unit of cost: ten thousand typical steps.
_HOPELESS = 1e6


class PositionChoice:
    """Chooses positions around `relaxed`, valued at the powers and prices of `around`."""

    def __init__(self, horizon: Horizon, stage: Stage, relaxed: HorizonPoint, around: HorizonPoint) -> None:
        site = horizon.site
        assert site.settings is not None
        self._horizon = horizon
        self._stage = stage
        self._settings = site.settings
        self._stepped = np.flatnonzero(site.settings.is_integer)
        self._relaxed = relaxed.settings
        self._around = around
        self._values: list[dict[tuple[float, ...], float]] = [{} for _ in range(site.step_count)]

    def choose(self) -> Float:
        """Return the positions, shape (steps, whole settings)."""
        relaxed = self._relaxed[:, self._stepped]
        below = np.floor(relaxed + _WHOLE)
        above = np.floor(relaxed + 1 - _WHOLE)
        nearest = self._settings.within_move_limits(self._relaxed)[:, self._stepped]
        if np.array_equal(below, above):
            return nearest

        self._prepare()
        for positions in (nearest, *(np.floor(relaxed + threshold) for threshold in _THRESHOLDS)):
            self._add_candidates(positions)
        chosen = self._cheapest(otherwise=nearest)
        if len(self._stepped) == 1:
            return chosen
        for k in range(len(self._stepped)):
            flipped = chosen.copy()
            flipped[:, k] = np.where(chosen[:, k] > below[:, k], below[:, k], above[:, k])
            self._add_candidates(flipped)
            chosen = self._cheapest(otherwise=chosen)
        return chosen

    def _prepare(self) -> None:
        """Set each step's objective and bounds.

        A device that depends on no other step has its own cost. Any other moves at its marginal cost, and pays
        for straying from its power: the site's dearest price, for a move over its whole range.
        """
        horizon = self._horizon
        site = horizon.site
        around = self._around
        devices = site.devices
        self._step = horizon.step_program(True)
        unit = self._step.shared_unit
        of_devices = slice(site.device_count)
        hours = site.steps.hours[:, None]

        is_on = around.plan.on > 0.5
        low_mw = np.where(is_on, site.steps.low_mw, 0.0)
        high_mw = np.where(is_on, site.steps.high_mw, 0.0)
        costs = site.device_costs
        has_lines = np.array([bool(curve.lines) for curve in costs], dtype=bool)
        is_alone = ~(
            devices.is_battery | devices.is_flexible | np.isfinite(devices.ramp_mw_per_h) | has_lines
        )
        straying = site.scale_eur_per_mwh / np.maximum(high_mw - low_mw, unit[of_devices] * _WHOLE)
        quadratic = np.where(is_alone, [curve.quadratic for curve in costs], straying)
        curvatures = np.zeros(around.shared.shape)
        curvatures[:, of_devices] = hours * quadratic * unit[of_devices] ** 2 / horizon.unit_eur

        prices = around.prices - 2 * curvatures * around.shared
        own_prices = hours * [curve.linear for curve in costs] * unit[of_devices] / horizon.unit_eur
        prices[:, of_devices] = np.where(is_alone, own_prices - around.prices[:, -1:], prices[:, of_devices])
        prices[:, site.device_count : -1] = 0.0
        self._parameters = self._step.parameters(prices, curvatures, horizon.penalty_per_pu[:, None])

        # A reactive power that linear rules tie to its device, and a position whose moves count, stay as they are.
        settings = self._settings
        is_tied = np.isfinite(settings.q_mvar_per_mw) | np.isin(
            np.arange(len(settings)), list(settings.curves)
        )
        is_off = ~np.column_stack([is_on, np.ones(site.step_count, dtype=bool)])[:, settings.device]
        stays = is_tied | settings.counts_moves | is_off
        unbounded = np.full(site.step_count, np.inf)
        self._low = (
            np.column_stack([low_mw, np.where(stays, around.settings, settings.low), -unbounded]) / unit
        )
        self._high = (
            np.column_stack([high_mw, np.where(stays, around.settings, settings.high), unbounded]) / unit
        )

    def _add_candidates(self, positions: Float) -> None:
        """Find the value of these positions in each step in which it is not known yet."""
        around = self._around
        step_program = self._step
        shared = step_program.program.variables[SHARED]
        stepped = shared[self._horizon.site.device_count + self._stepped]
        is_new = [
            tuple(row) not in known for row, known in zip(positions.tolist(), self._values, strict=True)
        ]
        if not any(is_new):
            return
        settings = around.settings.copy()
        settings[:, self._stepped] = positions
        starts = step_program.starts(around.plan.p_mw, settings, around.plan.loss_mw)
        for step in np.flatnonzero(is_new):
            self._stage.report()
            bounds = step_program.program.bounds.copy()
            bounds.low[shared] = self._low[step]
            bounds.high[shared] = self._high[step]
            bounds.low[stepped] = bounds.high[stepped] = positions[step]
            solution = step_program.ipopt.solve(
                starts[step], parameters=self._parameters[step], bounds=bounds
            )
            self._horizon.iterations += solution.work
            value = solution.objective if solution.status is Status.OPTIMAL else np.inf
            self._values[step][tuple(positions[step].tolist())] = value

    def _cheapest(self, otherwise: Float) -> Float:
        """Return the cheapest sequence of known candidates."""
        step_count = len(self._values)
        shape = (step_count, max(map(len, self._values)))
        exists = np.zeros(shape, dtype=bool)
        values = np.full(shape, np.inf)
        candidates = np.zeros((*shape, len(self._stepped)))
        for step, known in enumerate(self._values):
            exists[step, : len(known)] = True
            values[step, : len(known)] = list(known.values())
            candidates[step, : len(known)] = list(known)
        regrets = np.fmin(values - values.min(axis=1, keepdims=True), _HOPELESS)

        linear = LinearBuilder()
        is_picked = linear.add_variables("is picked", shape, low=0, high=exists, cost=regrets, integer=True)
        linear.add_rows("one candidate", [(1, is_picked)], low=1, high=1)
        for k, number in enumerate(self._stepped.tolist()):
            if self._settings.counts_moves[number]:
                move_cost = self._settings.move_eur[number] / self._horizon.unit_eur
                moves = linear.add_variables("moves", step_count, low=0, cost=move_cost)
                add_move_rules(linear, self._settings, number, (candidates[:, :, k], is_picked), moves)
        solution = solve_linear(
            linear.build().program, Effort(nodes=_NODES, seconds=self._stage.seconds_left)
        )
        if solution.x is None:
            return otherwise
        return np.asarray(candidates[np.arange(step_count), solution.x[is_picked].argmax(axis=1)])
