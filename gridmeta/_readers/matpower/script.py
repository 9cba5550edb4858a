"""Follows the statements of a MATPOWER `.m` file, and stops at any whose effect it cannot tell."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._core.arrays import Float
from ..._core.errors import InputError
from .expression import Expression, Unreadable, Workspace

_NOT_CODE = re.compile(
    r"""(?P<text>'(?<![\w)\]}.']')(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")|[%#][^\n]*|(?P<continued>\.\.\.[^\n]*\n)|\""""
)
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*+)\s*+([({][^=]*+)?=(?!=)\s*+(.*)", re.DOTALL)
_HARMLESS = re.compile(r"clc|close all|format[\w ]*|(disp|fprintf|warning)\s*\((\"\d+\"|[\w.,\s])*\)")
_OPENS_BLOCK = ("if", "for", "parfor", "while", "switch", "try")
_CLOSES_BLOCK = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")


def _numbered(names: str, *numbers: range) -> dict[str, int]:
    return dict(zip(names.split(), (number for run in numbers for number in run), strict=True))


# The column numbers that MATPOWER's idx_* functions return, in the order they return them.
_COLUMN_NUMBERS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        *(range(1, 5), range(1, 18)),
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST "
        "ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        *(range(1, 12), range(14, 20), range(12, 14), range(20, 22)),
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        *(range(1, 11), range(22, 26), range(11, 22)),
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", range(1, 3), range(1, 6)),
}


def script_fields(text: str, source: str) -> dict[str, Any]:
    """Return the fields of the case that the script builds.

    A field that could not be worked out holds an `InputError`, to be raised if the field matters.
    """
    script = _Script(text)
    try:
        script.run()
    except Unreadable as error:
        raise _refusal(error, source) from error
    return {
        name: _refusal(value, source) if isinstance(value, Unreadable) else value
        for name, value in script.fields().items()
    }


def _refusal(error: Unreadable, source: str) -> InputError:
    return InputError(
        f"{source}, line {error.line}: {error}. gridmeta reads numbers and plain arithmetic, and runs no "
        "MATLAB. Mend the line, or load the case in MATPOWER and write it out with savecase."
    )


class _Script:
    def __init__(self, text: str) -> None:
        self._texts: list[str] = []
        self._code = _NOT_CODE.sub(self._hide, _without_block_comments(text))
        self._workspace = Workspace()
        self._outputs: list[str] = []
        # One entry for each open block: "run", "wait" (for its else) or "skip".
        self._blocks: list[str] = []

    def run(self) -> None:
        line = 1
        for count, (line, statement) in enumerate(_statements(self._code)):
            word = re.split(r"\W", statement[:20], maxsplit=1)[0]
            leaves = word in ("return", "function") or (word in _CLOSES_BLOCK and not self._blocks)
            if word == "function" and count == 0:
                self._outputs = re.findall(r"\w+", statement.rpartition("=")[0])[1:]
            elif leaves and self._running():
                return
            else:
                self._follow(word, statement, line)
        if self._blocks:
            raise Unreadable("the file ends inside an if block", line)

    def fields(self) -> dict[str, Any]:
        values = self._workspace.values
        if len(self._outputs) > 1:
            # Version 1 returns its matrices one by one, in a fixed order.
            names = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
            pairs = zip(names, self._outputs, strict=False)
            return {"version": "1"} | {field: values[name] for field, name in pairs if name in values}
        prefix = f"{self._outputs[0] if self._outputs else 'mpc'}."
        fields = {name.removeprefix(prefix): v for name, v in values.items() if name.startswith(prefix)}
        if prefix[:-1] in values:
            error = values[prefix[:-1]]
            return {"bus": error} if isinstance(error, Unreadable) else {}
        return fields or values

    def _hide(self, match: re.Match[str]) -> str:
        if match["text"]:
            quote = match[0][0]
            self._texts.append(match[0][1:-1].replace(quote * 2, quote))
            return f'"{len(self._texts) - 1}"'
        # A vertical tab is a space that still counts as a line.
        return "\v" if match["continued"] else "?" if match[0] == '"' else ""

    def _running(self) -> bool:
        return not self._blocks or self._blocks[-1] == "run"

    def _follow(self, word: str, statement: str, line: int) -> None:
        try:
            if not self._steer(word, statement) and self._running():
                self._execute(statement, line)
        except RecursionError as error:
            raise Unreadable("the brackets are nested too deeply", line) from error
        except Unreadable as error:
            error.line = error.line or line
            raise

    def _steer(self, word: str, statement: str) -> bool:
        """Track `if` blocks, and return whether the statement was part of one's frame."""
        if word in _OPENS_BLOCK and not self._running():
            self._blocks.append("skip")
        elif word == "if":
            self._blocks.append(self._branch(statement.removeprefix(word)))
        elif self._blocks and (word == "elseif" or statement == "else"):
            waiting = self._blocks[-1] == "wait"
            self._blocks[-1] = self._branch(statement.removeprefix(word) or "1") if waiting else "skip"
        elif self._blocks and statement in _CLOSES_BLOCK:
            self._blocks.pop()
        elif word == "else":
            raise Unreadable("else must stand alone, inside an if block")
        else:
            return False
        return True

    def _branch(self, condition: str) -> str:
        value = Expression(condition, self._workspace).value()
        return "run" if value.size and value.all() else "wait"

    def _execute(self, statement: str, line: int) -> None:
        if match := _ASSIGNMENT.fullmatch(statement):
            name, place, source = match.groups()
            self._assign(name, place, source, line + _line_breaks(statement[: match.start(3)]))
        elif match := re.fullmatch(r"\[([\w\s,~]*)\]\s*=\s*(idx_(?:bus|brch|gen|cost))(?:\(\))?", statement):
            names = match[1].replace(",", " ").split()
            self._define(dict(zip(names, _COLUMN_NUMBERS[match[2]].values(), strict=False)))
        elif statement == "define_constants":
            for numbers in _COLUMN_NUMBERS.values():
                self._define(numbers)
        elif statement in ("clear", "clear all"):
            self._workspace.values.clear()
        elif not _HARMLESS.fullmatch(statement):
            raise Unreadable(f"the statement {' '.join(statement[:60].split())!r} is not understood")

    def _define(self, numbers: dict[str, int]) -> None:
        self._workspace.values |= {name: np.array([[float(n)]]) for name, n in numbers.items()}

    def _assign(self, name: str, place: str | None, source: str, line: int) -> None:
        values = self._workspace.values
        if name.endswith("."):
            raise Unreadable("a field with a computed name is not understood")
        try:
            if place:
                values[name] = self._changed(name, place, source)
            elif re.fullmatch(r"struct(\(\s*\))?|\[\s*\]", source) and "." not in name:
                self._workspace.values = {k: v for k, v in values.items() if k.partition(".")[0] != name}
            else:
                values[name] = self._value(source, line)
        except Unreadable as error:
            # A note that nothing uses may be any MATLAB; the error waits until the value is needed.
            error.line = error.line or line
            values[name] = error

    def _changed(self, name: str, place: str, source: str) -> Float:
        matrix = self._workspace.matrix(name)
        index = Expression(place, self._workspace).place(matrix)
        value = Expression(source, self._workspace).value()
        if value.size != 1 and value.squeeze().shape != matrix[index].squeeze().shape:
            raise Unreadable("the two sides differ in size")
        self._workspace.spend(matrix.size / 100)
        changed = matrix.copy()
        changed[index] = value if value.size == 1 else value.reshape(matrix[index].shape)
        return changed

    def _value(self, source: str, line: int) -> Any:
        if re.fullmatch(r'"\d+"', source):
            return self._texts[int(source[1:-1])]
        if re.fullmatch(r'\{(?:"\d+"|[\s,;])*+\}\'?', source):
            return [self._texts[int(number)] for number in re.findall(r"\d+", source)]
        if re.fullmatch(r"\[[^\[\]]*+\]", source):
            return self._table(source[1:-1], line)
        return Expression(source, self._workspace).value()

    def _table(self, body: str, line: int) -> Float:
        rows, lines = [], []
        for text in body.split("\n"):
            for part in filter(str.strip, text.split(";")):
                try:
                    block = self._rows(part)
                except Unreadable as error:
                    raise Unreadable(str(error), error.line or line) from error
                rows += block
                lines += [line] * len(block)
            line += 1 + text.count("\v")
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        for row, number in zip(rows, lines, strict=True):
            if len(row) != width:
                raise Unreadable(f"the row has {len(row)} numbers where others have {width}", number)
        return np.array(rows, dtype=float).reshape(len(rows), width)

    def _rows(self, text: str) -> list[list[float]]:
        if "," in text and re.search(r"\d,\d", text) and re.search(r"\d\s+-?\d", text):
            raise Unreadable("the numbers seem to have decimal commas, where MATLAB needs points")
        if "_" not in text and text.isascii() and not re.search(r",\s*,", text):
            try:
                return [[float(word) for word in text.replace(",", " ").split()]]
            except ValueError:
                pass
        return Expression(f"[{text}]", self._workspace).value().tolist()


def _without_block_comments(text: str) -> str:
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        piece = text[start : mark.end()]
        kept.append("\n" * piece.count("\n") if depth else piece)
        depth, start = max(depth + (1 if mark[1] == "{" else -1), 0), mark.end()
    return "".join(kept) + ("" if depth else text[start:]) + "\n"


def _statements(code: str) -> Iterator[tuple[int, str]]:
    """Yield each statement with the line it starts on."""
    start = at = depth = 0
    line = 1
    while match := (_BRACKET if depth else _BRACKET_OR_END).search(code, at):
        at = match.end()
        if match[0] in "[({":
            depth += 1
        elif match[0] in "])}":
            depth -= 1
            if depth < 0:
                raise Unreadable(f"{match[0]!r} closes nothing", line + _line_breaks(code[start:at]))
        else:
            if statement := code[start : match.start()].strip():
                yield line, statement
            line += _line_breaks(code[start:at])
            start = at
    if code[start:].strip():
        raise Unreadable("the statement that starts here never ends; the file may be cut off", line)


def _line_breaks(code: str) -> int:
    return code.count("\n") + code.count("\v")
