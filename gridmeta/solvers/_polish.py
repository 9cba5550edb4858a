"""The local finish."""

from .._core.search import Search


def polish(search: Search) -> None:
    """Refine the run's best point."""
    search._run.problem._polish(search)
