"""Solving Pyomo models.

`compile` turns a model into tapes, and `problem` makes a Job of them. `solving` runs a solver on that: `auto` by the
steps in `structured`, and by `outward` and `outward_roots` where bounds are missing. `verify` checks the answer,
`claims` says what else is known of it, and `values` and `duals` give it to the model.
`plugin` with `results`, and `contrib`, are the sides that Pyomo's two solver interfaces see; both go through
`settings`. `files` runs a user's model file.
"""
