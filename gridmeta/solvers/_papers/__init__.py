"""The papers' algorithms and their baselines, one to a file, and the operators that they share."""
