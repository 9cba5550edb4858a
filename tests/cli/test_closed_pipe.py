import os
import subprocess
import sys


def test_the_files_are_written_although_the_reader_has_left(tmp_path):
    reading_end, writing_end = os.pipe()
    os.close(reading_end)
    command = [sys.executable, "-u", "-m", "gridmeta", "solve", "neurophysiology", "--out", tmp_path]
    finished = subprocess.run(command, stdout=writing_end, stderr=subprocess.PIPE, check=False)
    os.close(writing_end)
    assert (finished.returncode, finished.stderr) == (0, b"")
    assert (tmp_path / "result.json").exists()
