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


@pytest.mark.parametrize("cell", ["<c><v>1</v></c>", "<c/>", '<x:c t="n"><x:v>1</x:v></x:c>'])
@pytest.mark.parametrize("read", [gm.read_network, gm.read_profiles])
def test_an_endless_row_is_refused_before_it_is_parsed(read, cell, tmp_path):
    with zipfile.ZipFile(tmp_path / "wide.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", f"<sheetData><row>{cell * 200_000}</row></sheetData>")
    with pytest.raises(gm.InputError, match="a row of over 16,384 cells"):
        read(tmp_path / "wide.xlsx")
