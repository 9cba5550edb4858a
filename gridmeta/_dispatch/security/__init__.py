"""Outages: checking set points against them, and a dispatch that survives them."""
