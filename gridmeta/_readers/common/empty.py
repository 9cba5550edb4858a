"""An empty pandapower network to fill."""

import copy
import functools

import pandapower

from ..._grid.network.elements import Net


def empty_network() -> Net:
    """Return a new network without elements."""
    # Creating one takes ten times as long as copying one, and longer than reading most files.
    return copy.deepcopy(_template())


@functools.cache
def _template() -> Net:
    return pandapower.create_empty_network()
