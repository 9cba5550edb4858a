"""Pictures of results (extra `plot`). Each function returns a matplotlib Figure and shows nothing itself."""

from ._grid import branch_loading, convergence, schedule, voltage_profile

__all__ = ["branch_loading", "convergence", "schedule", "voltage_profile"]
