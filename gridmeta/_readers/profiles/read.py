"""Reads forecasts and prices from exports, and from files in gridmeta's own layout.

The steps, each with its modules:

1. Gather the files and their options (`request`, `sources`).
2. Parse each file (`parsing`). In an export, find the table (`layout`, `reshape`, `labels`), the time
   (`export_times`) and the values (`choice`, `quantities`, `units`). In gridmeta's own layout, the headings
   tell (`sheet`, `headings`, `time_columns`). Both read their cells alike (`times`, `stamps`, `dates`, `numbers`).
3. Place each file in time (`placing`, `timeline`, `undated`, `zones`, `registers`).
4. Bring the files onto one clock and calendar (`aligning`), and onto one step (`joining`, `series`).
"""

import datetime
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..._core.errors import InputError
from ..._core.files import PathLike
from ..._core.keywords import spellchecked
from .joining import join_files
from .request import is_site_file, make_request
from .sources import OWN_LAYOUT, Way

File = PathLike | Mapping[str, Any]


@spellchecked
def read_profiles(
    path: File | None = None,
    *,
    load: File | None = None,
    pv: File | None = None,
    wind: File | None = None,
    buy: File | None = None,
    sell: File | None = None,
    irradiance: File | None = None,
    temperature: File | None = None,
    wind_speed: File | None = None,
    step: str | datetime.timedelta | None = None,
    fill_gaps: bool | str | datetime.timedelta | None = None,
) -> pd.DataFrame:
    """Read forecasts and prices from CSV files and workbooks, and join them on the time that they share.

    Each keyword takes one quantity from an export, as it was downloaded. Where a file leaves doubt, the error
    gives the option to add. docs/profiles.md has the rules.

    Parameters
    ----------
    path : str, path-like or dict, optional
        A file in gridmeta's own layout, with headings such as ``time, load_kw, pv_kw``; or a site file, whose
        ``[profiles]`` name the files. No file may be larger than 50 MB.
    load, pv, wind, buy, sell, irradiance, temperature, wind_speed : str, path-like or dict, optional
        The file that holds the quantity, or a dict with ``file`` and any of these:

        - ``column``: a heading, a part that only one heading has, a position from 1, or a list to add up;
        - ``subtract``: the same, for columns to take off;
        - ``unit``: such as ``"kW"``, ``"kWh"`` for each step's energy, or ``"ct/kWh"``;
        - ``zone``: such as ``"Europe/Berlin"`` or ``"UTC+10"``;
        - ``stamps``: ``"start"`` or ``"end"``, the end of its step that a time marks;
        - ``day_first``: whether 01/02/2025 is in February;
        - ``start`` and ``step``: for a file without times;
        - ``where``: ``"heading=label"``, or a list of such, for a table with several series;
        - ``cumulative``: whether the values are a meter's running total;
        - ``typical``: whether to lay the file onto the other files' year;
        - ``sheet`` and ``decimal``: a workbook's sheet, and the decimal mark.
    step : str or timedelta, optional
        The step of the result, such as ``"15min"``. By default it is the finest of the files'.
    fill_gaps : bool, str or timedelta, optional
        The longest gap to fill; True means two hours. By default any gap is an error.

    Returns
    -------
    pandas.DataFrame
        The profiles in MW, Mvar and currency per MWh, as `schedule` takes them. The index, `time`, is the
        start of each step; the steps are equal and in order. Times without a date start on 1 January 2001.
        ``attrs["notes"]`` says what was done, and ``attrs["currency"]`` is there if a file or a unit names one.

    Raises
    ------
    InputError
        If a file cannot be read or leaves doubt, if there is a gap, or if the files share no time or are in
        two currencies. The message names the file, the row and the remedy.

    Warns
    -----
    UserWarning
        If the clocks change and nothing states the zone, so that it has to be guessed.

    Examples
    --------
    >>> import gridmeta as gm
    >>> with open("meter.csv", "w") as file:
    ...     print("Time;Consumption (kWh);Status", file=file)
    ...     print("15.04.2025 00:00;7,5;measured", file=file)
    ...     print("15.04.2025 00:30;6;measured", file=file)
    >>> with open("prices.csv", "w") as file:
    ...     print("2025-04-15 00:00,16.2", file=file)
    >>> profiles = gm.read_profiles(load="meter.csv", buy={"file": "prices.csv", "unit": "ct/kWh"})
    >>> profiles.to_dict("list")
    {'load_mw': [0.015, 0.012], 'buy_eur_per_mwh': [162.0, 162.0]}
    >>> print(profiles.index[1])
    2025-04-15 00:30:00
    """
    site = str(path) if is_site_file(path) else None
    files = {
        OWN_LAYOUT: None if site else path,
        "load": load,
        "pv": pv,
        "wind": wind,
        "buy": buy,
        "sell": sell,
        "irradiance": irradiance,
        "temperature": temperature,
        "wind_speed": wind_speed,
    }
    given = [(name, file) for name, file in files.items() if file is not None]
    request = make_request(site, given, step, fill_gaps, Way.KEYWORD)
    if not request.sources:
        subject = f"{site} names no profiles" if site else "No file is given"
        raise InputError(f'{subject}. Give one, as in read_profiles(load="meter.csv").')
    return join_files(request).profiles
