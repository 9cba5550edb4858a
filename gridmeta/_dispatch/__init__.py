"""Optimal power dispatch."""
