"""Solving Pyomo models.

`compile` turns a model into tapes, and `problem` makes a Job of them. `solving` runs a solver on that, with
`outward` where bounds are missing, has `verify` check the answer, and gives it to the model by `values`.
`plugin` and `results` are the side that Pyomo's SolverFactory sees. `files` runs a user's model file.
"""
