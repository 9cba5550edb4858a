"""Load flow: the operating solution, the other solutions, and why there is none."""
