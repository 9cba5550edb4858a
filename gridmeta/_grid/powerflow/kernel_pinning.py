"""The repair of reactive power: the voltage of machines at a reactive limit gives way.

The machines of a node are in one of these states. `side` is 1 at the upper reactive limit, and -1 at the lower.

    side  HELD
      0     1    The voltage is at its set point, and Q within its limits.
    +-1     0    Pinned: Q is at a limit, and the voltage has given way.
    +-1     1    The voltage has given way as far as it may, and Q is beyond the limit.

A node passes from each state only to the next, in either direction.
"""

from typing import NamedTuple

from ..._core.arrays import Float, Int
from .jit import part
from .kernel_layout import HELD, PINNED_Q, REST_Q, VM, VM_SET, E, F, KernelLayout, Q
from .lanes import Lanes, add_to, any_lane, clip, load, splat, store, where

# A voltage gives way by at most this. With much more, the machines of a stressed area all sag to their lowest
# voltage, where they break their limits by more than before. With less, a search must find the voltages itself.
_FARTHEST_PU = 0.06


class Pins(NamedTuple):
    """The nodes whose voltage the repair may move, with their ranges in p.u."""

    node: Int
    q_min: Float
    q_max: Float
    vm_min: Float
    vm_max: Float
    present_slots: Float  # of the whole work array
    side: Float  # (nodes, WIDTH): working memory for a tile


@part
def release_all(layout: KernelLayout, work: Float, pins: Pins) -> None:
    """Undo the last tile's pinning, before the inputs are read."""
    for number in range(len(pins.node)):
        store(pins.side, number, splat(0.0))
        for kind in (HELD, Q, PINNED_Q):
            slot = kind * layout.nodes + pins.node[number]
            store(work, slot, load(pins.present_slots, slot))


@part
def switch_states(
    layout: KernelLayout, work: Float, pins: Pins, moving: Lanes, may_pin: Lanes, may_go_back: Lanes
) -> Lanes:
    """Move each node to the state that its Q and its voltage ask for, and return in which lanes any changed."""
    n = layout.nodes
    has_changed = moving & ~moving
    for number in range(len(pins.node)):
        i = pins.node[number]
        side = load(pins.side, number)
        is_held = load(work, HELD * n + i) > 0.5

        q = load(work, REST_Q * n + i)
        q_min = pins.q_min[number]
        q_max = pins.q_max[number]
        at_set_point = may_pin & is_held & (abs(side) < 0.5)
        at_far_end = may_pin & may_go_back & is_held
        to_upper = (at_set_point & (q > q_max)) | (at_far_end & (side > 0.5) & (q < q_max))
        to_lower = (at_set_point & (q < q_min)) | (at_far_end & (side < -0.5) & (q > q_min))

        vm = load(work, VM * n + i)
        vm_set = load(work, VM_SET * n + i)
        is_pinned = moving & ~is_held
        nearby_vm = clip(vm, vm_set - _FARTHEST_PU, vm_set + _FARTHEST_PU)
        allowed_vm = clip(nearby_vm, pins.vm_min[number], pins.vm_max[number])
        to_set_point = is_pinned & may_go_back & (side * (vm - vm_set) > 0.0)
        to_far_end = is_pinned & ~to_set_point & (abs(vm - allowed_vm) > 0.0)

        to_held = to_set_point | to_far_end
        changes = to_upper | to_lower | to_held
        if not any_lane(changes):
            continue
        has_changed = has_changed | changes
        store(pins.side, number, where(to_upper, 1.0, where(to_lower, -1.0, where(to_set_point, 0.0, side))))
        store(work, HELD * n + i, where(changes, where(to_held, 1.0, 0.0), load(work, HELD * n + i)))

        old_supply = load(work, PINNED_Q * n + i)
        supply = where(to_upper, q_max, where(to_lower, q_min, where(to_held, 0.0, old_supply)))
        store(work, PINNED_Q * n + i, supply)
        add_to(work, Q * n + i, supply - old_supply)

        new_vm = where(to_set_point, vm_set, where(to_far_end, allowed_vm, vm))
        for kind in (E, F):
            store(work, kind * n + i, load(work, kind * n + i) * (new_vm / vm))
        store(work, VM * n + i, new_vm)
    return has_changed
