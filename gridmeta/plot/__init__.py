"""Pictures of results. Each function returns a matplotlib Figure and shows nothing itself."""

from typing import Any

from .._core.result import Result
from ._convergence import convergence
from ._grid import branch_loading, voltage_profile
from ._outages import outages
from ._pareto import pareto

__all__ = ["branch_loading", "convergence", "outages", "pareto", "schedule", "voltage_profile"]


def schedule(result: Result) -> Any:
    """Draw a schedule: stacked power, state of charge and prices.

    Supply lies above the axis; charging and export lie below it.

    Parameters
    ----------
    result : Result
        What `gridmeta.schedule` returned.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import gridmeta as gm
    >>> net = gm.cases.microgrid()
    >>> profiles = gm.cases.microgrid_profiles()
    >>> result = gm.schedule(net, profiles, solver="qio", seed=1, max_evals=200)
    >>> figure = gm.plot.schedule(result)
    """
    # Imported here, because it loads the grid code, which a plot of convergence does not need.
    from ._schedule import schedule_chart

    return schedule_chart(result)


def __dir__() -> list[str]:
    return __all__
