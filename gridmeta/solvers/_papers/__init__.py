"""The papers' algorithms and their parents, one to a file.

A variant imports the move that defines its parent from the parent's file. Operators that unrelated algorithms
share are in `operators`, and the chaotic maps in `chaos`.

Throughout, a population `x` has shape (n, dimension) and its fitness shape (n,). A paper's t / T is
`search.progress`. A seed gives the same result only while the random draws keep their order.
"""
