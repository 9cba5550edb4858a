"""A study file's network entry, as the Problem of a grid job.

The grid modules are imported where they are needed, so that a study of benchmarks does not load pandapower.
"""

import os
from importlib import import_module
from pathlib import Path
from typing import Any

from .._core.errors import InputError, unknown
from .._core.problem import Problem
from .._readers.bundled import BUNDLED, load_network
from .running.names import bundled_name

# The keys that a network entry may have, with their types.
GRID_KEYS: dict[str, Any] = {
    "job": str,
    "objective": (str, dict),
    "outages": (str, list),
    "profiles": str,
    "fixed_p": bool,
    "repair": bool,
    "volt_var": bool,
    "discrete": bool,
    "valve_point": bool,
    "fuels": bool,
}
# The bundled cases that have each variant.
_CASES_OF_VARIANT = {
    "discrete": ("ieee30", "ieee57", "ieee118"),
    "valve_point": ("ieee30",),
    "fuels": ("ieee30",),
}
_DISPATCH_FLAGS = ("fixed_p", "repair")
_JOBS = ("dispatch", "loadflow", "schedule")
_JOB_OF_KEY = dict.fromkeys(("objective", "outages", *_DISPATCH_FLAGS), "dispatch")
_JOB_OF_KEY |= dict.fromkeys(("profiles", "volt_var"), "schedule")


def grid_problem(entry: dict[str, Any], folder: Path) -> tuple[str, Problem]:
    """Return a label such as `ieee30_discrete losses`, and the problem. `folder` holds the study file."""
    job = _job(entry)
    name, net = _network(entry, folder)

    if job == "dispatch":
        from .._dispatch.api import dispatch_problem

        objective = entry.get("objective", "cost")
        objective_name = objective if isinstance(objective, str) else "+".join(objective)
        outages = entry.get("outages")
        flags = {key: True for key in _DISPATCH_FLAGS if entry.get(key)}
        label = " ".join([name, objective_name, *(["secure"] if outages else []), *flags])
        return label, dispatch_problem(net, objective, outages=outages, **flags)

    if job == "loadflow":
        from .._loadflow.api import load_flow_problem

        return f"{name} {job}", load_flow_problem(net)

    from .._schedule.api import schedule_problem

    profiles = _profiles(entry, name, folder)
    volt_var = entry.get("volt_var", False)
    label = f"{name} {job} volt_var" if volt_var else f"{name} {job}"
    return label, schedule_problem(net, profiles, volt_var=volt_var)


def path_from(folder: Path, text: str) -> Path:
    """Return a path that a study file in this folder names, with either kind of slash."""
    return folder / os.path.expanduser(text.replace("\\", "/"))


def _job(entry: dict[str, Any]) -> str:
    """Return the entry's job, and refuse keys that belong to another."""
    default = "schedule" if "profiles" in entry else "dispatch"
    given = entry.get("job", default)
    job = "".join(filter(str.isalpha, given.lower()))  # admits "Load flow" and "load_flow"
    if job not in _JOBS:
        raise unknown("job", given, _JOBS)
    for key, owner in _JOB_OF_KEY.items():
        if key in entry and job != owner:
            raise InputError(f"{key} belongs to the job {owner!r}, and this job is {job!r}. Remove one.")
    return job


def _network(entry: dict[str, Any], folder: Path) -> tuple[str, Any]:
    """Return the network's name for the label, and the pandapower net."""
    given = entry["network"]
    variants = [key for key in _CASES_OF_VARIANT if entry.get(key)]
    name = bundled_name(given)
    for variant in variants:
        cases = _CASES_OF_VARIANT[variant]
        if name is None or BUNDLED[name].function not in cases:
            raise InputError(f"{variant} is a variant of {', '.join(cases)} alone. Remove that key.")
    if name is None:
        return _network_from_file(given, folder)

    case = BUNDLED[name]
    keywords = case.keywords | dict.fromkeys(variants, True)
    build_case = getattr(import_module("gridmeta.cases"), case.function)
    return "_".join([case.function, *keywords]), build_case(**keywords)


def _network_from_file(given: str, folder: Path) -> tuple[str, Any]:
    path = path_from(folder, given)
    if not path.suffix and not os.path.exists(path):  # more likely a misspelt name than a file
        raise unknown("network", given, BUNDLED)
    return path.stem, load_network(str(path.absolute()))


def _profiles(entry: dict[str, Any], name: str, folder: Path) -> Any:
    """Return a schedule's forecasts. Only the bundled microgrid has its own."""
    from .._readers.profiles.read import read_profiles

    if "profiles" in entry:
        return read_profiles(path_from(folder, entry["profiles"]))
    if entry["network"].lower() != "microgrid":
        raise InputError(f'The schedule of {name} has no forecasts. Add a line such as profiles = "day.csv".')
    return import_module("gridmeta.cases").microgrid_profiles()
