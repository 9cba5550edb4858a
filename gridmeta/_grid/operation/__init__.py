"""How a network is operated: its controls, limits, costs, AC equations and final check."""
