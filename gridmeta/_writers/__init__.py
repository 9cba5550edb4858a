"""Writes networks to files."""
