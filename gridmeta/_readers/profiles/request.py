"""Gathers the files to read, from a call or a command and from the `[profiles]` of a site file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._core.errors import InputError, unknown
from ..common.text import read_toml
from .quantities import QUANTITIES
from .sources import (
    FILE_KEYS,
    OWN_LAYOUT,
    Request,
    Source,
    Way,
    duration_s,
    flag,
    in_order,
    longest_gap_s,
    make_source,
)

# Directly under [profiles], the step is the result's. The other keys belong to a file in gridmeta's own layout.
_OWN_FILE_KEYS = ("file", *(key for key in FILE_KEYS if key != "step"))
_SITE_KEYS = (*QUANTITIES, "step", "fill_gaps", *_OWN_FILE_KEYS)


def is_site_file(path: Any) -> bool:
    """Say whether a path names a site file."""
    return not isinstance(path, Mapping) and str(path).lower().endswith(".toml")


def make_request(
    site: str | None, given: list[tuple[str, Any]], step: Any, fill_gaps: Any, way: Way
) -> Request:
    """Combine what a site file names with what is given beside it, which takes precedence.

    `given` pairs a source's name with a path or a dict. A dict without a file adds options to the site's.
    """
    table = {} if site is None else _profiles_table(site)
    from_site = {} if site is None else _site_sources(site, table)
    sources = []
    notes = []
    for name, entry in given:
        replaced = from_site.pop(name, None)
        only_adds_options = isinstance(entry, Mapping) and "file" not in entry
        if replaced and only_adds_options:
            sources.append(make_source(name, {"file": replaced.file, **replaced.options, **entry}, way))
            continue
        if only_adds_options and way is Way.FLAG:
            raise InputError(f"{flag(name, next(iter(entry)))} belongs to no file. Add {flag(name)} FILE.")
        source = make_source(name, entry, way)
        sources.append(source)
        if replaced:
            notes.append(f"{source.file} replaces {replaced.file}, which {site} names for {name}.")

    if step is None:
        step = table.get("step")
    if fill_gaps is None:
        fill_gaps = table.get("fill_gaps")
    request = Request(in_order([*sources, *from_site.values()]), way, notes=tuple(notes))
    if not sources:
        request = replace(request, way=Way.SITE_KEY)
    return replace(request, step_s=duration_s(step, "The step"), longest_gap_s=longest_gap_s(fill_gaps))


def _profiles_table(site: str) -> dict[str, Any]:
    table = read_toml(site).get("profiles", {})
    if not isinstance(table, dict):
        raise InputError(f"{site}: profiles must be a table, such as [profiles.load] with a key file.")
    for key in table:
        if key not in _SITE_KEYS:
            raise InputError(f"{site}: {unknown('key of [profiles]', key, _SITE_KEYS)}")
    return table


def _site_sources(site: str, table: dict[str, Any]) -> dict[str, Source]:
    entries = {name: table[name] for name in QUANTITIES if name in table}
    own_file = {key: table[key] for key in _OWN_FILE_KEYS if key in table}
    if own_file:
        entries[OWN_LAYOUT] = own_file
    folder = Path(site).parent
    try:
        return {name: make_source(name, entry, Way.SITE_KEY, folder) for name, entry in entries.items()}
    except InputError as error:
        raise InputError(f"{site}, [profiles]: {error}") from None
