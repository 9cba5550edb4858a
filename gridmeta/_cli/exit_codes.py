"""What the command tells the shell."""

SUCCESS = 0
NOTHING_FEASIBLE = 1
BAD_INPUT = 2
INTERRUPTED = 130  # what shells report after Ctrl-C
