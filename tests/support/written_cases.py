"""Writing a net, and reading the matrices of its case as MATPOWER would."""

import re
import warnings

import numpy as np

import gridmeta as gm


def written(net, path):
    """Write a net, and return the text of the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        gm.write_network(net, path)
    return "\n".join(str(each.message) for each in caught if each.category is UserWarning)


def matrices(path):
    """Return the numbers of a written `.m` file, parsed without gridmeta's reader."""
    text = path.read_text(encoding="utf-8")
    case = {"baseMVA": float(re.search(r"mpc.baseMVA = (.*);", text)[1])}
    for name, body in re.findall(r"^mpc\.(\w+) = \[\n(.*?)\];", text, re.DOTALL | re.MULTILINE):
        case[name] = np.array([row.split() for row in body.split(";")[:-1]], dtype=float)
    return case


def read_matrices_alone(path):
    """Return the net that the file gives without the field that only gridmeta reads."""
    bare = path.with_name(f"bare_{path.name}")
    bare.write_text(path.read_text(encoding="utf-8").partition("mpc.gridmeta_net =")[0], encoding="utf-8")
    return gm.read_network(bare)
