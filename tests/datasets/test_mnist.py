import gzip
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qsfa_pl.datasets import load_mnist, mnist
from qsfa_pl.datasets.idx import read_idx
from qsfa_pl.datasets.mnist import read_idx_set
from qsfa_pl.errors import DataError


@pytest.fixture
def folder(tmp_path, small_set, idx_bytes):
    for name, values in small_set.items():
        (tmp_path / name).write_bytes(idx_bytes(values))
    return tmp_path


@pytest.mark.parametrize("dotted", [False, True])
@pytest.mark.parametrize("packed", [False, True])
def test_any_set_under_the_mnist_names(tmp_path, small_set, idx_bytes, dotted, packed):
    for name, values in small_set.items():
        path = tmp_path / (name.replace("-idx", ".idx" if dotted else "-idx") + ".gz" * packed)
        path.write_bytes(gzip.compress(idx_bytes(values)) if packed else idx_bytes(values))
    for flat, shaped, values in zip(
        load_mnist(tmp_path), read_idx_set(tmp_path), small_set.values(), strict=True
    ):
        assert_array_equal(shaped, values, strict=True)
        assert_array_equal(flat, values.reshape(-1, 20) if values.ndim == 3 else values)
        assert flat.flags.writeable


def test_real_mnist_passes_the_checksums_and_loads(mnist_dir, tmp_path, monkeypatch):
    monkeypatch.setenv("QSFA_CACHE", str(tmp_path))
    monkeypatch.setenv("QSFA_MNIST_MIRRORS", "no-mirror")
    (tmp_path / "mnist").mkdir()
    for name in mnist.FILES:
        with gzip.open(mnist_dir / f"{name}.gz") as a, (tmp_path / "mnist" / name).open("wb") as b:
            shutil.copyfileobj(a, b)
    X_train, y_train, X_test, y_test = load_mnist()
    assert (X_train.shape, X_test.shape, y_test.shape) == ((60000, 784), (10000, 784), (10000,))
    assert y_train[:5].tolist() == [5, 0, 4, 1, 9]
    assert X_train.mean() / 255 == pytest.approx(0.1307, abs=1e-4)


def test_loading_imports_nothing_heavy(folder):
    code = (
        "import sys; from qsfa_pl.datasets import load_mnist; load_mnist(sys.argv[1]);"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code, folder], text=True).split()
    assert not {"pandas", "sklearn", "scipy", "pooch", "PIL", "openpyxl", "pennylane"} & {*loaded}


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("train-labels-idx1-ubyte", (29,), "30 images"),
        ("t10k-images-idx3-ubyte", (7, 4, 5), "mixes two sets"),
        ("train-images-idx3-ubyte", (30,), "swapped"),
    ],
)
def test_files_that_do_not_belong_together(folder, idx_bytes, name, shape, message):
    (folder / name).write_bytes(idx_bytes(np.zeros(shape, np.uint8)))
    with pytest.raises(DataError, match=message):
        load_mnist(folder)


def test_missing_files_are_named(folder):
    (folder / "t10k-labels-idx1-ubyte").unlink()
    with pytest.raises(DataError, match="lacks t10k-labels-idx1-ubyte"):
        load_mnist(folder)
    with pytest.raises(DataError, match="not a folder"):
        load_mnist(folder / "absent")


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "f4", "f8"])
def test_other_value_types(tmp_path, idx_bytes, dtype):
    values = np.arange(-3, 3).reshape(2, 3).astype(dtype)
    (tmp_path / "a").write_bytes(idx_bytes(values))
    assert_array_equal(read_idx(tmp_path / "a"), values, strict=True)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("shape", "message"), [((2**32 - 1,) * 3, "limit is 8 GB"), ((10**5, 28, 28), "too short")]
)
def test_false_claims_allocate_nothing(tmp_path, idx_bytes, monkeypatch, pack, shape, message):
    (tmp_path / "a").write_bytes(pack(idx_bytes(np.zeros(9, np.uint8), shape)))
    monkeypatch.setattr(np, "empty", None)
    with pytest.raises(DataError, match=message):
        read_idx(tmp_path / "a")


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_cut_and_any_excess_is_refused(tmp_path, idx_bytes, pack):
    plain = idx_bytes(np.arange(12, dtype=np.uint8).reshape(3, 4))
    whole = pack(plain)
    for data in [*(whole[:n] for n in range(len(whole))), pack(plain + b"x")]:
        (tmp_path / "a").write_bytes(data)
        with pytest.raises(DataError):
            read_idx(tmp_path / "a")
