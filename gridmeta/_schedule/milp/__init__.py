"""The schedule as a mixed-integer linear program, which is how `auto` solves it."""
