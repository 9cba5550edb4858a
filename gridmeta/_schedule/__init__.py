"""Microgrid scheduling: profiles and a net become a Site, which a decoder or a MILP turns into plans.

A rule of operation is stated three times, on purpose, because each statement tests the others. A new one
goes to these places:

inputs/
    Reads and validates its columns, into a field of `Devices` or `Steps` in site.py.
site.py
    If it costs money: a field of `PlanCosts`. The objective, the table and the figures follow from that.
constraints.py
    If a decoded plan can still break it: a field of `Constraints`, with its name and weight.
milp/
    A function in one of the files *_rules.py that `Model` calls, and its equation in model.py.
decoding/
    In decoder.py, a narrower range for a device or one more requirement of the repair; and in plans.py,
    by how much a plan still breaks it.
check.py
    A function that yields its `_Rule`, read off the finished plan, and that `plan_violations` calls.
"""
