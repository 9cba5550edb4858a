"""MATPOWER's case files.

A `.m` file (`script`) or a `.mat` file (`mat_file`) gives the fields of MATPOWER's struct `mpc`. These are
checked and become a `Case` (`case`), which becomes a pandapower network (`convert`).
"""
