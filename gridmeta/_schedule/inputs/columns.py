"""The headers that a profile may have, and their conversion to MW and MWh."""

import re
from typing import NamedTuple

from ..._core.errors import InputError, unknown

WEATHER = ("irradiance_w_per_m2", "temperature_c", "wind_speed_m_per_s")
PRICES = ("buy_eur_per_mwh", "sell_eur_per_mwh")
# The headers that name no element.
PLAIN = ("load_mw", "load_mvar", "pv_mw", "wind_mw", *PRICES, *WEATHER)
# The columns that a header <table>.<element>.<column> may name.
TABLES = {
    "load": ("p_mw", "q_mvar", "scaling", "min_p_mw", "max_p_mw"),
    "sgen": ("p_mw", "q_mvar", "scaling", "min_p_mw", "max_p_mw", *WEATHER),
    "gen": ("p_mw", "vm_pu", "scaling", "min_p_mw", "max_p_mw"),
    "storage": ("p_mw", "q_mvar", "scaling", "min_p_mw", "max_p_mw"),
    "ext_grid": (*PRICES, "min_p_mw", "max_p_mw", "vm_pu"),
}
# Part of a name in pandapower's units, that part in kW, and the factor that converts the kW value.
# The first that fits is taken, so the longer parts come first.
_SMALL_UNITS = (
    ("_per_mw2", "_per_kw2", 1e6),
    ("_per_mw", "_per_kw", 1e3),
    ("_mw", "_kw", 1e-3),
    ("_mvar", "_kvar", 1e-3),
)
_SYMBOLS = {"€": " eur ", "/": " per ", "²": "2", "^": "", "°": " "}


class Header(NamedTuple):
    """A parsed header. A plain one, such as load_mw, has no table and no element."""

    table: str | None
    element: str | None  # an index or a name, as written
    column: str  # in MW, Mvar and MWh
    factor: float  # times the values as given

    @property
    def name(self) -> str:
        """The header in its standard spelling, which goes with the converted values."""
        return self.column if self.table is None else f"{self.table}.{self.element}.{self.column}"


def parse_header(header: object) -> Header:
    """Read a header whatever its case and spacing: 'Load (kW)' is load_mw with the factor 0.001."""
    text = str(header).strip()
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


def small_form(name: str) -> tuple[str, float]:
    """Return a name in kW, kvar and kWh, and the factor that converts its values to the given name's."""
    for large, small, factor in _SMALL_UNITS:
        if large in name:
            return name.replace(large, small), factor
    return name, 1.0


def _known_column(text: str, known: tuple[str, ...], kind: str) -> tuple[str, float]:
    """Return the known column that a text means, in either size of unit, and the factor for its values."""
    meanings = {}
    for name in known:
        small_name, factor = small_form(name)
        meanings[small_name] = (name, factor)
        meanings[name] = (name, 1.0)
    spelling = _standard_spelling(text)
    if spelling not in meanings:
        raise unknown(kind, text.strip(), meanings)
    return meanings[spelling]


def _standard_spelling(text: str) -> str:
    """Return a text's words in lower case, joined by underscores: 'Buy €/kWh' is buy_eur_per_kwh."""
    for symbol, word in _SYMBOLS.items():
        text = text.replace(symbol, word)
    return "_".join(re.findall(r"[^\W_]+", text.lower()))
