"""The bundled networks. Each call builds a new pandapower net."""

from ._microgrid import microgrid, microgrid_profiles
from ._transmission import five_bus, ieee30, three_bus

__all__ = ["five_bus", "ieee30", "microgrid", "microgrid_profiles", "three_bus"]
