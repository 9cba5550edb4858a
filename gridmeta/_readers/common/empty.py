"""An empty pandapower network to fill."""

import copy
import functools
from typing import Any

import pandapower


def empty_network() -> Any:
    # Creating one takes ten times as long as copying one, and longer than reading most files.
    return copy.deepcopy(_template())


@functools.cache
def _template() -> Any:
    return pandapower.create_empty_network()
