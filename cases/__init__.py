"""The bundled networks. Each call builds a new pandapower net."""

from ._ieee import ieee30, ieee57, ieee118
from ._load_flows import five_bus, three_bus
from ._microgrid import microgrid, microgrid_profiles

__all__ = ["five_bus", "ieee30", "ieee57", "ieee118", "microgrid", "microgrid_profiles", "three_bus"]
