"""The arithmetic that MATPOWER case files do on their matrices. Nothing is handed to `eval`.

The grammar, from the loosest binding to the tightest; braces mean any number of times::

    range    = sum [":" sum]
    sum      = product {("+" | "-") product}
    product  = signs power {("*" | "/" | ".*" | "./") signs power}
    power    = atom {("^" | ".^") signs atom}
    atom     = number | "end" | "(" range ")" | "[" rows "]" | function "(" range ")" | name [index]
    index    = "(" (":" | range) "," (":" | range) ")"
"""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Float, Int
from .workspace import Unreadable, Workspace, as_matrix

# Tokens take far more memory than their text. Plain rows of numbers do not come this way.
_MAX_FORMULA_CHARACTERS = 100_000
_TOKEN = re.compile(
    r"""
    (?P<space> [ \t\v\f\xa0]* )
    (?P<text>
        (?: \d+ (?: \. (?![*/^]) \d* )? | \.\d+ )  # 12, 1.5 or .5; in 1./x the point is the operator's
        (?: [eEdD] [-+]? \d+ )? (?!\w)             # 1e-3 or 1d2
      | [A-Za-z]\w* (?: \. [A-Za-z]\w* )*          # mpc.bus
      | "\d+"                                      # "3", which stands for a text: see statements.py
      | \. [*/^]                                   # .*
      | [^ \t\v\f\xa0]                             # any other character, a newline too
    )
    """,
    re.ASCII | re.VERBOSE,
)
_STARTS_NUMBER = re.compile(r"\.?[0-9]")
_SIGNS = ("+", "-")
_ROW_ENDS = (";", "\n")
_END_OF_INPUT = ""

_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_FUNCTIONS: dict[str, Callable[[Float], Float]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class _Token(NamedTuple):
    space: str  # what stands before it, which inside square brackets separates the elements
    text: str


class Expression:
    """Evaluates one expression by recursive descent. Every value is a two-dimensional array."""

    def __init__(self, code: str, workspace: Workspace) -> None:
        if len(code) > _MAX_FORMULA_CHARACTERS:
            raise Unreadable("the formula is too long")
        self._tokens = [_Token(space, text) for space, text in _TOKEN.findall(code.strip())]
        # Two, so that there is always a next token to look at.
        self._tokens += [_Token("", _END_OF_INPUT)] * 2
        self._position = 0
        self._workspace = workspace
        self._in_square_brackets = False
        self._value_of_end: int | None = None  # inside an index, the size that `end` stands for

    def value(self) -> Float:
        """Read all of the code as a value."""
        value = self._range()
        self._expect(_END_OF_INPUT)
        return value

    def index_into(self, matrix: Float) -> tuple[Any, ...]:
        """Read all of the code as `(rows, columns)`, and return NumPy's index for those."""
        index = self._index(matrix)
        self._expect(_END_OF_INPUT)
        return index

    # Tokens

    def _peek(self) -> str:
        return self._tokens[self._position].text

    def _take(self) -> str:
        text = self._peek()
        if text == _END_OF_INPUT:
            raise Unreadable("the statement stops early")
        self._position += 1
        return text

    def _expect(self, text: str) -> None:
        if self._peek() != text:
            raise self._unexpected_token()
        self._position += 1

    def _unexpected_token(self) -> Unreadable:
        return Unreadable(f"{self._take()[:20]!r} is not understood there")

    def _follows_space(self, ahead: int = 0) -> bool:
        return bool(self._tokens[self._position + ahead].space)

    def _may_start_element(self) -> bool:
        return self._in_square_brackets and self._follows_space()

    # Operators

    def _range(self) -> Float:
        first = self._sum()
        if self._peek() != ":":
            return first
        self._take()
        start = _scalar(first)
        stop = _scalar(self._sum())
        self._workspace.count_numbers(max(stop - start, 0))
        length = max(np.floor(stop - start) + 1, 0)
        return start + np.arange(length)[None, :]

    def _sum(self) -> Float:
        value = self._product()
        while self._peek() in _SIGNS:
            # [1 -2] has two elements, [1 - 2] has one.
            if self._may_start_element() and not self._follows_space(ahead=1):
                break
            operator = self._take()
            value = self._combine(value, operator, self._product())
        return value

    def _product(self) -> Float:
        value = self._signed(self._power)
        while self._peek() in ("*", "/", ".*", "./"):
            operator = self._take()
            value = self._combine(value, operator, self._signed(self._power))
        return value

    def _signed(self, read_operand: Callable[[], Float]) -> Float:
        if self._peek() not in _SIGNS:
            return read_operand()
        sign = -1.0 if self._take() == "-" else 1.0
        return self._combine(as_matrix(sign), "*", self._signed(read_operand))

    def _power(self) -> Float:
        value = self._atom()
        while self._peek() in ("^", ".^"):
            operator = self._take()
            value = self._combine(value, operator, self._signed(self._atom))
        return value

    def _combine(self, left: Float, operator: str, right: Float) -> Float:
        if not _acts_by_element(left, operator, right):
            raise Unreadable(f"{operator!r} is followed only element by element, on equal sizes")
        self._workspace.count_numbers(max(left.size, right.size))
        return _apply(_OPERATORS[operator.removeprefix(".")], left, right)

    # Operands

    def _atom(self) -> Float:
        text = self._take()
        if text == "(":
            return self._rest_of_parentheses()
        if text == "[":
            return self._rest_of_square_brackets()
        if _STARTS_NUMBER.match(text):
            return as_matrix(float(text.lower().replace("d", "e")))
        if text == "end" and self._value_of_end is not None:
            return as_matrix(self._value_of_end)
        if text.startswith('"'):
            raise Unreadable("text is not a number")
        if not text[0].isalpha():
            raise Unreadable(f"{text!r} is not understood there")
        return self._named(text)

    def _named(self, name: str) -> Float:
        """Read a variable, a part of one, a constant or a call. A variable hides the others of its name."""
        has_arguments = self._peek() == "(" and not self._may_start_element()
        if name not in self._workspace.values:
            if name in _CONSTANTS and not has_arguments:
                return as_matrix(_CONSTANTS[name])
            if name in _FUNCTIONS and has_arguments:
                self._take()
                argument = self._rest_of_parentheses()
                self._workspace.count_numbers(argument.size)
                return _apply(_FUNCTIONS[name], argument)
        matrix = self._workspace.matrix(name)
        return matrix[self._index(matrix)] if has_arguments else matrix

    def _nested_range(self, *, in_square_brackets: bool, value_of_end: int | None) -> Float:
        """Read a value inside brackets of any kind, where spaces and `end` may mean something else."""
        outer_in_square_brackets = self._in_square_brackets
        outer_value_of_end = self._value_of_end
        self._in_square_brackets = in_square_brackets
        self._value_of_end = value_of_end
        value = self._range()
        self._in_square_brackets = outer_in_square_brackets
        self._value_of_end = outer_value_of_end
        return value

    def _rest_of_parentheses(self) -> Float:
        value = self._nested_range(in_square_brackets=False, value_of_end=self._value_of_end)
        self._expect(")")
        return value

    def _rest_of_square_brackets(self) -> Float:
        rows: list[list[Float]] = [[]]
        while self._peek() != "]":
            if self._peek() in _ROW_ENDS:
                self._take()
                rows.append([])
                continue
            element = self._nested_range(in_square_brackets=True, value_of_end=self._value_of_end)
            self._workspace.count_numbers(element.size)
            if element.size:
                rows[-1].append(element)
            if self._peek() == ",":
                self._take()
            elif self._peek() not in ("]", *_ROW_ENDS) and not self._follows_space():
                raise self._unexpected_token()
        self._take()

        filled_rows = [row for row in rows if row]
        if not filled_rows:
            return np.empty((0, 0))
        try:
            return np.block(filled_rows)
        except ValueError as error:
            raise Unreadable("the rows differ in length") from error

    def _index(self, matrix: Float) -> tuple[Any, ...]:
        row_count, column_count = matrix.shape
        self._expect("(")
        rows = self._positions(row_count)
        self._expect(",")
        columns = self._positions(column_count)
        self._expect(")")
        self._workspace.count_numbers(rows.size * columns.size)
        return np.ix_(rows, columns)

    def _positions(self, size: int) -> Int:
        """Read one side of an index. MATLAB counts from 1, and the result from 0."""
        if self._peek() == ":":
            self._take()
            return np.arange(size)
        numbers = self._nested_range(in_square_brackets=False, value_of_end=size).ravel(order="F")
        is_valid = (numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers))
        if not is_valid.all():
            raise Unreadable(f"an index lies outside 1 to {size}")
        return numbers.astype(int) - 1


def _acts_by_element(left: Float, operator: str, right: Float) -> bool:
    """Say whether MATLAB works element by element here. On matrices, its *, / and ^ are matrix algebra."""
    left_is_scalar = left.size == 1
    right_is_scalar = right.size == 1
    if operator == "*":
        return left_is_scalar or right_is_scalar
    if operator == "/":
        return right_is_scalar
    if operator == "^":
        return left_is_scalar and right_is_scalar
    return left_is_scalar or right_is_scalar or left.shape == right.shape


def _scalar(value: Float) -> float:
    if value.size != 1 or not np.isfinite(value).all():
        raise Unreadable("a single number is needed there")
    return float(value.item())


def _apply(function: Callable[..., Float], *arguments: Float) -> Float:
    with np.errstate(all="ignore"):
        # Where MATLAB would turn complex this gives NaN, which the checks of the case then refuse.
        return function(*arguments)
