"""Reading a site file."""

from pathlib import Path
from typing import Any

import pandapower

from ..._core.errors import InputError, unknown
from ..._core.files import PathLike
from ..._grid.network.elements import Net
from ..._grid.network.empty import empty_network
from ..._schedule.inputs.currency import parse_currency
from ..._schedule.inputs.names import spellings, unknown_name
from ..common.text import read_toml
from .elements import ADD_ELEMENT, BUS
from .sections import KEYS, SITE_KEYS, Section, with_lower_case_keys

FORMAT_VERSION = 1
MAX_ELEMENTS = 1_000
# Without branches, the bus's voltage plays no part.
_BUS_KV = 0.4


def read_site(path: PathLike) -> Net:
    """Return the one-bus net of a site file. Without a [grid], the site is islanded."""
    content = with_lower_case_keys(read_toml(path), str(path))
    version = content.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version!r}. This gridmeta reads {FORMAT_VERSION}, without quotes."
        )
    name = str(content.pop("name", Path(path).stem))
    currency = content.pop("currency", None)
    content.pop("profiles", None)  # read_profiles reads these
    settings = {key: content.pop(key) for key in spellings(SITE_KEYS) if key in content}
    whole_site = Section(str(path), "site", name, settings)

    sections = []
    for kind, given in content.items():
        sections += _sections_of_kind(path, kind, given)
    if not 0 < len(sections) <= MAX_ELEMENTS:
        kinds = ", ".join(f"[{kind}]" for kind in KEYS)
        raise InputError(f"{path} has {len(sections)} sections. Give 1 to {MAX_ELEMENTS} of {kinds}.")

    net = empty_network()
    net.name = name
    net.update(whole_site.values)
    if currency is not None:
        net["currency"] = parse_currency(currency, f"{path}: currency")
    net["keys_in_eur"] = sorted({key for section in (whole_site, *sections) for key in section.keys_in_eur})

    pandapower.create_bus(net, vn_kv=_BUS_KV, name="site")
    pandapower.create_load(net, BUS, p_mw=0.0, name="load")
    for section in sections:
        ADD_ELEMENT[section.kind](net, section)
    if net.ext_grid.empty:
        # Every net needs a slack; an island's exchanges no power.
        pandapower.create_ext_grid(net, BUS, name="island", min_p_mw=0.0, max_p_mw=0.0)
    return net


def _sections_of_kind(path: PathLike, kind: str, given: Any) -> list[Section]:
    """Return the one section [kind], or the several sections [[kind]], which are numbered from 1."""
    if kind not in KEYS and not isinstance(given, dict | list):
        top_keys = ["name", "currency", "format_version", *SITE_KEYS]
        raise InputError(f"{path}: {unknown_name('key above the first section', kind, kind, top_keys)}")
    if kind not in KEYS:
        raise InputError(f"{path}: {unknown('section', kind, [*KEYS, 'profiles'])}")
    tables = given if isinstance(given, list) else [given]
    are_tables = all(isinstance(table, dict) for table in tables)
    if not are_tables or (kind == "grid" and len(tables) > 1):
        raise InputError(f"{path}: write {kind} as one section [{kind}], with its keys on the lines below.")

    sections = []
    for number, table in enumerate(tables, start=1):
        name = kind if len(tables) == 1 else f"{kind}_{number}"
        sections.append(Section(f"{path}, [{name}]", kind, name, table))
    return sections
