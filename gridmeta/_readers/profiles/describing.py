"""An account of how files were read, for the user to hold against them."""

import textwrap
from typing import Any

import pandas as pd

from .joining import Joined
from .placing import PlacedFile
from .sources import spelt_duration
from .stamps import HOUR_S
from .zones import spelt_time

_FIRST_ROWS = 5
_LINE_WIDTH = 80


def as_dict(joined: Joined) -> dict[str, Any]:
    """Return the account in plain types."""
    profiles = joined.profiles
    first_rows = profiles.head(_FIRST_ROWS)
    return {
        "files": [_file_as_dict(file) for file in joined.files],
        "steps": len(profiles),
        "step_minutes": joined.step_s / 60,
        "start": profiles.index[0].isoformat(),
        "end": (profiles.index[-1] + pd.Timedelta(seconds=joined.step_s)).isoformat(),
        "zone": None if profiles.index.tz is None else str(profiles.index.tz),
        "currency": profiles.attrs.get("currency"),
        "first_rows": [{"time": time.isoformat(), **row.to_dict()} for time, row in first_rows.iterrows()],
        "totals": {name: _totals(profiles[name], joined.step_s) for name in profiles},
        "notes": profiles.attrs["notes"],
    }


def _file_as_dict(file: PlacedFile) -> dict[str, Any]:
    columns = [
        {
            "profile": values.name,
            "column": values.column.label,
            "unit": values.unit.label,
            "sign": values.sign,
        }
        for values in file.parsed.values
    ]
    times = file.parsed.time_columns
    time_columns = [times.date, times.clock, times.minute, times.end] if times else []
    return {
        "file": file.parsed.sheet.source,
        "columns": columns,
        "time_columns": list(dict.fromkeys(column.label for column in time_columns if column)),
        "rows": [file.parsed.sheet.rows[0], file.parsed.sheet.rows[-1]],
        "zone": None if file.zone is None else str(file.zone),
        "start": spelt_time(file.first_s, file.zone),
        "end": spelt_time(file.last_s, file.zone),
        "step_minutes": file.step_s / 60,
    }


def _totals(values: pd.Series, step_s: int) -> dict[str, float]:
    totals = {"min": float(values.min()), "mean": float(values.mean()), "max": float(values.max())}
    if str(values.name).endswith("_mw"):
        totals["energy_mwh"] = float(values.sum()) * step_s / HOUR_S
    return totals


def as_text(joined: Joined) -> str:
    """Return the account for a terminal."""
    account = as_dict(joined)
    lines = []
    for file in account["files"]:
        lines += _file_lines(file)

    currency = account["currency"] or "currency"
    step = spelt_duration(joined.step_s)
    lines += [f"Profiles: {account['steps']:,} steps of {step}, zone {account['zone'] or 'not stated'}"]
    first_rows = joined.profiles.head(_FIRST_ROWS)
    first_rows = first_rows.set_axis([time.isoformat(" ", "minutes") for time in first_rows.index])
    table = first_rows.to_string(float_format="{:.6g}".format, line_width=_LINE_WIDTH - 2)
    lines += [textwrap.indent(table, "  "), "", "Totals"]
    for name, totals in account["totals"].items():
        lines.append(_wrapped(f"{name}: {_totals_text(name, totals, currency)}"))
    if account["notes"]:
        lines += ["", "Notes", *map(_wrapped, account["notes"])]
    return "\n".join(lines)


def _file_lines(file: dict[str, Any]) -> list[str]:
    first_row, last_row = file["rows"]
    lines = [f"{file['file']}, rows {first_row} to {last_row}"]
    for column in file["columns"]:
        subtracted = ", subtracted" if column["sign"] < 0 else ""
        unit = f", unit {column['unit']}" if column["unit"] else ""
        lines.append(_wrapped(f"{column['profile']}: {column['column']}{unit}{subtracted}"))
    lines.append(
        _wrapped(f"time: {', '.join(file['time_columns']) or 'none'}, zone {file['zone'] or 'not stated'}")
    )
    step = spelt_duration(file["step_minutes"] * 60)
    return [*lines, _wrapped(f"span: {file['start']} to {file['end']}, step {step}"), ""]


def _totals_text(name: str, totals: dict[str, float], currency: str) -> str:
    if "energy_mwh" in totals:
        energy_kwh = 1000 * totals["energy_mwh"]
        return f"{energy_kwh:,.1f} kWh, from {1000 * totals['min']:,.6g} to {1000 * totals['max']:,.6g} kW"
    unit = f" {currency}/MWh" if name.endswith("_per_mwh") else ""
    return f"mean {totals['mean']:,.6g}, from {totals['min']:,.6g} to {totals['max']:,.6g}{unit}"


def _wrapped(text: str) -> str:
    return textwrap.fill(
        text,
        _LINE_WIDTH,
        initial_indent="  ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
