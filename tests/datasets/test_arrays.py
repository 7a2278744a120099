import gzip
import io
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qsfa_pl.datasets import guards, read_table
from qsfa_pl.datasets.guards import read_npz
from qsfa_pl.errors import DataError, TooLargeError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.npz"


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_round_trip(path, save):
    arrays = {
        "fortran": np.asfortranarray(np.arange(6.0).reshape(2, 3)),
        "big_endian": np.arange(3, dtype=">i4"),
        "scalar": np.array("größe"),
        "empty": np.zeros((0, 3)),
        "flags": np.array([True, False]),
    }
    save(path, **arrays)
    found = read_npz(path)
    assert list(found) == list(arrays)
    for name, values in arrays.items():
        assert_array_equal(found[name], values, strict=True)


def test_pickles_are_refused(path):
    np.savez(path, y=np.array(["a", None]))
    with pytest.raises(DataError, match="holds pickled"):
        read_npz(path)


@pytest.mark.parametrize("shape", [(10**15,), (10**6,), (-2, 3)])
def test_a_false_header_is_damage(path, shape):
    np.savez(path, honest=np.ones(3))
    part = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        part, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("X.npy", part.getvalue() + bytes(8))
    with pytest.raises(DataError, match="damaged"):
        read_npz(path)


def test_too_much_is_refused_before_it_is_unpacked(path, monkeypatch):
    np.savez_compressed(path, X=np.zeros(1000))
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    monkeypatch.setattr("qsfa_pl._limits._ALWAYS_FITS", 0)
    monkeypatch.setattr("qsfa_pl._limits.machine_memory", lambda: 4000)
    with pytest.raises(TooLargeError, match=r"8\.13 kB of memory"):
        read_npz(path)
    monkeypatch.setattr(guards, "MAX_ARRAY_BYTES", 5000)
    with pytest.raises(DataError, match="limit is 5 kB"):
        read_npz(path)


def test_a_shape_that_damage_has_made_smaller_is_noticed(path):
    np.savez(path, X=np.zeros((1000, 9)))
    path.write_bytes(path.read_bytes().replace(b"(1000, 9)", b"(1000, 1)"))
    with pytest.raises(DataError, match="checksum"):
        read_npz(path)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_damage_to_any_byte_is_an_error_or_harmless(path, save):
    save(path, X=np.eye(2))
    whole = path.read_bytes()
    refused = 0
    for i, byte in enumerate(whole):
        for data in (whole[:i], whole[:i] + bytes([byte ^ 0x55]) + whole[i + 1 :]):
            path.write_bytes(data)
            try:
                assert_array_equal(read_npz(path)["X"], np.eye(2))
            except DataError:
                refused += 1
    assert refused > len(whole)


def test_npz_table(path):
    images = np.arange(24, dtype=np.uint8).reshape(4, 3, 2)
    np.savez(path, X=images, y=np.arange(4, dtype=np.int16), kind=["007", "7", "NA", "7"])
    table = read_table(path, "y")
    assert_array_equal(table.X, np.arange(24.0).reshape(4, 6), strict=True)
    assert (table.y.dtype, table.image_shape, table.columns) == (np.int16, (3, 2), None)
    assert read_table(path, "Kind").y.tolist() == ["007", "7", "NA", "7"]
    assert read_table(path, columns=list("abcdef")).y is None
    with pytest.raises(DataError, match="6 features, but 2"):
        read_table(path, columns=["a", "b"])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"X": [[1, 2], [3, np.nan]], "y": [0, 1]}, "row 2, column 2"),
        ({"X": [[1], [2]], "y": [0, np.nan]}, "'y', row 2"),
        ({"X": [[1], [2]], "y": [0]}, "each of the 2 rows"),
        ({"X": [[1j], [2]], "y": [0, 1]}, "real numbers"),
        ({"X": [[1], [2]], "target": [0, 1]}, "'target'.*--label"),
        ({"a": [[1]], "b": [[2]], "y": [0]}, "no array 'X'"),
    ],
)
def test_bad_npz_tables(path, arrays, message):
    np.savez(path, **arrays)
    with pytest.raises(DataError, match=message):
        read_table(path, "y")


def test_idx_table(tmp_path, small_set, idx_bytes):
    images, labels, _, others = small_set.values()
    path = tmp_path / "kana-train-images-idx3-ubyte.gz"
    path.write_bytes(gzip.compress(idx_bytes(images)))
    table = read_table(path)
    assert_array_equal(table.X, images.reshape(30, 20), strict=True)
    assert (table.y, table.image_shape) == (None, (5, 4))
    with pytest.raises(DataError, match="--labels"):
        read_table(path, "y")
    (tmp_path / "kana-train-labels.idx1-ubyte").write_bytes(idx_bytes(labels))
    assert_array_equal(read_table(path, "y").y, labels, strict=True)
    (tmp_path / "mine").write_bytes(idx_bytes(labels[::-1]))
    assert_array_equal(read_table(path, labels_path=tmp_path / "mine").y, labels[::-1])
    (tmp_path / "mine").write_bytes(idx_bytes(others))
    with pytest.raises(DataError, match="30 images"):
        read_table(path, labels_path=tmp_path / "mine")
