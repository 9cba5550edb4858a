"""Whatever happens to standard output, the files are written and the exit code is the result's."""

import contextlib
import errno
import io
import os
import subprocess
import sys

import pytest

from gridmeta._cli.main import main

FEASIBLE = ["solve", "sphere", "--solver", "sca", "--max-evals", "1e2"]
INFEASIBLE = ["solve", "brown", "--solver", "sca", "--max-evals", "10", "--seed", "1"]


class Failing(io.StringIO):
    def __init__(self, number):
        super().__init__()
        self.number = number

    def write(self, _):
        raise OSError(self.number, os.strerror(self.number))


def test_the_files_are_written_although_the_reader_has_left(tmp_path):
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    command = [sys.executable, "-u", "-m", "gridmeta", *INFEASIBLE, "--out", tmp_path]
    finished = subprocess.run(command, stdout=writing_end, stderr=subprocess.PIPE, check=False)
    os.close(writing_end)
    assert (finished.returncode, finished.stderr) == (1, b"")
    assert (tmp_path / "result.json").exists()


@pytest.mark.parametrize("stdout", [None, Failing(errno.EPIPE), Failing(errno.ENOSPC)])
@pytest.mark.parametrize(("words", "exit_code"), [(FEASIBLE, 0), (INFEASIBLE, 1)])
def test_the_exit_code_is_that_of_the_saved_result(stdout, words, exit_code, tmp_path):
    with contextlib.redirect_stdout(stdout):
        assert main([*words, "--out", str(tmp_path)]) == exit_code
    assert (tmp_path / "result.json").exists()


def test_a_result_that_nobody_gets_is_an_error(capsys):
    with contextlib.redirect_stdout(Failing(errno.ENOSPC)):
        assert main(FEASIBLE) == 2
    assert "No space left" in capsys.readouterr().err


def test_a_full_standard_error_changes_no_exit_code():
    with contextlib.redirect_stderr(Failing(errno.ENOSPC)):
        assert main(["solve", "no_such_problem"]) == 2
