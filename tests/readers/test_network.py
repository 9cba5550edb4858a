"""What read_network refuses before it knows the kind of file, and the other readers with it."""

import pickle

import pytest

import gridmeta as gm
from gridmeta._readers import network
from reader_samples import saved

READERS = [gm.read_network, gm.read_profiles, gm.load_result]


@pytest.mark.parametrize("name", ["net.p", "net.json"])
def test_pickles_are_refused(tmp_path, name):
    with pytest.raises(gm.InputError, match="is a pickle"):
        gm.read_network(saved(tmp_path, name, pickle.dumps({"bus": 1})))


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("suffix", [".m", ".mat", ".json", ".xlsx", ".csv", ".toml", ""])
def test_useless_files_are_refused_by_name(net_json, net_workbook, tmp_path, read, suffix):
    contents = [b"", b" \n", b"\xef\xbb\xbf", bytes(range(256)), b"hello", b"[1]", b"{}", b"[" * 5000]
    contents += [net_json[:5000], net_workbook.read_bytes()[:5000], b"\xd0\xcf\x11\xe0", b"\xff\xfea"]
    (tmp_path / f"folder{suffix}").mkdir()
    paths = [saved(tmp_path, f"{number}{suffix}", content) for number, content in enumerate(contents)]
    for path in (*paths, tmp_path / f"missing{suffix}", tmp_path / f"folder{suffix}"):
        with pytest.raises(gm.InputError, match=path.name):
            read(path)


@pytest.mark.parametrize("read", READERS)
def test_oversized_files_are_refused(tmp_path, read):
    with open(tmp_path / "huge.json", "wb") as file:
        file.truncate(10 * network.MAX_NETWORK_MB * 10**6)
    with pytest.raises(gm.InputError, match="larger than the limit"):
        read(tmp_path / "huge.json")
