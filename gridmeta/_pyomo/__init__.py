"""The Pyomo plugin: models compiled into Problems."""
