"""All steps in one nonlinear program: the MILP's linear rules, with an AC block in place of each step's planes."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._core.arrays import Float, Int
from ..._programs.ipopt import Ipopt
from ..._programs.linear import LinearProgram
from ..._programs.presolve import without_trivial_rows
from ..._programs.repeated import RepeatedProgram
from ..._programs.solution import Status
from ..constraints import violation_weights
from ..milp.builder import ModelPlan, Variant, unit_of_power_mw
from ..milp.model import Model
from ..milp.tangents import Tangents
from ..site import Site
from .step import SHARED, StepProgram

# Ipopt counts cost in this fraction of one step's typical amount.
_UNITS_PER_STEP = 100
# A MWh of violation costs this many times the site's dearest energy. With less, breaking a limit that the
# devices hardly affect would pay; with far more, Ipopt would lose the cost in the rounding.
_PENALTY = 100.0
# The preference among equally cheap plans joins the cost with this weight. An interior-point method would
# otherwise end in the middle of a tie, with batteries that charge and discharge at once.
_PREFERENCE = 1e-5
# Ipopt ends a little inside the bounds. A scaled variable that is nearer than this to one, or to 0, is put there.
_SNAP = 2e-7


class HorizonPoint(NamedTuple):
    """Where Ipopt has ended. The last two have a row for each step, and a column for each shared variable."""

    status: Status
    plan: ModelPlan
    settings: Float
    cost_eur: float  # without penalties
    is_elastic: bool
    shared: Float  # scaled, as in `StepProgram`
    prices: Float  # the marginal cost of each outside the network, scaled; 0 unless Ipopt found an optimum


class Horizon:
    """Builds and solves the program of a site, for any choice of the integers.

    Attributes
    ----------
    unit_eur : float
        What 1 of the objectives is.
    penalty_per_pu : ndarray of shape (steps,)
        The scaled cost of breaking a limit of the network.
    iterations : int
        Ipopt's work so far.
    """

    def __init__(self, site: Site) -> None:
        self.site = site
        self.unit_eur = site.scale_mw * site.scale_eur_per_mwh * site.steps.hours.mean() / _UNITS_PER_STEP
        self._unit_per_mwh = site.scale_eur_per_mwh / self.unit_eur
        self.penalty_per_pu = _PENALTY * self._unit_per_mwh * violation_weights(site).network_limits
        self.iterations = 0
        self.step_program = cache(lambda elastic: StepProgram(site, unit_of_power_mw(site), elastic))

    def solve(
        self, variant: Variant, start: tuple[ModelPlan, Float], positions: Float | None, seconds: float
    ) -> HorizonPoint | None:
        """Run Ipopt from a plan and its settings. Return None if the linear rules plainly cannot be kept.

        The integers that the variant leaves open are relaxed, and so are the taps and shunts without `positions`.
        """
        site = self.site
        assert site.settings is not None
        step = self.step_program(variant.elastic)
        model = Model(site, Tangents.none(site), variant, with_settings=True)
        shared = self._shared_positions(model)
        linear = model.program._replace(low=model.program.low.copy(), high=model.program.high.copy())
        if positions is not None:
            stepped = model.variables["settings"].reshape(site.step_count, -1)[:, site.settings.is_integer]
            linear.low[stepped] = linear.high[stepped] = positions
        presolved = without_trivial_rows(linear)
        if presolved is None:
            return None

        program = self._program(model, presolved, step, shared)
        plan, settings = start
        x = np.clip(0.0, program.linear.low, program.linear.high)
        # Batteries start at rest. In a good plan they are at their limits, from where Ipopt takes far longer.
        p_mw = np.where(site.devices.is_battery, 0.0, plan.p_mw)
        x[program.positions] = step.starts(p_mw, settings, plan.loss_mw)
        parameters = program.part_parameters.ravel()
        ipopt = Ipopt(program, step.options)
        solution = ipopt.solve(x, parameters=parameters, seconds=seconds)
        self.iterations += solution.work
        assert solution.x is not None

        prices = np.zeros(shared.shape)
        if solution.row_duals is not None:
            of_steps = solution.row_duals.copy()
            of_steps[: len(presolved.row_low)] = 0.0
            prices = (ipopt.linearise(solution.x, parameters).jacobian.T @ of_steps)[shared]
        x = _snapped(solution.x[: len(linear.cost)], presolved)
        values = x * model.variable_unit
        cost_eur = float(linear.cost @ x + self._curvature_eur(model) @ x**2)
        settings = values[model.variables["settings"]].reshape(site.step_count, -1)
        return HorizonPoint(
            solution.status, model.plan(x), settings, cost_eur, variant.elastic, x[shared], prices
        )

    def _shared_positions(self, model: Model) -> Int:
        blocks = [
            model.variables[name].reshape(self.site.step_count, -1) for name in ("p", "settings", "loss")
        ]
        return np.hstack(blocks)

    def _program(
        self, model: Model, linear: LinearProgram, step: StepProgram, shared: Int
    ) -> RepeatedProgram:
        """Append each step's own variables, such as its voltages, to those of the linear rules."""
        step_count = self.site.step_count
        is_own = np.ones(step.program.variables.size, dtype=bool)
        is_own[step.program.variables[SHARED]] = False
        own_count = step_count * is_own.sum()
        positions = np.empty((step_count, len(is_own)), dtype=int)
        positions[:, ~is_own] = shared
        positions[:, is_own] = len(linear.cost) + np.arange(own_count).reshape(step_count, -1)

        further_mwh = _PENALTY * model.violation_mwh + _PREFERENCE * model.preference_mwh
        cost = np.append(linear.cost / self.unit_eur + self._unit_per_mwh * further_mwh, np.zeros(own_count))
        cost[positions[:, step.broken_limits]] = self.penalty_per_pu[:, None]
        bounds = step.program.bounds
        no_entries = sparse.csr_array((len(linear.row_low), own_count))
        widened = linear._replace(
            cost=cost,
            matrix=sparse.csr_array(sparse.hstack([linear.matrix, no_entries])),
            low=np.append(linear.low, np.tile(bounds.low[is_own], step_count)),
            high=np.append(linear.high, np.tile(bounds.high[is_own], step_count)),
        )
        curvature = np.append(self._curvature_eur(model) / self.unit_eur, np.zeros(own_count))
        return RepeatedProgram(
            widened, curvature, step.ipopt.functions(), bounds, positions, step.parameters()
        )

    def _curvature_eur(self, model: Model) -> Float:
        """Return the quadratic costs, for which the MILP has tangents, by scaled variable."""
        site = self.site
        hours = site.steps.hours
        curvature = np.zeros(len(model.variable_unit))
        quadratic = [curve.quadratic for curve in site.device_costs]
        curvature[model.variables["p"]] = np.outer(hours, quadratic).ravel()
        curvature[model.variables["grid"]] = hours * site.exchange_cost.quadratic
        return curvature * model.variable_unit**2


def _snapped(x: Float, program: LinearProgram) -> Float:
    for target in (np.zeros(len(x)), program.low, program.high):
        x = np.where(np.abs(x - target) < _SNAP, target, x)
    return np.clip(x, program.low, program.high)
