"""From a Pyomo model to functions of whole populations. Nothing here solves, or imports the folder above.

`compiler` takes these steps:

1. `components` refuses what cannot be solved, `suffixes` reads scaling factors, and `state` asks blocks which
   variables they compute.
2. `expressions` turns each expression into a `weighted_sum` of the nodes of one `graph`; under functions that jump,
   by the arithmetic of `as_written`.
3. `rows` turns each constraint into sums that must be zero, or at most zero. `structure` holds the model so far.
4. `elimination` solves equalities for variables, which then need no search.
5. `bounds` derives the bounds that the other variables lack, from their `ranges`. Those rest on `intervals`, and
   on what `unary` knows of each function.
6. `tape` orders the nodes into a few calls of the array functions in `operations`.

The outcome is described in `compiled`.
"""
