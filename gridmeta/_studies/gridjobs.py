"""A study file's network entry, as the Problem of a grid job."""

import os
from importlib import import_module
from pathlib import Path
from typing import Any

from .._core.errors import InputError, unknown
from .._core.problem import Problem
from .._readers.bundled import BUNDLED, load_network
from .running.inputs import bundled_name

_CASE_OPTIONS = ("discrete", "valve_point")
GRID_KEYS: dict[str, Any] = {
    "job": str,
    "objective": (str, dict),
    "profiles": str,
    **dict.fromkeys(_CASE_OPTIONS, bool),
}
_JOBS = ("dispatch", "loadflow", "schedule")


def grid_problem(entry: dict[str, Any], folder: Path) -> tuple[str, Problem]:
    """Return a label such as `ieee30_discrete losses`, and the problem."""
    job = _job(entry)
    name, net = _network(entry, folder)
    objective = entry.get("objective", "cost")
    if job == "dispatch":
        from .._dispatch.api import dispatch_problem

        what = objective if isinstance(objective, str) else "+".join(objective)
        return f"{name} {what}", dispatch_problem(net, objective)
    if job == "loadflow":
        from .._loadflow.api import load_flow_problem

        return f"{name} {job}", load_flow_problem(net)
    from .._schedule.api import schedule_problem

    return f"{name} {job}", schedule_problem(net, _profiles(entry, name, folder))


def _job(entry: dict[str, Any]) -> str:
    given = entry.get("job", "schedule" if "profiles" in entry else "dispatch")
    job = "".join(filter(str.isalpha, given.lower()))
    if job not in _JOBS:
        raise unknown("job", given, _JOBS)
    for key, owner in (("objective", "dispatch"), ("profiles", "schedule")):
        if key in entry and job != owner:
            raise InputError(f"{key} belongs to the job {owner!r}, and this job is {job!r}. Remove one.")
    return job


def _network(entry: dict[str, Any], folder: Path) -> tuple[str, Any]:
    given, options = entry["network"], {key: True for key in _CASE_OPTIONS if entry.get(key)}
    name = bundled_name(given)
    if options and (name is None or BUNDLED[name][0] != "ieee30"):
        raise InputError(f"{next(iter(options))} is a variant of ieee30 alone. Remove that key.")
    if name is None:
        path = beside(folder, given)
        if not path.suffix and not path.exists():
            raise unknown("network", given, BUNDLED)
        return path.stem, load_network(str(path.absolute()))
    function, keywords, _ = BUNDLED[name]
    case = getattr(import_module("gridmeta.cases"), function)
    return "_".join([function, *(keywords | options)]), case(**keywords | options)


def beside(folder: Path, text: str) -> Path:
    """Return a path that a study file names, with either kind of slash."""
    return folder / os.path.expanduser(text.replace("\\", "/"))


def _profiles(entry: dict[str, Any], name: str, folder: Path) -> Any:
    from .._readers.profiles.read import read_profiles

    if "profiles" in entry:
        return read_profiles(beside(folder, entry["profiles"]))
    if entry["network"].lower() != "microgrid":
        raise InputError(f'The schedule of {name} has no forecasts. Add a line such as profiles = "day.csv".')
    return import_module("gridmeta.cases").microgrid_profiles()
