"""Running a solver on a Problem, for its best point or for all its roots."""
