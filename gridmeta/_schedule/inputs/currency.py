"""The one currency in which a plan's money is counted. It is a label: nothing is ever converted."""

import pandas as pd

from ..._core.errors import InputError, listing
from ..._grid.network.elements import Net

_USUAL_CURRENCY = "EUR"
_CODES = {"€": "EUR", "EURO": "EUR", "£": "GBP"}
# A label stands beside every amount, so a longer one would break the lines of a summary.
_LONGEST_LABEL = 12
_TABLES_WITH_MONEY = ("ext_grid", "gen", "sgen", "storage", "poly_cost")


def parse_currency(value: object, subject: str) -> str:
    """Return a currency's label, or refuse what cannot be one."""
    text = value.strip() if isinstance(value, str) else ""
    if not (0 < len(text) <= _LONGEST_LABEL and text.isprintable()):
        raise InputError(f'{subject} is {value!r}. Give a short label in quotes, such as "AUD".')
    return text


def read_currency(net: Net, of_profiles: object) -> str:
    """Return the site's currency, else that of the profiles, else EUR. Two different ones are refused."""
    of_site = net.get("currency")
    if of_profiles is None:
        return _USUAL_CURRENCY if of_site is None else parse_currency(of_site, "net.currency")
    of_prices = parse_currency(of_profiles, "The profiles' currency")
    if of_site is not None:
        of_site = parse_currency(of_site, "net.currency")
        if not _are_same(of_site, of_prices):
            raise InputError(
                f"The site's currency is {of_site}, and the prices are in {of_prices}. "
                "A plan has one currency: give both in the same."
            )
        return of_site

    in_euros = [] if _are_same(of_prices, _USUAL_CURRENCY) else _names_in_euros(net)
    if in_euros:
        raise InputError(
            f"The prices are in {of_prices}, and the site gives {listing(in_euros)} in EUR. If those amounts "
            f'are in {of_prices} too, set currency = "{of_prices}" at the top of the site file, or on the net.'
        )
    return of_prices


def _are_same(first: str, second: str) -> bool:
    codes = {_CODES.get(text.upper(), text.upper()) for text in (first, second)}
    if "$" in codes:
        # The sign does not say which dollar it is.
        return all(code.endswith(("$", "D")) for code in codes)
    return len(codes) == 1


def _names_in_euros(net: Net) -> list[str]:
    """Return the keys or columns that say `_eur`, and hold an amount other than 0."""
    # A site file's keys all become `_eur` columns, so its reader keeps how they were written.
    if "keys_in_eur" in net:
        return list(net["keys_in_eur"])
    names = [name for name in net if name.startswith("lost_load_eur") and net[name]]
    for table in _TABLES_WITH_MONEY:
        for name in net[table].columns:
            if "_eur" in str(name) and pd.to_numeric(net[table][name], errors="coerce").fillna(0).any():
                names.append(f"{table}.{name}")
    if len(net.pwl_cost):
        names.append("pwl_cost")
    return names
