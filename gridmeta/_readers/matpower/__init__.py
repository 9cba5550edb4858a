"""MATPOWER's case files.

A `.m` file (`script`) or a `.mat` file (`mat_file`) gives the fields of MATPOWER's struct `mpc`. These are
checked and become a `Case` (`case`), which becomes a pandapower network (`convert`). A case that
`write_network` wrote also holds its whole net (`stored_net`), which is then given back instead (`restore`).
"""
