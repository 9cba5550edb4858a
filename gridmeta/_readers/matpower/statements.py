"""Splits the text of a `.m` file into statements, without its comments and quoted texts."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .workspace import Unreadable

# Stands where "..." continued a line: a vertical tab is a space that still counts as a line.
CONTINUATION = "\v"

# Each branch starts with a plain character, so that the search passes quickly over the numbers.
_NOT_CODE = re.compile(
    r"""
      (?P<quoted>
          ' (?<! [\w)\]}.'] ' )         # right after a value, an apostrophe transposes it
          (?: [^'\n] | '' )*+ '         # 'O''Neil'
        | " (?: [^"\n] | "" )*+ "       # "North"
      )
    | [%#] [^\n]*                       # % a comment, or Octave's # a comment
    | (?P<continued> \.\.\. [^\n]* \n ) # ... and the rest of the line
    | "                                 # a quote that is never closed
    """,
    re.VERBOSE,
)
# A line with only %{ or %}.
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*[%#](?P<brace>[{}])[ \t]*$", re.MULTILINE)
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_STATEMENT_END = re.compile(r"[\[\](){};,\n]")


class Statement(NamedTuple):
    line: int  # where it starts, from 1
    code: str


def separate_code(text: str) -> tuple[str, list[str]]:
    """Return the code without comments, and the texts that were quoted in it.

    In the code, each text gives way to its position in that list, in double quotes: "0", "1" and so on. So
    nothing in a text can pass for a bracket or the end of a statement. Lines keep their numbers.
    """
    texts: list[str] = []

    def replacement(match: re.Match[str]) -> str:
        quoted = match["quoted"]
        if quoted:
            quote = quoted[0]
            texts.append(quoted[1:-1].replace(quote * 2, quote))
            return f'"{len(texts) - 1}"'
        if match["continued"]:
            return CONTINUATION
        if match[0] == '"':
            return "?"  # no statement allows this, whereas a quote could pass for part of a "0"
        return ""

    code = _NOT_CODE.sub(replacement, _without_block_comments(text))
    return code, texts


def _without_block_comments(text: str) -> str:
    """Blank the lines between %{ and %}, which may be nested, and end the text with a newline."""
    kept = []
    depth = 0
    start = 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        piece = text[start : mark.end()]
        kept.append("\n" * piece.count("\n") if depth else piece)
        start = mark.end()
        if mark["brace"] == "{":
            depth += 1
        elif depth:
            depth -= 1
    if not depth:
        kept.append(text[start:])
    return "".join(kept) + "\n"


def split_statements(code: str) -> Iterator[Statement]:
    """Yield the statements. Each ends at a semicolon, comma or newline outside all brackets."""
    start = 0  # of the current statement
    line = 1  # on which it starts
    position = 0
    depth = 0
    while True:
        # Inside brackets only brackets matter, so a large matrix is passed in one search.
        pattern = _BRACKET if depth else _BRACKET_OR_STATEMENT_END
        match = pattern.search(code, position)
        if match is None:
            break
        mark = match[0]
        position = match.end()
        if mark in "[({":
            depth += 1
        elif mark in "])}":
            depth -= 1
            if depth < 0:
                raise Unreadable(f"{mark!r} closes nothing", line + count_line_breaks(code[start:position]))
        else:
            statement = code[start : match.start()].strip()
            if statement:
                yield Statement(line, statement)
            line += count_line_breaks(code[start:position])
            start = position
    if code[start:].strip():
        raise Unreadable("the statement that starts here never ends; the file may be cut off", line)


def count_line_breaks(code: str) -> int:
    """Return how many lines of the file end within this code."""
    return code.count("\n") + code.count(CONTINUATION)
