"""A date in the common spellings, under each order of day, month and year that its spelling allows."""

import datetime
import functools
import re
from typing import NamedTuple

DAY_FIRST = "day first"
MONTH_FIRST = "month first"
YEAR_FIRST = "year first"
ORDERS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)

_EPOCH = datetime.datetime(1970, 1, 1)
# A year outside these is a slip, and pandas' times in nanoseconds end in 2262.
_FIRST_YEAR = 1900
_LAST_YEAR = 2200
# The years of dates that give none: the second only if there is a 29 February.
NOMINAL_YEAR = 2001
NOMINAL_LEAP_YEAR = 2004
# The rows of a day share their date, so it is parsed once. This many cover ten years in any order.
_REMEMBERED_DATES = 4096

# In English, German, French and Spanish.
_MONTH_NAMES = (
    "january januar janvier enero jän",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_SHORTEST_MONTH_NAME = 3
# Words that add nothing to a date.
_FILLER = re.compile(
    r"""
      (mon|tue|wed|thu|fri|sat|sun) [a-z]*  # Tuesday, 15 April 2025
    | mo | di | mi | do | fr | sa | so      # Di 15.04.2025
    | st | nd | rd | th                     # April 15th
    | t                                     # 2025-04-15T
    | at | of | de                          # 15 de abril de 2025
    """,
    re.VERBOSE,
)
_DIGITS = re.compile(r"[0-9]+")
_LETTERS = re.compile(r"[^\W\d_]+")


class Date(NamedTuple):
    """A date as it was read, which need not exist."""

    year: int
    month: int
    day: int


@functools.lru_cache(maxsize=_REMEMBERED_DATES)
def day_number(date: Date) -> int:
    """Return the days since 1970. Raise ValueError if there is no such date."""
    # datetime answers a huge month or day with OverflowError, so those are refused here.
    if not _FIRST_YEAR <= date.year <= _LAST_YEAR or max(date.month, date.day) > 31:
        raise ValueError(date)
    return (datetime.datetime(date.year, date.month, date.day) - _EPOCH).days


def in_every_order(date: Date) -> dict[str, Date]:
    """Return the readings of a date whose spelling leaves no doubt."""
    return dict.fromkeys(ORDERS, date)


@functools.lru_cache(maxsize=_REMEMBERED_DATES)
def parse_date(text: str) -> dict[str, Date]:
    """Return the date in lower-case text under each order that it allows. Raise ValueError for no date."""
    numbers = _DIGITS.findall(text)
    words = [word for word in _LETTERS.findall(text) if not _FILLER.fullmatch(word)]
    if len(words) == 1 and len(numbers) == 2:
        return in_every_order(_with_named_month(words[0], numbers))
    if words or len(numbers) != 3:
        raise ValueError(text)

    first, second, third = numbers
    if len(first) == 4:
        return in_every_order(Date(year=int(first), month=int(second), day=int(third)))
    dates = {DAY_FIRST: Date(year=_year(third), month=int(second), day=int(first))}
    # Nobody who writes dates with dots puts the month first, unless the day is past the twelfth.
    if "." not in text or int(second) > 12:
        dates[MONTH_FIRST] = Date(year=_year(third), month=int(first), day=int(second))
    if "-" in text and len(third) == 2:
        dates[YEAR_FIRST] = Date(year=_year(first), month=int(second), day=int(third))
    return dates


def _with_named_month(month_name: str, numbers: list[str]) -> Date:
    """Read "2025 Apr 15", "15-Apr-25" or "April 15, 2025". Only a year of four digits comes first."""
    if len(numbers[0]) == 4:
        year, day = numbers
    else:
        day, year = numbers
    return Date(year=_year(year), month=_month(month_name), day=int(day))


def _year(digits: str) -> int:
    return 2000 + int(digits) if len(digits) == 2 else int(digits)


def _month(word: str) -> int:
    """Return the number of the one month that has a name starting with the word."""
    fitting = []
    for month, names in enumerate(_MONTH_NAMES, start=1):
        if any(name.startswith(word) for name in names.split()):
            fitting.append(month)
    if len(word) < _SHORTEST_MONTH_NAME or len(fitting) != 1:
        raise ValueError(word)
    return fitting[0]
