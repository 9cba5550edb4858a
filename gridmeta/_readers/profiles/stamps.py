"""One cell's date and time of day, in the common spellings."""

import datetime
import re
from typing import Any, NamedTuple

DAY_S = 86_400
_EPOCH = datetime.datetime(1970, 1, 1)
_MONTHS = (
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
_FILLERS = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so|st|nd|rd|th|t|at|of|de")
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1}
_ZONE_HOURS |= {"mesz": 2, "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7}
_ZONE_HOURS |= {"mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d\d?)(?:[ab]?[:h](?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m\b))"
    r" ?(?:(?P<half>[ap])\.?m\b\.?|uhr|h\b)?",
    re.ASCII,
)
_OFFSET = re.compile(r"(?:utc|gmt)? ?(?P<sign>[-+])(?P<h>\d\d?)(?::?(?P<m>\d\d))?(?: ?\[.*\]| [a-z]+)?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[t _:]?(\d\d)(\d\d)?(\d\d)?)?(?=z?$|[-+ ])")

Date = tuple[int, int, int]


class Stamp(NamedTuple):
    """`dates` holds (year, month, day) under each order that the spelling allows: dmy, mdy or ymd."""

    dates: dict[str, Date] | None = None
    clock_s: int | None = None
    offset_s: int | None = None


def stamp(cell: Any) -> Stamp:
    """Read a date, a time of day or both. Raise ValueError for anything else."""
    if isinstance(cell, datetime.datetime):
        # Spreadsheets count days from the turn of 1900, so 24:00 comes back as a date there.
        if cell.year < 1901:
            return Stamp(clock_s=round((cell - datetime.datetime(1899, 12, 31)).total_seconds()))
        return Stamp(_certain((cell.year, cell.month, cell.day)), stamp(cell.time()).clock_s)
    if isinstance(cell, datetime.date):
        return Stamp(_certain((cell.year, cell.month, cell.day)))
    if isinstance(cell, datetime.time):
        return Stamp(
            clock_s=round(cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6)
        )
    if isinstance(cell, datetime.timedelta):
        return Stamp(clock_s=round(cell.total_seconds()))
    text = " ".join(str(cell).lower().replace("\u2013", "-").replace("\u2212", "-").split())
    if len(text) > 80:
        raise ValueError(text)
    return _spelt(_separated(text))


def day_number(date: Date) -> int:
    """Return the days since 1970. Raise ValueError if there is no such date."""
    if not 1900 <= date[0] <= 2200 or max(date[1:]) > 31:
        raise ValueError(date)
    return (datetime.datetime(*date) - _EPOCH).days


def _certain(date: Date) -> dict[str, Date]:
    return dict.fromkeys(("dmy", "mdy", "ymd"), date)


def _separated(text: str) -> str:
    """Respell 20250415T0100 and 15.4.2025 1.00 with the usual marks."""
    if match := _COMPACT.match(text):
        year, month, day, hour, minute, second = match.groups()
        clock = f" {hour}:{minute or '00'}:{second or '00'}" if hour else ""
        return f"{year}-{month}-{day}{clock}{text[match.end() :]}"
    return re.sub(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.00)?$", r"\1:\2", text)


def _spelt(text: str) -> Stamp:
    clock = _CLOCK.search(text)
    if clock is None:
        return Stamp(_dates(text))
    before, after = text[: clock.start()].strip(" ,"), text[clock.end() :].strip(" ,()")
    # In "00:00-01:00" the rest is the step's end; an offset from UTC comes only with a date.
    if re.match(r"(-|to) ", after) or (not before and re.fullmatch(r"-\d\d?:\d\d", after)):
        zone = re.search(r"\(([a-z]+)$", after)
        after = zone[1] if zone else ""
    if not before and re.search(r"\d{4}|\d[./]\d", after):
        before, after = after, ""
    return Stamp(_dates(before) if before else None, _clock_s(clock), _offset_s(after))


def _clock_s(clock: re.Match[str]) -> int:
    hour, minute = int(clock["h"]), int(clock["m"] or 0)
    second = float((clock["s"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (clock["half"] and hour > 12):
        raise ValueError(clock[0])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    return round(hour * 3600 + minute * 60 + second)


def _offset_s(text: str) -> int | None:
    if not text:
        return None
    if text in _ZONE_HOURS:
        return _ZONE_HOURS[text] * 3600
    match = _OFFSET.fullmatch(text)
    if match is None or int(match["h"]) > 14 or int(match["m"] or 0) > 59:
        raise ValueError(text)
    return int(f"{match['sign']}1") * (int(match["h"]) * 3600 + int(match["m"] or 0) * 60)


def _dates(text: str) -> dict[str, Date]:
    parts = re.findall(r"[0-9]+", text)
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not _FILLERS.fullmatch(word)]
    if len(words) == 1 and len(parts) == 2:
        year, day = parts if len(parts[0]) == 4 else parts[::-1]
        return _certain((_year(year), _month(words[0]), int(day)))
    if words or len(parts) != 3:
        raise ValueError(text)
    first, second, third = parts
    if len(first) == 4:
        return _certain((int(first), int(second), int(third)))
    dates = {"dmy": (_year(third), int(second), int(first))}
    # Nobody who writes dates with dots puts the month first, unless the day is past the twelfth.
    if "." not in text or int(second) > 12:
        dates["mdy"] = (_year(third), int(first), int(second))
    if "-" in text and len(third) == 2:
        dates["ymd"] = (_year(first), int(second), int(third))
    return dates


def _year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) == 2 else 0)


def _month(word: str) -> int:
    fitting = [
        n for n, names in enumerate(_MONTHS, start=1) if any(m.startswith(word) for m in names.split())
    ]
    if len(word) < 3 or len(fitting) != 1:
        raise ValueError(word)
    return fitting[0]
