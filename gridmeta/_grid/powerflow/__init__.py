"""The batched power flow.

A candidate is a row of inputs. `input_map` turns it into the kernel's slots, `kernel` solves the equations,
and linear forms (`slots`) read the outputs. `engine` drives that, with `starts` and `fallback` for the
candidates that are hard to solve. `batch` and `flows` are what users see.
"""
