"""Small files for the readers' tests."""

import numpy as np
from hypothesis import strategies as st

import gridmeta as gm


def matpower_case():
    """Unordered bus numbers, three voltage levels, shared buses, an isolated bus, and every kind of branch."""
    bus = [
        [7, 3, 0, 0, 0, 0, 1, 1, 5, 110, 1, 1.1, 0.9],
        [2, 2, 20, 5, 0, 0, 1, 1, 0, 110, 1, 1.08, 0.92],
        [30, 1, 45, 15, 2, 10, 1, 1, 0, 20, 1, 1.1, 0.9],
        [4, 1, 30, 10, 0, -3, 1, 1, 0, 0, 1, 1.1, 0.9],
        [5, 4, 9, 1, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
    ]
    gen = [
        [7, 0, 0, 80, -80, 1.01, 100, 1, 200, 0],
        [7, 10, 0, 20, -20, 1.02, 100, 1, 30, 5],
        [2, 25, 0, np.inf, -np.inf, 1.01, 100, 1, 60, 0],
        [2, 15, 0, 10, -10, 1.05, 100, 0, 40, 0],
        [30, 8, 3, 5, -5, 1.04, 100, 1, 12, 0],
    ]
    branch = [
        [7, 2, 0.01, 0.06, 0.04, 90, 0, 0, 0, 0, 1, -20, 30],
        [2, 30, 0.004, 0.1, 0, 60, 0, 0, 0.97, 3, 1, -360, 360],
        [30, 7, 0.005, 0.12, -0.02, 0, 0, 0, 1.02, -2, 1, -10, 25],
        [4, 2, 0.02, 0.15, 0.05, 40, 0, 0, 1.03, 4, 1, 0, 0],
        [30, 4, -0.002, -0.3, 0, 0, 0, 0, 0, 0, 1, 0, 15],
        [7, 5, 0.01, 0.05, 0.3, 0, 0, 0, 0, 0, 1, -360, 360],
        [7, 2, 0.01, 0.05, 0, 0, 0, 0, 0, 0, 0, -360, 360],
    ]
    gencost = [[2, 0, 0, 3, 0.01 * n, 10 + n, 5 * n, 0, 0, 0] for n in range(1, 6)]
    matrices = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return {"baseMVA": 50.0} | {name: np.array(rows, dtype=float) for name, rows in matrices.items()}


def matpower_text(case):
    lines = ["function mpc = sample", "mpc.version = '2';"]
    for name, value in case.items():
        rows = "".join("\t" + "\t".join(map(repr, row)) + ";\n" for row in np.atleast_2d(value).tolist())
        lines.append(f"mpc.{name} = [\n{rows}];" if np.ndim(value) else f"mpc.{name} = {value};")
    return "\n".join(lines) + "\n"


def saved(folder, name, content):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def edits(pieces):
    """Up to four replacements, each as (relative position, length, new piece)."""
    return st.lists(st.tuples(st.integers(0, 999), st.integers(0, 6), pieces), min_size=1, max_size=4)


def edited(content, changes):
    for position, length, piece in changes:
        at = position * len(content) // 1000
        content = content[:at] + piece + content[at + length :]
    return content


def read_or_none(read, path):
    """Return what was read, or None after an InputError that names the file. Any other error escapes."""
    try:
        return read(path)
    except gm.InputError as error:
        assert path.name in str(error)
        return None
