"""The four design problems of Zamani et al. (2021) and the ten of Zhao et al. (2023).

Each function takes designs of shape (n, d). Variables and constants have the symbols of those papers, capitals
included. An inequality on a large quantity is divided by its size, so that one tolerance suits all.
docs/benchmarks.md lists where the problems depart from the print.
"""
