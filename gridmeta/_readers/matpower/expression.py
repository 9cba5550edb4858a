"""The arithmetic that MATPOWER case files do on their matrices. Nothing is handed to `eval`."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Float

MAX_NUMBERS = 50_000_000
_MAX_FORMULA_CHARACTERS = 100_000
_TOKEN = re.compile(
    r"([ \t\v\f\xa0]*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?(?!\w)"
    r'|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|"\d+"|\.[*/^]|[^ \t\v\f\xa0])',
    re.ASCII,
)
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


class Unreadable(Exception):
    """A piece of MATLAB that is wrong, or beyond what this reader follows."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


class Workspace:
    """Variables by dotted name. One that could not be worked out holds its `Unreadable`."""

    def __init__(self) -> None:
        self.values: dict[str, Any] = {}
        self._numbers_made = 0

    def matrix(self, name: str) -> Float:
        value = self.values.get(name)
        if isinstance(value, Unreadable):
            raise value
        if not isinstance(value, np.ndarray):
            raise Unreadable(f"{name} is not a known number or matrix")
        return value

    def spend(self, count: float) -> None:
        """Count numbers before making them, so that a short file cannot fill the memory."""
        if not self._numbers_made + count <= MAX_NUMBERS:
            raise Unreadable(f"the file makes more than {MAX_NUMBERS:,} numbers")
        self._numbers_made += int(count)


class _Token(NamedTuple):
    space: str
    text: str


class Expression:
    """Evaluates one expression by recursive descent. Every value is a two-dimensional array."""

    def __init__(self, source: str, workspace: Workspace) -> None:
        if len(source) > _MAX_FORMULA_CHARACTERS:
            raise Unreadable("the formula is too long")
        self._tokens = [*map(_Token._make, _TOKEN.findall(source.strip())), _Token("", ""), _Token("", "")]
        self._at = 0
        self._workspace = workspace
        self._in_brackets = False
        self._end: int | None = None

    def value(self) -> Float:
        value = self._range()
        self._expect("")
        return value

    def place(self, matrix: Float) -> tuple[Any, ...]:
        """Read `(rows, columns)` as an index into the matrix."""
        place = self._index(matrix)
        self._expect("")
        return place

    def _peek(self) -> str:
        return self._tokens[self._at].text

    def _take(self) -> str:
        text = self._peek()
        if not text:
            raise Unreadable("the statement stops early")
        self._at += 1
        return text

    def _expect(self, text: str) -> None:
        if self._peek() != text:
            raise Unreadable(f"{self._take()[:20]!r} is not understood there")
        self._at += 1

    def _starts_element(self) -> bool:
        return self._in_brackets and bool(self._tokens[self._at].space)

    def _range(self) -> Float:
        first = self._sum()
        if self._peek() != ":":
            return first
        self._take()
        start, stop = _scalar(first), _scalar(self._sum())
        self._workspace.spend(max(stop - start, 0))
        return start + np.arange(max(np.floor(stop - start) + 1, 0))[None, :]

    def _sum(self) -> Float:
        value = self._product()
        # [1 -2] has two elements, [1 - 2] has one.
        while self._peek() in ("+", "-") and (not self._starts_element() or self._tokens[self._at + 1].space):
            value = self._combine(value, self._take(), self._product())
        return value

    def _product(self) -> Float:
        value = self._signed(self._power)
        while self._peek() in ("*", "/", ".*", "./"):
            value = self._combine(value, self._take(), self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Float]) -> Float:
        if self._peek() not in ("+", "-"):
            return operand()
        return self._combine(np.array([[-1.0 if self._take() == "-" else 1.0]]), "*", self._signed(operand))

    def _power(self) -> Float:
        value = self._atom()
        while self._peek() in ("^", ".^"):
            value = self._combine(value, self._take(), self._signed(self._atom))
        return value

    def _combine(self, left: Float, operator: str, right: Float) -> Float:
        scalars = left.size == 1, right.size == 1
        by_element = {"*": any(scalars), "/": scalars[1], "^": all(scalars)}.get(operator, True)
        if not by_element or not (any(scalars) or left.shape == right.shape):
            raise Unreadable(f"{operator!r} is followed only element by element, on equal sizes")
        self._workspace.spend(max(left.size, right.size))
        return _real(_OPERATORS[operator[-1]], left, right)

    def _atom(self) -> Float:
        text = self._take()
        if text == "(":
            return self._enclosed()
        if text == "[":
            return self._concatenation()
        if re.match(r"\.?[0-9]", text):
            return np.array([[_number(text)]])
        if text == "end" and self._end is not None:
            return np.array([[float(self._end)]])
        if not text[0].isalpha():
            raise Unreadable(
                "text is not a number" if text[0] == '"' else f"{text!r} is not understood there"
            )
        return self._named(text)

    def _named(self, name: str) -> Float:
        called = self._peek() == "(" and not self._starts_element()
        if name not in self._workspace.values:
            if name in _CONSTANTS and not called:
                return np.array([[_CONSTANTS[name]]], dtype=float)
            if name in _FUNCTIONS and called:
                self._take()
                argument = self._enclosed()
                self._workspace.spend(argument.size)
                return _real(_FUNCTIONS[name], argument)
        matrix = self._workspace.matrix(name)
        return matrix[self._index(matrix)] if called else matrix

    def _within(self, read: Callable[[], Float], in_brackets: bool, end: int | None) -> Float:
        outer = self._in_brackets, self._end
        self._in_brackets, self._end = in_brackets, end
        value = read()
        self._in_brackets, self._end = outer
        return value

    def _enclosed(self) -> Float:
        value = self._within(self._range, False, self._end)
        self._expect(")")
        return value

    def _concatenation(self) -> Float:
        rows: list[list[Float]] = [[]]
        while self._peek() != "]":
            if self._peek() in (";", "\n"):
                self._take()
                rows.append([])
                continue
            rows[-1].append(self._within(self._range, True, self._end))
            self._workspace.spend(rows[-1][-1].size)
            if self._peek() == ",":
                self._take()
            elif self._peek() not in ("]", ";", "\n") and not self._tokens[self._at].space:
                self._expect("]")
        self._take()
        filled = [parts for row in rows if (parts := [part for part in row if part.size])]
        try:
            return np.block(filled) if filled else np.empty((0, 0))
        except ValueError as error:
            raise Unreadable("the rows differ in length") from error

    def _index(self, matrix: Float) -> tuple[Any, ...]:
        self._expect("(")
        rows = self._positions(matrix.shape[0])
        self._expect(",")
        columns = self._positions(matrix.shape[1])
        self._expect(")")
        self._workspace.spend(rows.size * columns.size)
        return np.ix_(rows, columns)

    def _positions(self, size: int) -> np.ndarray:
        if self._peek() == ":":
            self._take()
            return np.arange(size)
        positions = self._within(self._range, False, size).ravel(order="F")
        if not np.all((positions >= 1) & (positions <= size) & (positions == np.floor(positions))):
            raise Unreadable(f"an index lies outside 1 to {size}")
        return positions.astype(int) - 1


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def _scalar(value: Float) -> float:
    if value.size != 1 or not np.isfinite(value).all():
        raise Unreadable("a single number is needed there")
    return float(value.item())


def _real(function: Callable[..., Float], *arguments: Float) -> Float:
    with np.errstate(all="ignore"):
        # Where MATLAB would turn complex this gives NaN, which the checks of the case then refuse.
        return function(*arguments)
