import ast
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import networkx as nx
import pytest

import gridmeta as gm

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
# A part may import only those on earlier lines.
LAYERS = [
    ["_core"],
    ["_programs"],
    ["solvers", "_grid", "benchmarks"],
    ["_run", "cases"],
    ["_pyomo", "_loadflow"],
    ["_dispatch", "_schedule", "_solving"],
    ["_readers", "plot"],
    ["_studies", "_writers"],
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


def module_graph():
    """Return which module imports which. A package's __init__ counts as the package."""
    dotted = {module: ".".join(module).removesuffix(".__init__") for module in SOURCES}
    graph = nx.DiGraph()
    for module, user in dotted.items():
        for name in imports(module):
            used = next((n for n in (".".join(name), ".".join(name[:-1])) if n in dotted.values()), None)
            if used is not None and used != user:
                graph.add_edge(user, used)
    return graph


def test_no_modules_import_each_other_in_a_circle():
    graph = module_graph()
    assert graph.has_edge("gridmeta._core.stage", "gridmeta._core.run")
    assert [circle for circle in nx.strongly_connected_components(graph) if len(circle) > 1] == []


def test_no_folders_import_each_other_in_a_circle():
    def folder(module):
        return ".".join(module.split(".")[:3]) if (ROOT / Path(*module.split(".")[:3])).is_dir() else None

    pairs = {(folder(user), folder(used)) for user, used in module_graph().edges}
    graph = nx.DiGraph([(user, used) for user, used in pairs if user and used and user != used])
    assert graph.has_edge("gridmeta._grid.powerflow", "gridmeta._grid.network")
    assert [circle for circle in nx.strongly_connected_components(graph) if len(circle) > 1] == []


def test_only_the_core_reaches_into_a_search_a_stage_or_a_problem():
    def private_members(path):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                owner = ast.unparse(node.value).rpartition(".")[2]
                if owner in ("search", "stage", "run", "problem", "job"):
                    yield f"{path.name}:{node.lineno}"

    places = {module: list(private_members(path)) for module, path in SOURCES.items()}
    assert places["gridmeta", "_core", "search"]
    assert [place for module, found in places.items() if module[1] != "_core" for place in found] == []


@pytest.mark.parametrize(("library", "module"), [("highspy", "highs"), ("nlpsol", "ipopt")])
def test_there_is_one_way_to_highs_and_one_to_ipopt(library, module):
    def uses(path, names):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        words = {getattr(node, field, None) for node in nodes for field in ("attr", "id", "name")}
        return bool(words & names)

    assert [name[-1] for name, path in SOURCES.items() if uses(path, {library, "milp", "linprog"})] == [
        module
    ]


def test_the_dependencies_are_what_the_code_imports():
    def normal(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower()

    required = set(map(normal, PROJECT["project"]["dependencies"]))
    optional = {
        normal(line) for lines in PROJECT["project"]["optional-dependencies"].values() for line in lines
    }
    packages = {name[0] for module in SOURCES for name in imports(module)}
    packages -= {"gridmeta", *sys.stdlib_module_names}
    distributions = metadata.packages_distributions()
    imported = {distributions.get(package, [package])[0].lower() for package in packages}
    assert imported - required - optional == set()
    assert required - imported <= {"cma"}  # loaded by name, to keep its warnings quiet


def test_the_wheel_gets_every_package():
    packages = {".".join(module[:-1]) for module in SOURCES if module[-1] == "__init__"}
    assert set(PROJECT["tool"]["setuptools"]["packages"]) == packages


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
