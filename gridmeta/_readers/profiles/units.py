"""Units of power, energy, prices and weather, as headings and users spell them."""

import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Float, Int
from .quantities import IRRADIANCE, POWER, PRICE, SPEED, TEMPERATURE

# The dimension of volts, kvar, percent and all else that no profile is measured in.
OTHER = "other"
# What messages offer for each dimension.
EXAMPLES = {
    POWER: ("kW", "W", "MW", "kWh", "Wh", "MWh"),
    PRICE: ("EUR/MWh", "EUR/kWh", "ct/kWh", "USD/MWh", "p/kWh"),
    IRRADIANCE: ("W/m2", "kW/m2", "Wh/m2"),
    TEMPERATURE: ("C", "F", "K"),
    SPEED: ("m/s", "km/h", "mph", "knots"),
}


class Unit(NamedTuple):
    """A unit. In the result's unit, a value is value x factor + shift, and per hour if it is an energy."""

    label: str
    dimension: str
    factor: float = 1.0
    shift: float = 0.0
    is_energy: bool = False
    currency: str | None = None

    def convert(self, values: Float) -> Float:
        """Return values in the result's unit, as if they had been typed in it. An energy stays one."""
        if self.factor == 1:
            return values + self.shift
        # A product of floats would be off in the last digit.
        factor = Decimal(repr(self.factor))
        distinct, positions = np.unique(values, return_inverse=True)
        scaled = np.array([float(Decimal(repr(value)) * factor) for value in distinct.tolist()])
        return scaled[positions] + self.shift

    def per_hour(self, values: Float, duration_s: Int) -> Float:
        """Return an energy in each step as the step's mean power. Other values stay as they are."""
        return values * (3600 / duration_s) if self.is_energy else values


_MEGAWATTS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_PER_MEGAWATT = {"": 1e6, "k": 1e3, "m": 1.0, "g": 1e-3}
_WATTS = {"": 1.0, "k": 1e3, "m": 1e6}
_CODES = (
    "eur usd gbp aud nzd cad chf sek nok dkk pln czk huf ron bgn isk jpy cny inr krw sgd hkd twd brl mxn clp "
    "cop ars zar try uah rub ils aed sar thb php myr idr vnd kes ngn egp pkr rsd"
)
_CURRENCY_BY_WORD = {
    **{code: code.upper() for code in _CODES.split()},
    "€": "EUR",
    "euro": "EUR",
    "euros": "EUR",
    "£": "GBP",
    "₹": "INR",
    "zł": "PLN",
    "kč": "CZK",
    "us$": "USD",
    "a$": "AUD",
    "au$": "AUD",
    "nz$": "NZD",
    "c$": "CAD",
    "r$": "BRL",
    "ft": "HUF",
    "$": "$",
    "dollar": "$",
    "dollars": "$",
    "kr": "kr",
    "¥": "¥",
    "yen": "JPY",
}
# The hundredths of a currency, with that currency where the word tells it.
_CURRENCY_BY_CENT = {
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "centimes", "¢"), None),
    **dict.fromkeys(("p", "pence", "gbx"), "GBP"),
    **dict.fromkeys(("ceur", "eurc", "eurct", "eurocent", "eurocents"), "EUR"),
    **dict.fromkeys(("öre", "øre", "ore"), "kr"),
    "rp": "CHF",
    "rappen": "CHF",
    "gr": "PLN",
    "paise": "INR",
    "usc": "USD",
}
# A sign that several currencies share, with those currencies.
_CODES_BY_SIGN = {
    "$": ("USD", "AUD", "NZD", "CAD", "SGD", "HKD", "TWD", "MXN", "CLP", "COP", "ARS"),
    "kr": ("SEK", "NOK", "DKK", "ISK"),
    "¥": ("JPY", "CNY"),
}
# These may stand before "/kWh" without naming any money.
_ANY_MONEY = ("currency", "price", "cost", "rate", "tariff", "preis", "prix", "buy", "sell", "vat")
# After these, a slash only parts a name from its unit: "Energy / kWh".
_NAMES_OF_ENERGY = ("energy", "energie", "consumption", "verbrauch", "load", "import", "export", "pv")

# The patterns apply to text from `_respelt`. A unit is a word of its own, and no multiple such as "10 kW".
_ALONE = r"(?<![^\W_])(?<!\d )"
_PER_ENERGY = re.compile(r"(?P<money>.*?)(?P<slash>/| |^)(?P<prefix>[kmg]?)wh\b(?!/)")
_MONEY_WORD = re.compile(r"[a-z]{1,2}\$|[^\W\d_]+|[€£$¢¥₹]|\d+")
_PER_AREA = re.compile(rf"{_ALONE}(?P<prefix>[km]?)(?P<unit>wh|w|j)(/| )?(m2|m-2|sqm)\b")
_ELECTRIC = re.compile(rf"{_ALONE}(?P<prefix>[kmg]?)w(?P<hours>h?)(?:ac|dc|el)?\b(?P<per>/\w+)?")
_WEATHER_UNITS = {
    r"° ?c\b|\bdeg(rees?)? ?c\b|celsius|^c$|(?<=temperature )c$|(?<=temp )c$": Unit("C", TEMPERATURE),
    r"° ?f\b|\bdeg(rees?)? ?f\b|fahrenheit|^f$|(?<=temperature )f$|(?<=temp )f$": Unit(
        "F", TEMPERATURE, factor=5 / 9, shift=-160 / 9
    ),
    r"kelvin|^k$|(?<=temperature )k$": Unit("K", TEMPERATURE, shift=-273.15),
    r"\bm(/s| s-1)\b|\bmps\b": Unit("m/s", SPEED),
    r"\bkm/?h\b|\bkph\b": Unit("km/h", SPEED, factor=1 / 3.6),
    r"\bmp/?h\b": Unit("mph", SPEED, factor=0.44704),
    r"\b(knots?|kn|kts?)\b": Unit("knots", SPEED, factor=1852 / 3600),
}
_OTHER_UNIT = re.compile(
    r"\b([km]?va(rh?|h)?|[km]wp|hz|h?pa|mbar|m3|therms?)\b|%|^(k?v|a|°|deg|degrees|mm|cm|m)$"
)
# "kWh x 10" is not kWh.
_MULTIPLE = re.compile(r"(\bx|[*\u00d7]) ?10|thousand|million")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_RESPELLINGS = (
    (r"[_\s]+", " "),
    (r"\^|\*\*", ""),
    ("²", "2"),
    ("º", "°"),
    (r"kilo[- ]?(?=w)", "k"),
    (r"mega[- ]?(?=w)", "m"),
    (r"giga[- ]?(?=w)", "g"),
    (r"watts?", "w"),
    (r"\b([kmg])[- .](?=wh?\b)", r"\1"),
    (r"w[- ]?(hours?|hrs?)\b|w[.· ]h\b", "wh"),
    (r" ?/ ?|(^| )(per|pro|par|je) ", "/"),
)
# The hump in "ImportKWh" and "priceEur".
_CAMEL_HUMP = re.compile(r"(?<=[a-z]{3})(?=[A-Z])|(?<=[a-z]{3})(?=kW)")


def unit_in(text: str) -> Unit | None:
    """Return the unit that a heading or a remark states: in brackets, or else among its words."""
    for part in [*reversed(_BRACKETED.findall(text)), text]:
        unit = _unit_among_words(part)
        if unit is None:
            continue
        # In "Price in cents (per kWh)", the money stands outside the brackets.
        if unit.dimension == PRICE and unit.label.startswith("/"):
            return _unit_among_words(re.sub(r"[()\[\]]", " ", text)) or unit
        return unit
    return None


def currency_of(word: str) -> str | None:
    """Return the label of the currency that a word or sign names, if it does."""
    return _CURRENCY_BY_WORD.get(word.strip().lower())


def common_currency(first: str, second: str) -> str | None:
    """Return the more exact of two labels that can mean one currency, such as $ and AUD; else None."""
    if first == second or first in _CODES_BY_SIGN.get(second, ()):
        return first
    return second if second in _CODES_BY_SIGN.get(first, ()) else None


def _respelt(text: str) -> str:
    text = _CAMEL_HUMP.sub(" ", text).lower()
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    return text.strip()


def _unit_among_words(original: str) -> Unit | None:
    text = _respelt(original)
    if _MULTIPLE.search(text):
        return None
    unit = _price_unit(text, original) or _area_unit(text) or _electric_unit(text)
    if unit:
        return unit
    for pattern, weather_unit in _WEATHER_UNITS.items():
        if re.search(pattern, text):
            return weather_unit
    return Unit(original.strip(), OTHER) if _OTHER_UNIT.search(text) else None


def _price_unit(text: str, original: str) -> Unit | None:
    """Read a unit that ends in kWh or the like as a price, if what stands before that allows it."""
    match = _PER_ENERGY.match(text)
    if match is None:
        return None
    # Two words are enough for "EUR cent".
    words = _MONEY_WORD.findall(match["money"])[-2:]
    last_word = words[-1] if words else ""
    has_slash = match["slash"] == "/"
    # Without a slash, the letter in "P kWh" or "phase C kWh" is no money.
    is_cent = last_word in _CURRENCY_BY_CENT and (has_slash or len(last_word) > 1 or "price" in words)
    if is_cent or last_word in _CURRENCY_BY_WORD:
        return _in_money(words, match)
    if not has_slash:
        return None

    if last_word in _NAMES_OF_ENERGY:
        return _electric_unit(text.replace("/", " "))
    if not last_word or last_word in _ANY_MONEY:
        return _in_money(words, match)
    is_unlisted_code = re.fullmatch("[a-z]{3}", last_word) and last_word.upper() in original
    if is_unlisted_code:
        return _in_money([], match, unlisted=last_word.upper())
    return Unit(text, OTHER)


def _in_money(words: list[str], match: re.Match[str], unlisted: str | None = None) -> Unit:
    """Return the price in the currency, or its cents, that some words name."""
    currencies = [_CURRENCY_BY_WORD[word] for word in words if word in _CURRENCY_BY_WORD]
    cents = [word for word in words if word in _CURRENCY_BY_CENT]
    # A code such as AUD says more than the $ beside it.
    currency = max(currencies, key=len, default=unlisted)
    factor = _PER_MEGAWATT[match["prefix"]]
    if not cents:
        return Unit(f"{currency or ''}/{_prefix(match)}Wh", PRICE, factor, currency=currency)
    currency = currency or _CURRENCY_BY_CENT[cents[-1]]
    label = f"{currency or ''} cent/{_prefix(match)}Wh".strip()
    return Unit(label, PRICE, factor / 100, currency=currency)


def _area_unit(text: str) -> Unit | None:
    match = _PER_AREA.search(text)
    if match is None:
        return None
    factor = _WATTS[match["prefix"]]
    if match["unit"] == "j":
        factor /= 3600
    label = f"{_prefix(match)}{match['unit'].capitalize()}/m2"
    return Unit(label, IRRADIANCE, factor, is_energy=match["unit"] != "w")


def _electric_unit(text: str) -> Unit | None:
    matches = list(_ELECTRIC.finditer(text))
    if not matches:
        return None
    match = matches[-1]
    is_energy = bool(match["hours"])
    if match["per"] in ("/h", "/hour"):
        is_energy = False
    elif match["per"] not in (None, "/step", "/interval", "/hh", "/15min", "/30min", "/15", "/30", "/half"):
        return Unit(match[0], OTHER)
    label = f"{_prefix(match)}{'Wh' if is_energy else 'W'}"
    return Unit(label, POWER, _MEGAWATTS[match["prefix"]], is_energy=is_energy)


def _prefix(match: re.Match[str]) -> str:
    return "k" if match["prefix"] == "k" else match["prefix"].upper()
