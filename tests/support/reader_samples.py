"""Small files for the readers' tests."""

import numpy as np
from hypothesis import strategies as st

import gridmeta as gm


def matpower_case():
    """Unordered bus numbers, three voltage levels, shared buses, an isolated bus, and every kind of branch."""
    # BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN
    bus = [
        [7, 3, 0, 0, 0, 0, 1, 1, 5, 110, 1, 1.1, 0.9],
        [2, 2, 20, 5, 0, 0, 1, 1, 0, 110, 1, 1.08, 0.92],
        [30, 1, 45, 15, 2, 10, 1, 1, 0, 20, 1, 1.1, 0.9],
        [4, 1, 30, 10, 0, -3, 1, 1, 0, 0, 1, 1.1, 0.9],
        [5, 4, 9, 1, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9],
    ]
    # GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN
    gen = [
        [7, 0, 0, 80, -80, 1.01, 100, 1, 200, 0],
        [7, 10, 0, 20, -20, 1.02, 100, 1, 30, 5],
        [2, 25, 0, np.inf, -np.inf, 1.01, 100, 1, 60, 0],
        [2, 15, 0, 10, -10, 1.05, 100, 0, 40, 0],
        [30, 8, 3, 5, -5, 1.04, 100, 1, 12, 0],
    ]
    # F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX
    branch = [
        [7, 2, 0.01, 0.06, 0.04, 90, 0, 0, 0, 0, 1, -20, 30],
        [2, 30, 0.004, 0.1, 0, 60, 0, 0, 0.97, 3, 1, -360, 360],
        [30, 7, 0.005, 0.12, -0.02, 0, 0, 0, 1.02, -2, 1, -10, 25],
        [4, 2, 0.02, 0.15, 0.05, 40, 0, 0, 1.03, 4, 1, 0, 0],
        [30, 4, -0.002, -0.3, 0, 0, 0, 0, 0, 0, 1, 0, 15],
        [7, 5, 0.01, 0.05, 0.3, 0, 0, 0, 0, 0, 1, -360, 360],
        [7, 2, 0.01, 0.05, 0, 0, 0, 0, 0, 0, 0, -360, 360],
    ]
    # MODEL, STARTUP, SHUTDOWN, NCOST, three coefficients, and room for a piecewise cost of three points
    gencost = [[2, 0, 0, 3, 0.01 * n, 10 + n, 5 * n, 0, 0, 0] for n in range(1, 6)]
    matrices = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return {"baseMVA": 50.0} | {name: np.array(rows, dtype=float) for name, rows in matrices.items()}


def matpower_text(case):
    """Return the `.m` file of a case, with one line for each row of a matrix."""
    lines = ["function mpc = sample", "mpc.version = '2';"]
    for name, value in case.items():
        if np.ndim(value) == 0:
            lines.append(f"mpc.{name} = {value};")
            continue
        lines.append(f"mpc.{name} = [")
        for row in np.atleast_2d(value).tolist():
            lines.append("\t" + "\t".join(map(repr, row)) + ";")
        lines.append("];")
    return "\n".join(lines) + "\n"


def saved(folder, name, content):
    """Write text or bytes to a file, and return its path."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def edits(pieces):
    """Return a strategy for up to four replacements, each as (position in thousandths, length, new piece)."""
    positions = st.integers(0, 999)
    lengths = st.integers(0, 6)
    return st.lists(st.tuples(positions, lengths, pieces), min_size=1, max_size=4)


def edited(content, changes):
    """Apply replacements from `edits` to text or bytes."""
    for thousandths, length, piece in changes:
        start = thousandths * len(content) // 1000
        content = content[:start] + piece + content[start + length :]
    return content


def read_or_none(read, path):
    """Return what was read, or None after an InputError that names the file. Any other error escapes."""
    try:
        return read(path)
    except gm.InputError as error:
        assert path.name in str(error)
        return None
