"""Microgrid scheduling."""
