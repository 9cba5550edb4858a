"""A pandapower net, validated and converted into arrays.

`model.Grid` is the result. It is built from `pandapower_internals`, so its element models are runpp's own.
"""
