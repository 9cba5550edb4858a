"""How the machines at one node share its reactive power while their limits are enforced."""

import numpy as np
from scipy import sparse

from ..._core.arrays import Bool, Float, Int


def share_within_limits(
    node: Int, is_slack: Bool, q: Float, q_min: Float, q_max: Float, is_lost: Bool | None = None
) -> Float:
    """Return the machines' reactive power, with the same total Q at each node, shared anew as by runpp.

    The machines at a node stand at the same fraction of their ranges, or share equally if none has a range:

        q = q_min + (Q - sum(q_min)) (q_max - q_min) / sum(q_max - q_min).

    Beside a slack, a machine that this takes beyond a limit stays there, and the others share the rest.
    `node` and `is_slack` have shape (machines,), and `q` (n, machines). The limits have either shape.
    `is_lost`, shaped like `q`, marks the machines that supply nothing after an outage.
    """
    machines = len(node)
    membership = sparse.csr_array((np.ones(machines), (np.arange(machines), node)))
    same_node = membership @ membership.T
    can_be_pinned = ~is_slack & (same_node @ is_slack.astype(float) > 0)
    total = q @ same_node

    is_pinned = np.zeros(q.shape, bool) if is_lost is None else is_lost.copy()
    least = np.where(is_pinned, 0.0, q_min)  # for a pinned machine, its limit
    while True:
        span = np.where(is_pinned, 0.0, q_max - q_min)
        span = np.where(span @ same_node > 0, span, ~is_pinned)
        share = span / np.where(is_pinned, 1.0, span @ same_node)
        # In this order, the huge numbers that stand for no limit cancel before they can swallow the total.
        shared = (least - share * (least @ same_node)) + share * total
        is_beyond = can_be_pinned & ~is_pinned & ((shared < q_min) | (shared > q_max))
        if not is_beyond.any():
            return shared
        is_pinned |= is_beyond
        least = np.where(is_beyond, np.clip(shared, q_min, q_max), least)
