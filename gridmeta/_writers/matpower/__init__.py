"""A pandapower network as a MATPOWER case.

`case` gathers the matrices from `buses`, `branches`, `generators`, `dclines` and `costs`, and `files` spells
them as a `.m` or a `.mat` file. Each part adds to a list `unseen` a sentence for whatever MATPOWER's columns
cannot hold.
"""
