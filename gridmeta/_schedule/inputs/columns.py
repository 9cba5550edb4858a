"""The headers that a profile may have, and their conversion to MW and MWh."""

import re
import unicodedata
from typing import NamedTuple

from ..._core.errors import InputError, unknown
from .names import Meaning, spellings, unknown_name

WEATHER = ("irradiance_w_per_m2", "temperature_c", "wind_speed_m_per_s")
PRICES = ("buy_eur_per_mwh", "sell_eur_per_mwh")
# The headers that name no element.
PLAIN = ("load_mw", "load_mvar", "pv_mw", "wind_mw", "reserve_mw", *PRICES, *WEATHER)
# The columns that a header <table>.<element>.<column> may name.
TABLES = {
    "load": ("p_mw", "q_mvar", "scaling", "min_p_mw", "max_p_mw"),
    "sgen": ("p_mw", "q_mvar", "scaling", "min_p_mw", "max_p_mw", *WEATHER),
    "gen": ("p_mw", "vm_pu", "scaling", "min_p_mw", "max_p_mw"),
    "storage": ("p_mw", "q_mvar", "scaling", "min_p_mw", "max_p_mw", "min_soc_percent"),
    "ext_grid": (*PRICES, "min_p_mw", "max_p_mw", "vm_pu"),
}
# The keys of a site file that a header <section or name>.<key> may name. For each table that has the key,
# the columns that it sets and the sign that it has there.
SITE_KEYS: dict[str, dict[str, dict[str, int]]] = {
    "max_import_mw": {"ext_grid": {"max_p_mw": 1}},
    "max_export_mw": {"ext_grid": {"min_p_mw": -1}},
    "max_mw": {
        "gen": {"max_p_mw": 1},
        "sgen": {"max_p_mw": 1},
        "load": {"max_p_mw": 1},
        "storage": {"max_p_mw": 1, "min_p_mw": -1},
    },
    "min_mw": {"gen": {"min_p_mw": 1}, "sgen": {"min_p_mw": 1}},
    "max_charge_mw": {"storage": {"max_p_mw": 1}},
    "max_discharge_mw": {"storage": {"min_p_mw": -1}},
    "min_soc_percent": {"storage": {"min_soc_percent": 1}},
    **{price: {"ext_grid": {price: 1}} for price in PRICES},
}
_SYMBOLS = {"€": " eur ", "/": " per ", "²": "2", "^": "", "°": " "}


class Header(NamedTuple):
    """A parsed header. A plain one, such as load_mw, has no element; it and grid.max_import_mw have no table."""

    table: str | None
    element: str | None  # an index or a name, as written
    column: str  # in MW, Mvar and MWh
    factor: float  # times the values as given

    @property
    def name(self) -> str:
        """The header in its standard spelling, which goes with the converted values."""
        return ".".join(part for part in (self.table, self.element, self.column) if part is not None)


def parse_header(header: object) -> Header:
    """Read a header whatever its case and spacing: 'Load (kW)' is load_mw with the factor 0.001."""
    text = str(header).strip()
    if _is_in_site_words(text):
        element, _, key_text = text.rpartition(".")
        key, factor = _known_column(key_text, tuple(SITE_KEYS), f"key in profile column {text!r}:")
        return Header(table=None, element=element.strip(), column=key, factor=factor)
    if text.count(".") < 2:
        column, factor = _known_column(text, PLAIN, "profile column")
        return Header(table=None, element=None, column=column, factor=factor)

    # An element's name may have dots of its own.
    table_text, _, rest = text.partition(".")
    element, _, column_text = rest.rpartition(".")
    table = _standard_spelling(table_text)
    if table not in TABLES:
        raise InputError(f"Profile column {text!r}: {unknown('table', table_text.strip(), TABLES)}")
    try:
        column, factor = _known_column(column_text, TABLES[table], f"{table} column")
    except InputError as error:
        raise InputError(f"Profile column {text!r}: {error}") from None
    return Header(table, element.strip(), column, factor)


def is_header(header: object) -> bool:
    """Tell whether `parse_header` accepts this."""
    try:
        parse_header(header)
    except InputError:
        return False
    return True


def _is_in_site_words(text: str) -> bool:
    """Tell whether a header has the shape <section or name>.<key>. A name may have dots of its own."""
    element, _, key_text = text.rpartition(".")
    key = _standard_spelling(key_text)
    if not element.strip() or _standard_spelling(text) in spellings(PLAIN):
        return False
    if "." not in element:
        return key.startswith(("max_", "min_")) or key in spellings(SITE_KEYS)
    begins_with_table = _standard_spelling(element.partition(".")[0]) in TABLES
    return not begins_with_table and key in spellings(SITE_KEYS)


def _known_column(text: str, known: tuple[str, ...], kind: str) -> Meaning:
    """Return the known column that a text means, in either size of unit, and the factor for its values."""
    meanings = spellings(known)
    spelling = _standard_spelling(text)
    if spelling not in meanings:
        raise unknown_name(kind, text.strip(), spelling, known)
    return meanings[spelling]


def _standard_spelling(text: str) -> str:
    """Return a text's words in lower case, joined by underscores: 'Buy €/kWh' is buy_eur_per_kwh."""
    for symbol, word in _SYMBOLS.items():
        text = text.replace(symbol, word)
    # Dropping another currency's sign would make a price in cents look like one of our own names.
    text = "".join(" currency " if unicodedata.category(sign) == "Sc" else sign for sign in text)
    return "_".join(re.findall(r"[^\W_]+", text.lower()))
