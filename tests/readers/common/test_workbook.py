import zipfile

import pytest

import gridmeta as gm
from gridmeta._readers.common import workbook


@pytest.mark.parametrize("read", [gm.read_network, gm.read_profiles])
def test_workbooks_that_unpack_to_too_much_are_refused(net_workbook, tmp_path, monkeypatch, read):
    monkeypatch.setattr(workbook, "MAX_UNPACKED_MB", 1)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2_000_000))
    with pytest.raises(gm.InputError, match="unpacks to more than 1 MB"):
        read(tmp_path / "big.xlsx")
    monkeypatch.setattr(workbook, "MAX_CELLS", 100)
    with pytest.raises(gm.InputError, match="more than 100 cells"):
        read(net_workbook)
