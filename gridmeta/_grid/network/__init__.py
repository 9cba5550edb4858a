"""A pandapower net, validated and converted into arrays."""
