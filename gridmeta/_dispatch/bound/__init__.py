"""A proved lower bound on a dispatch, from a convex relaxation."""
