"""pandapower's own JSON and Excel files."""
