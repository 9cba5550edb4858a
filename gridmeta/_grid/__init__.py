"""A pandapower net as arrays, and the batched power flow on them."""
