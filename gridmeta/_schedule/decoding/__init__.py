"""From a solver's variables to plans that the devices can follow."""
