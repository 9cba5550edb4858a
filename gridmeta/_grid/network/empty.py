"""An empty pandapower network to fill."""

import functools

import pandapower

from .elements import Net, copy_of


def empty_network(name: str = "", sn_mva: float = 1) -> Net:
    """Return a new network without elements."""
    # Creating one takes fifty times as long as copying one, and longer than reading most files.
    net = copy_of(_template())
    net.name = name
    net.sn_mva = sn_mva
    return net


@functools.cache
def _template() -> Net:
    return pandapower.create_empty_network()
