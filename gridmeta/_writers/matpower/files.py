"""The fields of a case, spelt as a `.m` script or a `.mat` file.

A field is a text, a number, a matrix or a list of texts.
"""

import io
import re
import textwrap
from typing import Any

import numpy as np
import scipy.io

from ..._core.arrays import Float
from ..._readers.matpower.columns import COST_HEAD, LAYOUTS
from ..._readers.matpower.stored_net import FIELD

# MATLAB's limit on the length of a name.
_MAX_NAME_CHARACTERS = 63
_COMMENT_CHARACTERS = 100
_HEADINGS = {
    **{name: "\t".join(layout.required + layout.optional) for name, layout in LAYOUTS.items()},
    "gencost": "\t".join([*COST_HEAD, "COST"]),
    "dclinecost": "\t".join([*COST_HEAD, "COST"]),
    FIELD: "The whole pandapower net, packed, for gridmeta's read_network. MATPOWER ignores it.",
}


def script_text(fields: dict[str, Any], name: str, unseen: list[str]) -> str:
    """Return a MATLAB function that builds the case. Its opening comment lists what the matrices lack."""
    lines = [f"function mpc = {_function_name(name)}", "% A MATPOWER case, written by gridmeta."]
    for sentence in unseen:
        wrapped = textwrap.wrap(sentence, _COMMENT_CHARACTERS, initial_indent="- ", subsequent_indent="  ")
        lines += [f"% {one_line(part)}" for part in wrapped]
    for field, value in fields.items():
        lines.append("")
        if field in _HEADINGS:
            lines.append(f"%\t{_HEADINGS[field]}")
        lines.append(f"mpc.{field} = {_spelt(value)};")
    return "\n".join(lines) + "\n"


def mat_content(fields: dict[str, Any]) -> bytes:
    """Return a MAT file of version 5 that holds the struct `mpc`."""
    struct = {name: _cell(value) if isinstance(value, list) else value for name, value in fields.items()}
    file = io.BytesIO()
    scipy.io.savemat(file, {"mpc": struct}, do_compression=True)
    return file.getvalue()


def one_line(text: str) -> str:
    """Return a text with spaces for its line breaks and control characters, which would end it in MATLAB."""
    return "".join(character if character.isprintable() else " " for character in text)


def _function_name(name: str) -> str:
    identifier = re.sub(r"\W", "_", name, flags=re.ASCII)
    if not identifier[:1].isalpha():
        identifier = f"case_{identifier}"
    return identifier[:_MAX_NAME_CHARACTERS]


def _spelt(value: Any) -> str:
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, list):
        return "{\n" + "".join(f"\t{_quoted(text)};\n" for text in value) + "}"
    if isinstance(value, np.ndarray):
        return _matrix(value)
    return _number(value)


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _matrix(matrix: Float) -> str:
    rows = ["\t" + "\t".join(map(_number, row)) + ";\n" for row in matrix.tolist()]
    return "[\n" + "".join(rows) + "]"


def _number(value: float) -> str:
    """Spell 15 digits, which leaves out the rounding error of a conversion. Adding 0.0 turns -0 into 0."""
    return f"{value + 0.0:.15g}".replace("inf", "Inf")


def _cell(texts: list[str]) -> np.ndarray:
    return np.array(texts, dtype=object).reshape(-1, 1)
