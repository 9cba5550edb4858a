"""The bundled networks. Each call builds a new pandapower net."""

from ._transmission import five_bus, ieee30, three_bus

__all__ = ["five_bus", "ieee30", "three_bus"]
