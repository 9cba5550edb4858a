"""The repair of active power: an island's units take up what its slack would supply beyond a target.

The sum of an island's REST_P is what its slack must supply at the present losses. A unit that was asked for the share
u of its range gets

    u' = k u / (k u + 1 - u),

with one factor k for the island, which brings the slack to its target. So no unit leaves its range, and those in the
middle move most. Units at a limit stay there, which matters because most units are at one in an optimum.
"""

from typing import NamedTuple

from ..._core.arrays import Float, Int
from .jit import part
from .kernel_layout import REST_P, KernelLayout, P
from .lanes import Lanes, add_to, any_lane, clip, load, splat, store, where

# A unit at a limit moves as if it were this share of its range inside. Without that, an island whose units are
# all at a limit could not be balanced.
_LEAST_SHARE = 1e-4
# Newton's method finds k in a few steps. The rest are for a target that the units cannot reach.
_MAX_FACTOR_STEPS = 30
# Half a step in log(k) is cut to this, which lets k change fourfold. Longer steps overshoot where the units saturate.
_LONGEST_HALF_STEP = 0.6
# k is found to this share of the target's tolerance, and a smaller change of the units counts as none.
_FINE_SHARE = 0.01


class Units(NamedTuple):
    """The active powers that the repair may move, island by island. Powers are injections in p.u."""

    # For each island that has units
    island: Int
    unit_start: Int  # its units run from here to the next island's start
    guessed_losses: Float
    tolerance: Float  # how far the slack may end from its target

    island_of_node: Int
    node: Int  # for each unit
    width: Float  # of each unit's range

    # Working memory for a tile
    target: Float  # (islands, WIDTH): the wanted sum of REST_P
    asked: Float  # (units, WIDTH): u
    given: Float  # (units, WIDTH): u'


@part
def _island_sum(layout: KernelLayout, work: Float, units: Units, number: int, kind: int) -> Lanes:
    total = splat(0.0)
    for i in range(layout.nodes):
        if units.island_of_node[i] == units.island[number]:
            total = total + load(work, kind * layout.nodes + i)
    return total


@part
def _shifted(share: Lanes, factor: Lanes) -> tuple[Lanes, Lanes]:
    """Return u', and its derivative by log(k)."""
    inner = clip(share, _LEAST_SHARE, 1.0 - _LEAST_SHARE)
    moved = factor * inner / (factor * inner + (1.0 - inner))
    return clip(share + (moved - inner), 0.0, 1.0), moved * (1.0 - moved)


@part
def _factor(units: Units, number: int, rise: Lanes, chosen: Lanes) -> Lanes:
    """Return the k at which an island's units supply this much more than they were asked for."""
    factor = splat(1.0)
    for _ in range(_MAX_FACTOR_STEPS):
        missing = rise
        slope = splat(0.0)
        for unit in range(units.unit_start[number], units.unit_start[number + 1]):
            asked = load(units.asked, unit)
            share, rate = _shifted(asked, factor)
            missing = missing - (share - asked) * units.width[unit]
            slope = slope + rate * units.width[unit]
        chosen = chosen & (abs(missing) > _FINE_SHARE * units.tolerance[number])
        if not any_lane(chosen):
            break
        # (1 + h) / (1 - h) is nearly exp(2 h).
        half_step = clip(0.5 * missing / slope, -_LONGEST_HALF_STEP, _LONGEST_HALF_STEP)
        factor = where(chosen, factor * (1.0 + half_step) / (1.0 - half_step), factor)
    return factor


@part
def _move_units(
    layout: KernelLayout, work: Float, units: Units, number: int, rest: Lanes, chosen: Lanes
) -> Lanes:
    """Bring an island's slack from this rest to its target, and return in which lanes the units moved."""
    rise = rest - load(units.target, number)
    is_off = chosen & (abs(rise) > units.tolerance[number])
    if not any_lane(is_off):
        return is_off

    first = units.unit_start[number]
    end = units.unit_start[number + 1]
    for unit in range(first, end):
        rise = rise + (load(units.given, unit) - load(units.asked, unit)) * units.width[unit]
    factor = _factor(units, number, rise, is_off)

    moved = splat(0.0)
    for unit in range(first, end):
        before = load(units.given, unit)
        share, _ = _shifted(load(units.asked, unit), factor)
        share = where(is_off, share, before)
        store(units.given, unit, share)
        change = (share - before) * units.width[unit]
        add_to(work, P * layout.nodes + units.node[unit], change)
        moved = moved + abs(change)
    return moved > _FINE_SHARE * units.tolerance[number]


@part
def balance_by_guess(layout: KernelLayout, work: Float, units: Units, chosen: Lanes) -> None:
    """Balance each island before any voltage is known."""
    for number in range(len(units.island)):
        rest = units.guessed_losses[number] - _island_sum(layout, work, units, number, P)
        _move_units(layout, work, units, number, rest, chosen)


@part
def balance(layout: KernelLayout, work: Float, units: Units, chosen: Lanes) -> Lanes:
    """Balance each island at the losses of the present voltages, and return in which lanes units moved."""
    has_moved = chosen & ~chosen
    for number in range(len(units.island)):
        rest = _island_sum(layout, work, units, number, REST_P)
        has_moved = has_moved | _move_units(layout, work, units, number, rest, chosen)
    return has_moved
