"""Small files that would take far more memory or time than any network."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pyarrow
import pytest
from scipy.io import savemat

from powsybl_facts.adapters.formats import compressed
from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.formats.matpower import case
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.errors import InputError
from tests.powsybl.tiny import ring

PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda data: pyarrow.compress(data, "zstd", asbytes=True),
}


def load(path):
    return load_network(path, NetworkOptions())


def test_a_gz_that_unpacks_to_10_gb(tmp_path):
    (tmp_path / "grid.xiidm.gz").write_bytes(gzip.compress(b" " * 10_000_000) * 1000)
    with pytest.raises(InputError, match=r"grid\.xiidm\.gz: it unpacks to"):
        load(tmp_path / "grid.xiidm.gz")


@pytest.mark.parametrize("suffix", PACKERS)
def test_every_compression_is_read_and_bounded(suffix, tmp_path, monkeypatch):
    path, text = tmp_path / f"grid.xiidm.{suffix}", ring().save_to_string().encode()
    path.write_bytes(PACKERS[suffix](text))
    assert len(load(path).get_lines()) == 3
    monkeypatch.setattr(compressed, "_HARMLESS_BYTES", 100_000)
    path.write_bytes(PACKERS[suffix](text + b" " * 2_000_000))
    with pytest.raises(InputError, match="it unpacks to"):
        load(path)
    path.write_bytes(PACKERS[suffix](text)[:-40])
    with pytest.raises(InputError, match="truncated"):
        load(path)


@pytest.mark.parametrize(
    "statements",
    [
        "".join(f"a{n} = zeros(4000, 4000);\n" for n in range(500)),
        "a = zeros(3000, 3000); b = {" + "a + 1, " * 500 + "};",
        "a = zeros(3000, 3000);" + "".join(f"b{n} = a; b{n}(1, 1) = 1;\n" for n in range(500)),
        "c = {1};" + "c = {c, c};\n" * 100,
    ],
    ids=["assigned", "in a cell", "copied", "doubled"],
)
def test_a_case_of_many_large_matrices(statements, tmp_path):
    (tmp_path / "case.m").write_text(statements)
    with pytest.raises(InputError, match=r"case\.m, line \d+: the matrices so far exceed"):
        load(tmp_path / "case.m")


def test_a_compressed_mat_file(tmp_path, monkeypatch):
    monkeypatch.setattr(case, "_MAX_MAT_BYTES", 1_000_000)
    savemat(tmp_path / "case.mat", {"mpc": {"bus": np.zeros((1000, 1000))}}, do_compression=True)
    with pytest.raises(InputError, match="it unpacks to more"):
        load(tmp_path / "case.mat")


@pytest.mark.parametrize("name", ["grid.jiidm", "grid.json", "grid.zip", "environment"])
def test_deeply_nested_json(name, tmp_path):
    text, path = '{"version": "1.12", "a": ' + "[" * 200_000 + "]" * 200_000 + "}", tmp_path / name
    if name == "environment":
        (path / "chronics").mkdir(parents=True)
        (path / "grid.json").write_text(text)
    elif name == "grid.zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("grid.jiidm", text)
    else:
        path.write_text(text)
    with pytest.raises(InputError, match=r"nested more than|not JSON"):
        load(path)
