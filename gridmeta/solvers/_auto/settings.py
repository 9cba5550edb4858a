"""The tuned numbers that several of `auto`'s stages share. The others stand beside their use."""

# The budget of a first run of evolution, per variable: the usual one of the competitions for which its
# algorithms were tuned. With much less, a population has to be too small to explore.
EVOLUTION_EVALS_PER_VARIABLE = 10_000

# The local searches of a round, unless they are about to agree. Fewer would often miss the best of several
# optima; more would starve evolution on problems where descents cannot win.
DESCENTS_PER_ROUND = 24
