"""What the rules of the schedule's MILP are written with: variables that know their step, and common terms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._core.arrays import Bool, Float, Int
from ..._programs.blocks import block_keys
from ..._programs.linear import LinearBuilder, Term
from ..._programs.warm_start import Keys
from ..constraints import violation_weights
from ..site import INSTANT_H, Plan, Site

# HiGHS counts power in the site's typical power over this, so that its absolute tolerances mean the same
# on a site of kilowatts as on one of gigawatts.
_UNITS_PER_TYPICAL_POWER = 10


class ModelPlan(NamedTuple):
    """A plan as the MILP sees it: its losses are those of the tangent planes, and it is not yet decoded."""

    p_mw: Float  # (steps, devices)
    on: Float  # (steps, devices), fractional in a relaxation
    grid_mw: Float  # (steps,)
    loss_mw: Float  # (steps,)
    overlaps: Bool  # (steps, devices): where a battery charges and discharges at once

    @staticmethod
    def of(site: Site, plan: Plan) -> "ModelPlan":
        """Return a decoded plan as the MILP would see it."""
        return ModelPlan(
            p_mw=plan.p_mw,
            on=plan.on.astype(float),
            grid_mw=plan.grid_mw,
            loss_mw=plan.grid_mw + plan.p_mw.sum(axis=1) - site.steps.demand_mw,
            overlaps=np.zeros(site.shape, dtype=bool),
        )


class YieldingCharges(NamedTuple):
    """The batteries whose limits give way to demand, each of shape (devices,)."""

    final: Bool  # the user has not stated the final charge
    floor: Bool  # the charge begins below its least, or self-discharge must take it there
    ceiling: Bool  # the charge begins above its highest


@dataclass(frozen=True)
class Variant:
    """Which variant of the MILP to write.

    Attributes
    ----------
    exclusive : ndarray of bool, shape (steps, devices)
        Where a binary keeps a battery from charging and discharging at once. Elsewhere nothing forbids
        it, because it pays only when energy is worth less than nothing.
    pinned_losses : ndarray of bool, shape (steps,), or None
        None asks for a lower bound: every tangent plane is moved until it cuts off no plan. An array asks
        for a plan: the latest planes count as they are, and in the marked steps, where wasting power
        pays, the loss equals its plane.
    on : ndarray of shape (steps, devices), or None
        Fixes the commitment.
    directions_from : ModelPlan or None
        Fixes, as in this plan, where a battery charges, a flexible load draws and the site buys.
    elastic : bool
        Whether the balance, the ramps, the charges asked for, the flexible loads' energy, the reserve and
        the network's limits may be broken.
    yielding : YieldingCharges or None
        Makes an elastic variant find how far some limits of the charge must give way to everything else.
    curve_pieces_at_mw : ndarray of shape (steps, devices), or None
        Under volt/var, holds each device to the convex piece of its capability curve that has this power.
    """

    exclusive: Bool
    pinned_losses: Bool | None = None
    on: Float | None = None
    directions_from: ModelPlan | None = None
    elastic: bool = False
    yielding: YieldingCharges | None = None
    curve_pieces_at_mw: Float | None = None

    @property
    def gives_bound(self) -> bool:
        """Whether the variant cuts off no plan, so that its optimum is a lower bound."""
        return self.pinned_losses is None


class OneWayFlow(NamedTuple):
    """One direction of a flow: its variables, and their upper bounds in MW. Both have the shape (steps,)."""

    variables: Int
    most_mw: Float


class _Weighted(NamedTuple):
    """Part of a further objective."""

    variables: Int
    weight: ArrayLike  # in MWh for each unit of a variable


class ScheduleBuilder:
    """A `LinearBuilder` for one variant of a site's MILP, which also keeps the step of each variable.

    Attributes
    ----------
    linear : LinearBuilder
        Finds a block by its name, and builds the program.
    steps : ndarray of int
        The numbers of all steps.
    hours : ndarray
        Their lengths.
    unit_mw : float
        The unit in which HiGHS sees a power, and in MWh an energy.
    weights : Constraints
        What each violation counts as.
    """

    def __init__(self, site: Site, variant: Variant) -> None:
        self.site = site
        self.variant = variant
        self.linear = LinearBuilder()
        self.steps = np.arange(site.step_count)
        self.hours = site.steps.hours
        self.unit_mw = unit_of_power_mw(site)
        self.weights = violation_weights(site)
        self._steps_of_blocks: list[Int] = []
        self._last_steps_of_blocks: list[Int] = []
        self._violations: list[_Weighted] = []
        self._preferences: list[_Weighted] = []
        self._keys_of_rows: list[tuple[Int, Int]] = []

    def add_variables(
        self,
        name: str,
        *,
        low: ArrayLike,
        high: ArrayLike,
        unit: ArrayLike,
        cost: ArrayLike = 0.0,
        integer: bool = False,
        steps: Int | None = None,
        last_steps: Int | None = None,
    ) -> Int:
        """Add a variable for each entry of `steps`, by default for each step, and return their positions.

        A variable that belongs to several steps has its first in `steps`, and its last in `last_steps`.
        """
        if steps is None:
            steps = self.steps
        self._steps_of_blocks.append(steps.ravel())
        self._last_steps_of_blocks.append((steps if last_steps is None else last_steps).ravel())
        return self.linear.add_variables(
            name, steps.shape, low=low, high=high, cost=cost, unit=unit, integer=integer
        )

    def add_rows(
        self,
        name: str,
        terms: list[Term],
        *,
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
        numbers: Int | None = None,
    ) -> None:
        """Require ``low <= sum of the terms <= high``. Rows that come and go are known again by their `numbers`."""
        rows = self.linear.add_rows(name, terms, low=low, high=high)
        if numbers is not None:
            self._keys_of_rows.append((rows, block_keys(name, numbers)))

    def add_equations(self, name: str, terms: list[Term], value: ArrayLike) -> None:
        """Require ``sum of the terms == value``."""
        self.linear.add_rows(name, terms, low=value, high=value)

    def add_violation(
        self, name: str, steps: Int, *, weight: ArrayLike, unit: float, most: ArrayLike = np.inf
    ) -> Int | None:
        """Add the variables by which rows of the elastic variant may be broken; in any other, return None."""
        if not self.variant.elastic:
            return None
        variables = self.add_variables(name, steps=steps, low=0, high=most, unit=unit)
        self.count_as_violation(variables, weight)
        return variables

    def count_as_violation(self, variables: Int, weight: ArrayLike) -> None:
        """Let each unit of these variables count as so many MWh of unserved energy."""
        self._violations.append(_Weighted(variables, weight))

    def prefer_less(self, variables: Int, weight: ArrayLike) -> None:
        """Among equally cheap plans, prefer those in which the weighted sum of these variables is lower."""
        self._preferences.append(_Weighted(variables, weight))

    def add_either(
        self, name: str, steps: Int, first: OneWayFlow, second: OneWayFlow, is_first: Bool | None
    ) -> Int:
        """In these steps, allow only one of two flows above 0, and return the binaries that are 1 for the first.

        `is_first`, for all steps, fixes them.
        """
        low: ArrayLike = 0
        high: ArrayLike = 1
        if is_first is not None:
            low = high = is_first[steps]
        choice = self.add_variables(name, steps=steps, low=low, high=high, unit=1, integer=True)
        most_first = first.most_mw[steps]
        most_second = second.most_mw[steps]
        self.add_rows(name, [(1, first.variables[steps]), (-most_first, choice)], high=0)
        self.add_rows(name, [(1, second.variables[steps]), (most_second, choice)], high=most_second)
        return choice

    def previous(self, coefficient: float | Float, variables: Int) -> Term:
        """Return the term of the step before, which the first step lacks."""
        return np.where(self.steps > 0, coefficient, 0.0), np.roll(variables, 1)

    def in_first_step(self, value: float) -> Float:
        """Return the value in the first step and 0 in the others: what stands in for `previous` there."""
        return np.where(self.steps == 0, value, 0.0)

    def recent_sum(self, variables: Int, hours: float) -> Term:
        """Return the sum over each step and those that began less than some hours before it."""
        begins_h = np.cumsum(self.hours) - self.hours
        oldest = np.searchsorted(begins_h, begins_h - hours + INSTANT_H)
        oldest = np.minimum(oldest, self.steps)
        longest = (self.steps - oldest).max() + 1
        # Every row has as many entries as the longest; those from before its oldest step count 0 times.
        earlier = self.steps[:, None] - np.arange(longest)
        return earlier >= oldest[:, None], variables[np.maximum(earlier, 0)]

    def step_of_variables(self) -> Int:
        """Return the first step that each variable belongs to."""
        return np.concatenate(self._steps_of_blocks)

    def last_step_of_variables(self) -> Int:
        """Return the last step that each variable belongs to."""
        return np.concatenate(self._last_steps_of_blocks)

    def keys(self) -> Keys:
        """Return what tells the variables and the rows apart, for a warm start."""
        row_keys = self.linear.rows.keys()
        for rows, keys in self._keys_of_rows:
            row_keys[rows] = keys
        return Keys(self.linear.variables.keys(), row_keys)

    def violation_of_variables(self) -> Float:
        """Return the MWh of unserved energy that a unit of each variable counts as; 0 for most."""
        return self._objective(self._violations)

    def preference_of_variables(self) -> Float:
        """Return the objective, in MWh, that orders equally cheap plans."""
        return self._objective(self._preferences)

    def _objective(self, parts: list[_Weighted]) -> Float:
        weights = np.zeros(self.linear.variables.size)
        for part in parts:
            weights[part.variables] = part.weight
        return weights


def unit_of_power_mw(site: Site) -> float:
    """Return the unit in which a program counts this site's powers."""
    return site.scale_mw / _UNITS_PER_TYPICAL_POWER


def optional_term(coefficient: ArrayLike, variables: Int | None) -> list[Term]:
    """Return the term of variables that only some variants have, or nothing."""
    return [] if variables is None else [(coefficient, variables)]
