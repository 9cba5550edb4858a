"""From a Pyomo model to a function of whole populations."""
