"""The command puts off imports in its own process, so these tests start one."""

import subprocess
import sys

PROGRAM = """
import sys
from gridmeta._cli.main import run_as_program
try:
    run_as_program()
finally:
    print(*sys.modules, file=sys.stderr)
"""


def loaded_modules(*words):
    command = [sys.executable, "-c", PROGRAM, *words]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


def test_a_dispatch_loads_nothing_that_it_does_not_use():
    loaded = loaded_modules("dispatch", "ieee30")
    assert "pandapower.run" in loaded
    assert not loaded & {"matplotlib.figure", "scipy.stats.distributions", "openpyxl.workbook"}


def test_what_was_put_off_loads_when_it_is_needed(tmp_path):
    assert "matplotlib.figure" in loaded_modules("schedule", "microgrid", "--out", tmp_path)
    assert (tmp_path / "schedule.png").read_bytes().startswith(b"\x89PNG")
