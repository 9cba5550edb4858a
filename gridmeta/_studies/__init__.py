"""Solver studies: running, storing, statistics and reports."""
