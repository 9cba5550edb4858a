"""Every public function and class explains itself in help(), with an example that runs."""

import dataclasses
import doctest
import inspect
import re

import pytest

import gridmeta as gm
from gridmeta._core.front import Front
from gridmeta._grid.powerflow.flows import Flows
from gridmeta._studies.study import Study


def public_objects():
    found = {
        "Study": Study,
        "Flows": Flows,
        "Front": Front,
    }  # returned by public calls, but not made by users
    for name in gm.__all__:
        item = getattr(gm, name)
        if inspect.ismodule(item):
            found |= {f"{name}.{member}": getattr(item, member) for member in item.__all__}
        else:
            found[name] = item
    return {name: item for name, item in found.items() if callable(item)}


PUBLIC = public_objects()
METHODS = {
    f"{name}.{member}": getattr(owner, member)
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner) and not name.startswith("solvers.")
    for member in vars(owner)
    if not member.startswith("_") and inspect.isfunction(getattr(owner, member))
}
MADE_BY_GRIDMETA = {"Flows", "InputError", "Search", "Solver", "Study"}


def documented_names(item):
    """Return the names that head an entry in a numpydoc section."""
    heads = re.findall(r"^([*\w]+(?:, [*\w]+)*)(?: : .*)?$", inspect.getdoc(item), re.M)
    return {name.strip("*") for head in heads for name in head.split(", ")}


@pytest.mark.parametrize("name", sorted((PUBLIC | METHODS).keys() - MADE_BY_GRIDMETA))
def test_every_parameter_and_the_result_are_documented(name):
    item = (PUBLIC | METHODS)[name]
    if dataclasses.is_dataclass(item):
        parameters = {field.name for field in dataclasses.fields(item) if field.init}
    else:
        signature = inspect.signature(item)
        parameters = signature.parameters.keys() - {"self"}
        if inspect.isfunction(item) and signature.return_annotation not in (None, "None"):
            parameters.add("Returns")
    assert parameters - documented_names(item) == set()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_the_examples_run_and_print_what_they_say(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gridmeta.solvers._registry._registered", {})
    assert ">>> " in PUBLIC[name].__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={"__name__": "example"}):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0
