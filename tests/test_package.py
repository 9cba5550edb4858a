import ast
import subprocess
import sys
from pathlib import Path

import pytest

import gridmeta as gm

ROOT = Path(__file__).parents[1]
# A part may import only those on earlier lines.
LAYERS = [
    ["_core"],
    ["_programs"],
    ["solvers", "_grid", "benchmarks", "cases"],
    ["_run"],
    ["_pyomo", "_loadflow"],
    ["_dispatch", "_schedule", "_solving"],
    ["_readers", "plot"],
    ["_studies"],
    ["_cli"],
    ["__init__", "__main__"],
]
RANK = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}
SOURCES = {
    ("gridmeta", *path.relative_to(base).with_suffix("").parts): path
    for base, folder in ((ROOT / "gridmeta", ""), (ROOT, "cases"))
    for path in (base / folder).rglob("*.py")
}


def imports(module):
    """Yield the dotted name of everything that a module imports, at any depth of its code."""
    for node in ast.walk(ast.parse(SOURCES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parent = [*(module[: -node.level] if node.level else ()), *(node.module or "").split(".")]
            yield from ([*filter(None, parent), alias.name] for alias in node.names)


def test_imports_run_one_way():
    crossings = {
        (module[1], name[1]) for module in SOURCES for name in imports(module) if name[:1] == ["gridmeta"]
    }
    assert ("_dispatch", "_grid") in crossings
    assert [(user, used) for user, used in crossings if user != used and RANK[used] >= RANK[user]] == []


def test_one_module_touches_pandapowers_internals():
    def is_internal(name):
        inner = {"auxiliary", "build_branch", "build_gen", "pd2ppc", "powerflow", "pypower", "results"}
        return name[0] == "pandapower" and any(part in inner or part.startswith("_") for part in name[1:])

    assert {module[-1] for module in SOURCES if any(map(is_internal, imports(module)))} == {
        "pandapower_internals"
    }


def test_every_public_name_exists():
    assert all(getattr(gm, name) is not None for name in gm.__all__) and set(gm._HOMES) < set(gm.__all__)
    with pytest.raises(AttributeError, match="Did you mean 'load_flow'"):
        gm.loadflow  # noqa: B018


def test_importing_and_help_load_nothing_heavy():
    script = """
import contextlib, io, sys
import gridmeta
from gridmeta._cli.main import COMMANDS, main
for words in [["--help"], *([name, "--help"] for name in COMMANDS)]:
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(io.StringIO()):
        main(words)
print(sorted({"pandapower", "numba", "pandas", "casadi"} & set(sys.modules)))
gridmeta.solve(gridmeta.benchmarks.get("cubic"))
print(sorted({"pandapower", "numba", "casadi"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n[]\n"


def doubled(values):
    values[0] *= 2


@pytest.mark.parametrize("fault", ["no folder", "no writing"])
def test_compiling_is_announced_and_needs_no_writable_cache(fault, monkeypatch, caplog, tmp_path):
    import numpy as np
    from numba.core import caching, config

    from gridmeta._grid.powerflow import jit

    def refuse(*_):
        raise PermissionError(13, "Read-only file system")

    monkeypatch.setattr(jit._Announcer, "silent", False)
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))
    if fault == "no folder":
        monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    else:
        monkeypatch.setattr(caching.IndexDataCacheFile, "save", refuse)
    values = np.ones(1)
    jit.EntryPoint(doubled)(values)
    assert values[0] == 2 and "Compiling" in caplog.text
