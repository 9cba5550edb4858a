"""How `auto` decides a schedule's settings together with its powers.

step.py
    The network in one time step, as the AC block of a dispatch.
horizon.py
    A copy of it for each step, joined by the linear rules of the devices. Ipopt solves that.
positions.py
    Whole positions of the taps and shunts, within the limits on their moves.
strategy.py
    The order in which these and the MILP are used.
"""
