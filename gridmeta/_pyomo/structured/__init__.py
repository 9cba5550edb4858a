"""Solving a compiled model by its structure, with HiGHS, Ipopt and sparse Newton steps.

`classification`, with `convexity`, says what kind of model it is, and `strategy` chooses the steps:

- `linear` gives a linear model to HiGHS.
- `nlp` is the model as Ipopt's program, and `local_runs` solves that within a run's budget.
- `newton` solves large systems of equations.
- `multistart` and `integers` look for the best of several local optima.
- `relaxation` encloses the model in a mixed-integer linear program, which `refinement` tightens until it proves a
  point optimal.

Each step hands its points to the `answer`, which also keeps what has been proved.
"""
