"""The default solver, for problems whose structure is unknown."""
