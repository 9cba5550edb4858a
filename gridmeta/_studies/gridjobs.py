"""A study file's network entry, as the Problem of a grid job."""

import inspect
from pathlib import Path
from typing import Any

from .._core.errors import InputError, unknown
from .._core.problem import Problem

_CASE_OPTIONS = ("discrete", "valve_point")
GRID_KEYS: dict[str, Any] = {
    "job": str,
    "objective": (str, dict),
    "profiles": str,
    **dict.fromkeys(_CASE_OPTIONS, bool),
}
_JOBS = ("dispatch", "loadflow", "schedule")


def bundled_networks() -> list[str]:
    return ["three_bus", "five_bus", "ieee30", "microgrid"]


def grid_problem(entry: dict[str, Any], folder: Path) -> tuple[str, Problem]:
    """Return a label such as `ieee30 discrete losses`, and the problem."""
    job = _job(entry)
    options = {key: True for key in _CASE_OPTIONS if entry.get(key)}
    name, net = _network(entry["network"], options, folder)
    objective = entry.get("objective", "cost")
    if job == "dispatch":
        from .._dispatch.api import dispatch_problem

        what = objective if isinstance(objective, str) else "+".join(objective)
        return " ".join([name, *options, what]), dispatch_problem(net, objective)
    if job == "loadflow":
        from .._loadflow.api import load_flow_problem

        return " ".join([name, *options, job]), load_flow_problem(net)
    from .._schedule.api import schedule_problem

    return " ".join([name, *options, job]), schedule_problem(net, _profiles(entry, name, folder))


def _job(entry: dict[str, Any]) -> str:
    given = entry.get("job", "schedule" if "profiles" in entry else "dispatch")
    job = "".join(filter(str.isalpha, given.lower()))
    if job not in _JOBS:
        raise unknown("job", given, _JOBS)
    for key, owner in (("objective", "dispatch"), ("profiles", "schedule")):
        if key in entry and job != owner:
            raise InputError(f"{key} belongs to the job {owner!r}, and this job is {job!r}. Remove one.")
    return job


def _network(given: str, options: dict[str, bool], folder: Path) -> tuple[str, Any]:
    from .. import cases
    from .._readers.network import read_network

    path, name = folder / Path(given).expanduser(), given.lower().replace("-", "_")
    case = getattr(cases, name) if name in bundled_networks() else None
    for option in options:
        if case is None or option not in inspect.signature(case).parameters:
            raise InputError(f"The network {given!r} has no variant {option}. Remove that key.")
    if case is not None:
        return name, case(**options)
    if not path.suffix and not path.exists():
        raise unknown("network", given, bundled_networks())
    return path.stem, read_network(path)


def _profiles(entry: dict[str, Any], name: str, folder: Path) -> Any:
    from .. import cases
    from .._readers.profiles import read_profiles

    if "profiles" in entry:
        return read_profiles(folder / Path(entry["profiles"]).expanduser())
    if entry["network"].lower() != "microgrid":
        raise InputError(f'The schedule of {name} has no forecasts. Add a line such as profiles = "day.csv".')
    return cases.microgrid_profiles()
