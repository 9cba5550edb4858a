"""Follows the statements of a MATPOWER `.m` file, and stops at any whose effect it cannot tell.

The patterns apply to code from `separate_code`, in which a quoted text is a number in quotes, such as "3".
"""

import re
from enum import Enum, auto
from typing import Any

from ..._core.arrays import Float
from ..._core.errors import InputError
from .columns import INDEX_FUNCTIONS
from .expression import Expression
from .matrix import read_matrix
from .statements import Statement, count_line_breaks, separate_code, split_statements
from .workspace import Unreadable, Workspace

# mpc.bus(:, PD) = 0
_ASSIGNMENT = re.compile(
    r"""
    (?P<name> [A-Za-z] [\w.]*+ ) \s*+
    (?P<index> [({] [^=]*+ )?
    = (?!=) \s*+
    (?P<value> .* )
    """,
    re.DOTALL | re.VERBOSE,
)
# [PQ, PV, ~, NONE, BUS_I] = idx_bus
_INDEX_CALL = re.compile(
    r"""
    \[ (?P<names> [\w\s,~]* ) \]
    \s* = \s*
    (?P<function> idx_ (?: bus | brch | gen | cost ) ) (?: \(\) )?
    """,
    re.VERBOSE,
)
# Statements that change no variable.
_HARMLESS = re.compile(
    r"""
      clc
    | close [ ] all
    | format [\w ]*                     # format long
    | (?: disp | fprintf | warning ) \s*
      \( (?: "\d+" | [\w.,\s] )* \)     # fprintf("3", mpc.baseMVA), with no call among its arguments
    """,
    re.VERBOSE,
)

# The right sides of assignments that are not formulas.
_EMPTY_STRUCT = re.compile(r"struct(\(\s*\))?|\[\s*\]")  # struct, struct() or []
_TEXT = re.compile(r'"(?P<position>\d+)"')
_CELL_OF_TEXTS = re.compile(
    r"""
    \{ (?: "\d+" | [\s,;] )*+ \}  # {"0"; "1"}
    '?                            # perhaps transposed
    """,
    re.VERBOSE,
)
_FLAT_MATRIX = re.compile(r"\[[^\[\]]*+\]")  # [1 2; 3 4], with no square brackets inside

_OPENS_BLOCK = ("if", "for", "parfor", "while", "switch", "try")
_CLOSES_BLOCK = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
# No keyword is this long, and looking no further saves a copy of a large matrix.
_MAX_KEYWORD_CHARACTERS = 20

# A case of version 1 returns its matrices one by one, in this order.
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
# Changing part of a matrix copies it, and the copy replaces the original. So it takes time but no more
# memory, and this many copies count as one new matrix towards the limit on numbers.
_COPIES_PER_NEW_MATRIX = 100


class _Block(Enum):
    """The state of an open block."""

    RUNNING = auto()
    WAITING = auto()  # no condition has held so far, so an elseif or else may still run
    SKIPPED = auto()  # a branch has already run, or the whole block lies in one that does not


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
    """One pass through a file's statements, from the top."""

    def __init__(self, text: str) -> None:
        self._code, self._texts = separate_code(text)
        self._workspace = Workspace()
        self._outputs: list[str] = []  # the variables that the file's function returns
        self._open_blocks: list[_Block] = []  # innermost last

    def run(self) -> None:
        """Follow the statements, to the end of the file or of its first function."""
        line = 1
        for position, statement in enumerate(split_statements(self._code)):
            line = statement.line
            keyword = _first_word(statement.code)
            if keyword == "function" and position == 0:
                self._outputs = _declared_outputs(statement.code)
            elif self._ends_function(keyword):
                return
            else:
                self._follow(keyword, statement)
        if self._open_blocks:
            raise Unreadable("the file ends inside an if block", line)

    def fields(self) -> dict[str, Any]:
        """Return the fields of the case, once the script has run."""
        values = self._workspace.values
        if len(self._outputs) > 1:
            fields: dict[str, Any] = {"version": "1"}
            for field, variable in zip(_version_1_fields(self._outputs), self._outputs, strict=False):
                if variable in values:
                    fields[field] = values[variable]
            return fields

        struct = self._outputs[0] if self._outputs else "mpc"
        if struct in values:
            # The case was assigned as a whole, so its fields are unknown. Its error goes to one that matters.
            whole = values[struct]
            return {"bus": whole} if isinstance(whole, Unreadable) else {}
        prefix = f"{struct}."
        fields = {name.removeprefix(prefix): values[name] for name in values if name.startswith(prefix)}
        # A script without a struct may leave the matrices as plain variables.
        return fields or values

    # The flow of control

    def _is_running(self) -> bool:
        return not self._open_blocks or self._open_blocks[-1] is _Block.RUNNING

    def _ends_function(self, keyword: str) -> bool:
        if keyword in ("return", "function"):
            return self._is_running()
        return keyword in _CLOSES_BLOCK and not self._open_blocks

    def _follow(self, keyword: str, statement: Statement) -> None:
        try:
            is_control = self._track_blocks(keyword, statement.code)
            if not is_control and self._is_running():
                self._execute(statement)
        except RecursionError as error:
            raise Unreadable("the brackets are nested too deeply", statement.line) from error
        except Unreadable as error:
            error.line = error.line or statement.line
            raise

    def _track_blocks(self, keyword: str, code: str) -> bool:
        """Open, switch or close a block, and return whether the statement did one of these.

        Only `if` is followed. Other blocks are tracked where they are skipped, to find their ends.
        """
        blocks = self._open_blocks
        if keyword in _OPENS_BLOCK and not self._is_running():
            blocks.append(_Block.SKIPPED)
        elif keyword == "if":
            blocks.append(self._enter_branch(code.removeprefix(keyword)))
        elif blocks and (keyword == "elseif" or code == "else"):
            if blocks[-1] is _Block.WAITING:
                condition = code.removeprefix(keyword) or "1"  # an else always holds
                blocks[-1] = self._enter_branch(condition)
            else:
                blocks[-1] = _Block.SKIPPED
        elif blocks and code in _CLOSES_BLOCK:
            blocks.pop()
        elif keyword == "else":
            raise Unreadable("else must stand alone, inside an if block")
        else:
            return False
        return True

    def _enter_branch(self, condition: str) -> _Block:
        value = Expression(condition, self._workspace).value()
        holds = value.size > 0 and value.all()
        return _Block.RUNNING if holds else _Block.WAITING

    # Statements

    def _execute(self, statement: Statement) -> None:
        code = statement.code
        if assignment := _ASSIGNMENT.fullmatch(code):
            line_of_value = statement.line + count_line_breaks(code[: assignment.start("value")])
            self._assign(assignment["name"], assignment["index"], assignment["value"], line_of_value)
        elif call := _INDEX_CALL.fullmatch(code):
            # As in MATLAB, the results go to the names by position.
            names = call["names"].replace(",", " ").split()
            numbers = INDEX_FUNCTIONS[call["function"]].values()
            self._workspace.define(dict(zip(names, numbers, strict=False)))
        elif code == "define_constants":
            for constants in INDEX_FUNCTIONS.values():
                self._workspace.define(constants)
        elif code in ("clear", "clear all"):
            self._workspace.values.clear()
        elif not _HARMLESS.fullmatch(code):
            start = " ".join(code[:60].split())
            raise Unreadable(f"the statement {start!r} is not understood")

    def _assign(self, name: str, index_code: str | None, value_code: str, line: int) -> None:
        if name.endswith("."):  # mpc.("bus")
            raise Unreadable("a field with a computed name is not understood")
        workspace = self._workspace
        try:
            if index_code:
                workspace.values[name] = self._with_part_replaced(name, index_code, value_code)
            elif "." not in name and _EMPTY_STRUCT.fullmatch(value_code):
                workspace.remove(name)
            else:
                workspace.values[name] = self._value(value_code, line)
        except Unreadable as error:
            # A note that nothing uses may be any MATLAB; the error waits until the value is needed.
            error.line = error.line or line
            workspace.values[name] = error

    def _with_part_replaced(self, name: str, index_code: str, value_code: str) -> Float:
        """Return a changed copy of a matrix; another variable may share the original."""
        matrix = self._workspace.matrix(name)
        index = Expression(index_code, self._workspace).index_into(matrix)
        value = Expression(value_code, self._workspace).value()
        if value.size != 1:
            part = matrix[index]
            if value.squeeze().shape != part.squeeze().shape:
                raise Unreadable("the two sides differ in size")
            value = value.reshape(part.shape)
        self._workspace.count_numbers(matrix.size / _COPIES_PER_NEW_MATRIX)
        changed = matrix.copy()
        changed[index] = value
        return changed

    def _value(self, code: str, line: int) -> Any:
        """Return the right side of an assignment: a text, a list of texts or a matrix."""
        if text := _TEXT.fullmatch(code):
            return self._texts[int(text["position"])]
        if _CELL_OF_TEXTS.fullmatch(code):
            return [self._texts[int(position)] for position in _TEXT.findall(code)]
        if _FLAT_MATRIX.fullmatch(code):
            return read_matrix(code[1:-1], line, self._workspace)
        return Expression(code, self._workspace).value()


def _version_1_fields(outputs: list[str]) -> list[str]:
    """Return the field that each output stands for. Of five, the last is gencost unless it is named areas."""
    fields = list(_VERSION_1_OUTPUTS)
    if len(outputs) == len(fields) - 1 and not outputs[-1].lower().startswith("area"):
        fields.remove("areas")
    return fields


def _first_word(code: str) -> str:
    return re.split(r"\W", code[:_MAX_KEYWORD_CHARACTERS], maxsplit=1)[0]


def _declared_outputs(declaration: str) -> list[str]:
    """Return the names before the equals sign of "function [baseMVA, bus] = case9"."""
    left_side = declaration.rpartition("=")[0].removeprefix("function")
    return re.findall(r"\w+", left_side)
