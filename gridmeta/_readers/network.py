"""Reads a network from a file of any supported kind."""

import re
from pathlib import Path

from .._core.errors import InputError
from .._core.files import PathLike, read_bytes
from .._grid.network.elements import Net
from .._grid.network.validate import validate
from .common.damage import reading
from .common.text import decode
from .common.workbook import is_workbook
from .matpower.convert import matpower_network
from .matpower.mat_file import binary_fields
from .matpower.script import script_fields
from .pandapower.excel_file import excel_network
from .pandapower.json_file import json_network

MAX_NETWORK_MB = 200
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
# The first bytes of a file: a pickle's opcode PROTO and its protocol, and the header of a MAT file.
_PICKLE_SIGNATURE = re.compile(rb"\x80[\x02-\x05]")
_MAT_SIGNATURE = b"MATLAB "


def read_network(path: PathLike) -> Net:
    """Read a network from a MATPOWER case, a pandapower file or a site file.

    No code in the file is run, and pickles are refused. docs/formats.md says what each kind of file becomes.

    Parameters
    ----------
    path : str or path-like
        A MATPOWER case (`.m`, `.mat`), pandapower's JSON or Excel (`.json`, `.xlsx`), or a site (`.toml`).
        All but a site are also recognised by their content. The limit is 200 MB, and 10 MB for a site.

    Returns
    -------
    pandapower.pandapowerNet
        The network, with its limits and costs. A MATPOWER case keeps its bus numbers as the index of
        `net.bus`.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, or holds something that cannot be carried over. The message
        names the place and the remedy.

    Warns
    -----
    UserWarning
        If a PV bus of a MATPOWER case becomes a slack, because its island has no other.

    Examples
    --------
    >>> import gridmeta as gm
    >>> from pathlib import Path
    >>> case = '''
    ... mpc.baseMVA = 10;
    ... mpc.bus = [1 3 0.0 0.0 0 0 1 1 0 11 1 1.05 0.95
    ...            2 1 0.8 0.3 0 0 1 1 0 11 1 1.05 0.95];
    ... mpc.gen = [1 0 0 5 -5 1.02 10 1 5 0];
    ... mpc.branch = [1 2 0.02 0.04 0 4 0 0 0 0 1];
    ... '''
    >>> _ = Path("feeder.m").write_text(case)
    >>> net = gm.read_network("feeder.m")
    >>> net.bus.index.tolist()
    [1, 2]
    >>> net.load.p_mw.tolist()
    [0.8]
    """
    content = read_bytes(path, MAX_NETWORK_MB)
    source = str(path)
    suffix = Path(source).suffix.lower()
    if suffix in _PICKLE_SUFFIXES or _PICKLE_SIGNATURE.match(content):
        raise InputError(
            f"{source} is a pickle, which can run any code when read. If you trust it, convert it: "
            "pandapower.to_json(pandapower.from_pickle(old), new)."
        )
    if suffix == ".toml":
        # Imported here, so that reading any other kind of file does not load the schedule's modules.
        from .site.read import read_site

        return read_site(path)
    if suffix == ".mat" or content.startswith(_MAT_SIGNATURE):
        return matpower_network(binary_fields(content, source), source)
    if suffix == ".xlsx" or is_workbook(content):
        return _validated(excel_network(content, source), source)

    text = decode(content, path)
    if suffix == ".json" or text.lstrip().startswith("{"):
        return _validated(json_network(text, source), source)
    if suffix == ".m" or "mpc.bus" in text:
        return matpower_network(script_fields(text, source), source)
    raise InputError(
        f"{source} is not a kind of network file that gridmeta reads. Give a MATPOWER case (.m, .mat), "
        "a pandapower network (.json, .xlsx) or a site (.toml)."
    )


def _validated(net: Net, source: str) -> Net:
    """Refuse a net with faulty data, naming its file. Elements that a job does not support may stay."""
    with reading(source, "a pandapower network", "Check that its tables have pandapower's columns."):
        try:
            validate(net, unsupported=False)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
    return net
