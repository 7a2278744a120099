import struct
import zlib

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from sklearn.datasets import load_digits
from sklearn.svm import SVC

from qsfa_pl.datasets import read_digit
from qsfa_pl.datasets.idx import read_idx
from qsfa_pl.errors import DataError

FORMS = ["dark", "light", "clear", "white on clear", "sheet", "palette", "16-bit", "exif", "photo"]


def render(image, form, folder, seed=0):
    """Save an image (ink 1) enlarged and off centre on a wide page, in one of `FORMS`."""
    rng = np.random.default_rng(seed)
    side = int(rng.integers(70, 120))
    large = Image.fromarray(image.astype(np.float32)).resize((side, side), Image.BICUBIC)
    ink = np.zeros((150, 210))
    top, left = rng.integers(8, 142 - side), rng.integers(8, 202 - side)
    ink[top : top + side, left : left + side] = np.clip(large, 0, 1)
    levels, options, suffix = np.uint8(255 * ink), {}, "png"
    if form in ("clear", "white on clear"):
        colour = np.full_like(levels, 0 if form == "clear" else 255)
        pixels = np.dstack([colour] * 3 + [levels])
    elif form == "sheet":
        pixels = np.pad(np.dstack([255 - levels, np.full_like(levels, 255)]), [(9,), (9,), (0,)])
    elif form == "16-bit":
        pixels = np.uint16(60000 - 40000 * ink)
    elif form == "exif":
        pixels, suffix, options["exif"] = np.rot90(255 - levels), "jpg", Image.Exif()
        options["exif"][0x0112] = 6
    elif form == "photo":
        ink[2:4, 2:4] = 1  # a speck of dirt
        grey = np.linspace(120, 200, 210) * (1 - 0.55 * ink) + rng.normal(0, 4, ink.shape)
        pixels, suffix = np.uint8(grey[..., None] * [1, 0.95, 0.85]), "jpg"
    else:
        pixels = levels if form == "light" else 255 - levels
    picture = Image.fromarray(pixels)
    path = folder / f"digit.{suffix}"
    (picture.quantize(16) if form == "palette" else picture).save(path, **options)
    return path


@pytest.fixture(scope="module")
def mnist(mnist_dir):
    images = read_idx(mnist_dir / "train-images-idx3-ubyte.gz")[:2024] / 255
    y = read_idx(mnist_dir / "train-labels-idx1-ubyte.gz")[:2024]
    return SVC(C=5).fit(images[24:].reshape(-1, 784), y[24:]), images[:24], y[:24]


@pytest.fixture(scope="module")
def digits():
    data = load_digits()
    return (
        SVC(C=5).fit(data.data[24:] / 16, data.target[24:]),
        data.images[:24] / 16,
        data.target[:24],
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("source", ["mnist", "digits"])
def test_rendered_digits_are_classified_like_the_originals(request, tmp_path, source, form):
    model, images, y = request.getfixturevalue(source)
    read = [read_digit(render(im, form, tmp_path, i), im.shape) for i, im in enumerate(images)]
    assert (np.min(read), np.max(read)) == (0, 1)
    clean, found = (model.score(np.reshape(a, (len(y), -1)), y) for a in (images, read))
    assert found >= clean - 1.5 / len(y)


@pytest.mark.parametrize("source", ["mnist", "digits"])
@pytest.mark.parametrize("invert", [False, True])
def test_an_image_of_the_set_itself_barely_changes(request, tmp_path, source, invert):
    for image in request.getfixturevalue(source)[1]:
        Image.fromarray(np.uint8(255 * abs(invert - image))).save(tmp_path / "a.png")
        read = read_digit(tmp_path / "a.png", image.shape)
        assert np.corrcoef(read.ravel(), image.ravel())[0, 1] > 0.9


def test_a_fine_pen_on_a_large_page_is_framed_as_in_mnist(tmp_path):
    page = Image.new("L", (2400, 1800), 230)
    ImageDraw.Draw(page).line([(200, 300), (700, 300), (400, 1200)], fill=40, width=6)
    page.save(tmp_path / "a.png")
    image = read_digit(tmp_path / "a.png")
    assert (image.max(axis=1) > 0.3).sum() in (19, 20, 21)
    assert ndimage.center_of_mass(image)[1] == pytest.approx(14, abs=0.1)
    assert 40 < image.sum() < 110
    assert read_digit(tmp_path / "a.png", (16, 12)).shape == (16, 12)


@pytest.mark.parametrize(
    "pixels",
    [
        np.full((1, 1), 9),
        np.full((60, 60), 255),
        np.zeros((60, 60, 4)),
        np.random.default_rng(0).normal(180, 5, (200, 200)),
    ],
)
def test_blank_pictures(tmp_path, pixels):
    Image.fromarray(np.uint8(pixels)).save(tmp_path / "a.png")
    with pytest.raises(DataError, match="blank"):
        read_digit(tmp_path / "a.png")


@pytest.mark.parametrize("side", [9000, 10**6])
def test_a_claim_over_the_limit(tmp_path, side):
    path = render(np.eye(8), "dark", tmp_path)
    data = bytearray(path.read_bytes())
    struct.pack_into(">II", data, 16, side, side)
    struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
    path.write_bytes(data)
    with pytest.raises(DataError, match="limit of 64,000,000 pixels"):
        read_digit(path)


def test_bad_input(tmp_path):
    path = render(np.eye(8), "dark", tmp_path)
    with pytest.raises(ValueError, match="shape must be"):
        read_digit(path, (0, 8))
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(DataError, match="damaged"):
        read_digit(path)
    path.write_text("a,b\n")
    with pytest.raises(DataError, match="not a PNG or JPEG"):
        read_digit(path)
