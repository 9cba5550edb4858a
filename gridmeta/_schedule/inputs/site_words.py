"""Finding the element that a profile means in the words of a site file, as in `battery.max_kw`."""

import numpy as np

from ..._core.arrays import Bool
from ..._core.errors import InputError, listing, unknown
from ..._grid.network.elements import Net, words
from ..site import Element
from .columns import SITE_KEYS
from .kinds import is_flexible, is_kind, is_plant


def find_element(net: Net, word: str, key: str, title: object) -> Element:
    """Find the one element that has this key and this name, or else belongs to the section of this name."""
    tables = SITE_KEYS[key]
    names = {
        Element(table, row): name for table in tables for row, name in enumerate(words(net, table, "name"))
    }
    sections = {section: _members(rows, list(tables)) for section, rows in _sections(net).items()}
    by_name = [element for element, name in names.items() if name == word]
    by_loose_name = [element for element, name in names.items() if loose(name) == loose(word)]
    found = by_name or by_loose_name or sections.get(loose(word), [])
    if len(found) > 1:
        labels = listing(element.label(net) for element in found)
        raise InputError(f"Profile column {title!r} fits {labels}. Put the name of one before the dot.")
    if not found:
        choices = [name for name in names.values() if name]
        choices += [section for section, members in sections.items() if members]
        raise InputError(
            f"Profile column {title!r}: {unknown('section or name for this key', word, choices)}"
        )
    return found[0]


def loose(name: str) -> str:
    """Return a name without its case, and with spaces and underscores alike."""
    return "_".join(name.casefold().replace("_", " ").split())


def _sections(net: Net) -> dict[str, dict[str, Bool]]:
    """Return, for each section of a site file, the rows of each table that it stands for."""
    units = {"gen": np.ones(len(net.gen), dtype=bool), "sgen": ~is_plant(net)}
    return {
        "grid": {"ext_grid": np.ones(len(net.ext_grid), dtype=bool)},
        "diesel": units,
        "generator": units,
        "battery": {"storage": np.ones(len(net.storage), dtype=bool)},
        "pv": {"sgen": is_kind(net, "pv")},
        "wind": {"sgen": is_kind(net, "wind")},
        "flexible_load": {"load": is_flexible(net)},
    }


def _members(rows: dict[str, Bool], tables: list[str]) -> list[Element]:
    return [Element(table, int(row)) for table in tables for row in np.flatnonzero(rows.get(table, []))]
