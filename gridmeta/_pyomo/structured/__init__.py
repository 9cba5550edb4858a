"""Solving a compiled model by its structure, with HiGHS, Ipopt and sparse Newton steps."""
