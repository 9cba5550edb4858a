"""Test problems by name: systems of equations, design problems, classic functions and CEC suites."""

from ._catalogue import best_known, get, names

__all__ = ["best_known", "get", "names"]
