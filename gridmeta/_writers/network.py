"""Writes a network to a file of any supported kind."""

import copy
import json
import warnings
from pathlib import Path

import numpy as np
import pandapower

from .._core.errors import InputError
from .._core.files import PathLike, write_atomically
from .._grid.network.elements import Net
from .._readers.matpower.stored_net import FIELD, StoredNet, packed
from .._readers.pandapower.screening import ForeignObject, screened
from .matpower.case import matpower_case
from .matpower.files import mat_content, script_text

_SUFFIXES = (".m", ".mat", ".json")
# pandapower's JSON turns infinity into NaN, which in these columns does not mean "no limit".
_INFINITE_LIMITS = {"dcline": "min_p_mw", "line": "max_i_ka"}
# What pandapower's own converters write for no limit.
_HUGE = 1e9


def write_network(net: Net, path: PathLike) -> None:
    """Write a network as a MATPOWER case or as pandapower's JSON.

    `read_network` gives the same net back from either, with all its limits and costs. The file is replaced
    in one step, and the net is not changed. docs/formats.md says what each element becomes in a case.

    Parameters
    ----------
    net : pandapower.pandapowerNet
        The network. If it is solved, a case gets its voltages and its machines' powers.
    path : str or path-like
        The file. Its suffix chooses the format: `.m` or `.mat` for MATPOWER, `.json` for pandapower.

    Raises
    ------
    InputError
        If the suffix is unknown or the file cannot be written. For a case, also if the net has faulty data,
        no slack, or FACTS devices or DC grids in service.

    Warns
    -----
    UserWarning
        If MATPOWER itself will not see a part of the net, such as a tap control or a valve-point cost. Also
        if the net holds an object of your own class, which `read_network` does not load.

    Examples
    --------
    >>> import gridmeta as gm
    >>> solved = gm.load_flow(gm.cases.three_bus()).net
    >>> gm.write_network(solved, "solved.m")
    >>> len(gm.read_network("solved.m").bus)
    3
    """
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"Expected a pandapower net, not {type(net).__name__}. Of a result, give its net.")
    suffix = _suffix(path)
    net_json = _net_json(net)
    remarks = _remarks_on_objects(net_json, str(path))
    if suffix == ".json":
        write_atomically(path, net_json)
    else:
        remarks += _write_case(net, net_json, Path(path))
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)


def _suffix(path: PathLike) -> str:
    try:
        suffix = Path(path).suffix.lower()
    except TypeError as error:
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.") from error
    if suffix not in _SUFFIXES:
        raise InputError(
            f"Cannot tell which format {path} should have. End its name with .m or .mat for MATPOWER, or "
            ".json for pandapower."
        )
    return suffix


def _net_json(net: Net) -> str:
    net = copy.copy(net)
    for table, column in _INFINITE_LIMITS.items():
        net[table] = net[table].replace({column: {np.inf: _HUGE, -np.inf: -_HUGE}})
    try:
        return pandapower.to_json(net)
    except (TypeError, ValueError, OverflowError, RecursionError) as error:
        raise InputError(
            f"pandapower cannot save this net: {error}. Remove the entry or column that you added."
        ) from error


def _remarks_on_objects(net_json: str, target: str) -> list[str]:
    """Say if the net holds an object that the reader's guard will not let through."""
    try:
        screened(json.loads(net_json), target)
    except ForeignObject as error:
        return [
            f"{target} holds the Python object {error.name}, which read_network does not load. Remove it from "
            "the net, or save the net as JSON and read that with pandapower."
        ]
    return []


def _write_case(net: Net, net_json: str, path: Path) -> list[str]:
    """Write the case with the whole net in one more field, and return the remarks for the user."""
    case = matpower_case(net)
    stored = StoredNet(net_json, case.fields, case.bus_numbers, case.generator_owners, case.unseen)
    fields = case.fields | {FIELD: packed(stored)}
    is_script = path.suffix.lower() == ".m"
    write_atomically(path, script_text(fields, path.stem, case.unseen) if is_script else mat_content(fields))
    if not case.unseen:
        return []
    heading = f"{path}: MATPOWER itself will not see all of this net. read_network does, from mpc.{FIELD}."
    return ["\n- ".join([heading, *case.unseen])]
