"""The Pareto front of a dispatch with two or three objectives."""
