"""The quantities that can be taken from an export, and the words by which headings name them."""

import re
from typing import NamedTuple

POWER = "power"
PRICE = "price"
IRRADIANCE = "irradiance"
TEMPERATURE = "temperature"
SPEED = "speed"


class Quantity(NamedTuple):
    """What one keyword of `read_profiles` stands for. The patterns apply to `plain_words`."""

    column: str  # in the result
    dimension: str
    words: str  # a heading with one of these names the quantity
    foreign_words: str  # a heading with one of these holds something else
    preferences: tuple[str, ...] = ()  # among several headings, the first pattern that any fits decides

    def is_named(self, heading: str) -> bool:
        """Say whether a heading names this quantity."""
        return re.search(self.words, plain_words(heading)) is not None

    def is_foreign(self, heading: str) -> bool:
        """Say whether a heading names something else."""
        return re.search(self.foreign_words, plain_words(heading)) is not None


_IMPORT = r"import|bezug|bezogen|purchas|from grid|soutir|afname|prelev|\b1 (8|29) \d"
EXPORT_WORDS = r"export|feed ?in|fed in|einspeis|eingespeist|to grid|inject|teruglever|vertid|\b2 (8|29) \d"
_LOAD = rf"\bload|consum|consom|demand|usage|\bused?\b|verbrauch|verbruik|\blast(gang)?\b|f[oö]rbru|{_IMPORT}"
_GENERATION = r"produ[ckz]|generat|erzeug|yield|ertrag|output|opwek"
_PV = r"\bpv|solar|photovolt"
_WIND = r"wind|turbine|[eé]olien"
_BATTERY = r"batter|storage|speicher|\bsoc\b"
_SELF_CONSUMPTION = r"self ?consum|eigenverbr|direkt verbr|consumed directly|autoconsom|auto ?consum"
_NO_ACTIVE_POWER = r"\bcost|kosten|price|preis|\breactiv|blind|apparent|voltage|factor|irradia|temp|speed"
_PRICE = r"pri[cxjs]|preis|pre[cz]z?i?o|tarif|\brate\b|\bspot|\b(rrp|lb?mp|spp|mcp|smp)\b"
_PART_OF_PRICE = r"congest|\bloss|volume"
_SELL = rf"\bsell|verkauf|vergütung|{EXPORT_WORDS}"
_BUY = rf"\bbuy|einkauf|{_IMPORT}"
_PLANE = r"plane|\bpoa\b|\bgti\b|tilted|^g i$"
_HORIZONTAL = r"\bghi\b|global|^g h$|short ?wave|\bsw dwn|\bswgdn"

QUANTITIES = {
    "load": Quantity(
        "load_mw",
        POWER,
        words=_LOAD,
        foreign_words="|".join(
            [EXPORT_WORDS, _GENERATION, _PV, _WIND, _BATTERY, _SELF_CONSUMPTION, _NO_ACTIVE_POWER]
        ),
        # Beside a plant of its own, a site consumes more than it imports.
        preferences=(rf"^(?!.*({_IMPORT}|grid|netz))",),
    ),
    "pv": Quantity(
        "pv_mw",
        POWER,
        words=rf"{_PV}|{_GENERATION}|\bp?ac\b",
        foreign_words="|".join([_LOAD, EXPORT_WORDS, _WIND, _BATTERY, _NO_ACTIVE_POWER]),
        preferences=(r"\bp?ac\b", _PV),
    ),
    "wind": Quantity(
        "wind_mw",
        POWER,
        words=rf"{_WIND}|{_GENERATION}",
        foreign_words="|".join([_LOAD, EXPORT_WORDS, _PV, _BATTERY, _NO_ACTIVE_POWER, "direction"]),
        preferences=(_WIND,),
    ),
    "buy": Quantity(
        "buy_eur_per_mwh",
        PRICE,
        words=rf"{_PRICE}|\bbuy",
        foreign_words=rf"{_SELL}|{_PART_OF_PRICE}",
        preferences=(_BUY,),
    ),
    "sell": Quantity(
        "sell_eur_per_mwh",
        PRICE,
        words=rf"{_PRICE}|\bsell",
        foreign_words=rf"{_BUY}|{_PART_OF_PRICE}",
        preferences=(_SELL,),
    ),
    "irradiance": Quantity(
        "irradiance_w_per_m2",
        IRRADIANCE,
        words=rf"irradia|radiation|strahlung|insolation|{_PLANE}|{_HORIZONTAL}",
        foreign_words=r"beam|dire[ck]t|diffus|reflect|\b(dni|dhi|etrn?|toa|ir|g[bdr])\b|terrestr|cle?a?r ?sky|illum",
        preferences=(_PLANE, _HORIZONTAL),
    ),
    "temperature": Quantity(
        "temperature_c",
        TEMPERATURE,
        words=r"\btemp|temperatur|dry ?bulb|\bt ?2 ?m\b|\bt ?(amb|air|dry)",
        foreign_words=r"cell|modul|panel|dew|\bwet|soil|apparent|feels|inverter|batter",
    ),
    "wind_speed": Quantity(
        "wind_speed_m_per_s",
        SPEED,
        words=r"wind ?(speed|geschw)|\bwspd|\bws ?(\d+ ?m)?\b|^wind$",
        foreign_words=r"gust|direction",
    ),
}

_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_WORD = re.compile(r"[^\W_]+")


def plain_words(heading: str) -> str:
    """Return a heading's words in lower case: 'SpotPrice_EUR' is 'spot price eur'."""
    return " ".join(_WORD.findall(_CAMEL_HUMP.sub(" ", heading).lower()))
