import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from qsfa_pl.preprocessing import GradientFeatures

IMAGE = np.random.default_rng(0).normal(size=(9, 13))
SMOOTHING = {"sobel": [1, 2, 1], "scharr": [3, 10, 3], "central": [0, 1, 0]}


def by_the_definition(image, n_directions, grid, sigma, power, operator, binning, normalize):
    kernel = np.outer(SMOOTHING[operator], [-0.5, 0, 0.5]) / sum(SMOOTHING[operator])
    right, down = (ndimage.correlate(image, k, mode="constant") for k in (kernel, kernel.T))
    step = 2 * np.pi / n_directions
    planes = np.zeros((n_directions, *image.shape))
    for pixel in np.ndindex(image.shape):
        vector = right[pixel], down[pixel]
        apart = abs(np.angle(complex(*vector) * np.exp(-1j * step * np.arange(n_directions))))
        pair = np.argsort(apart)[:2]
        if binning == "linear":
            shares = np.hypot(*vector) * (1 - apart[pair] / step)
        else:
            shares = np.linalg.solve([np.cos(pair * step), np.sin(pair * step)], vector)
        planes[pair, *pixel] = shares
    rows, columns = (np.indices(image.shape).T + 0.5).T * grid / np.reshape(image.shape, (2, 1, 1))
    features = []
    for direction, row, column in np.ndindex(n_directions, grid, grid):
        squares = (rows - row - 0.5) ** 2 + (columns - column - 0.5) ** 2
        features.append(np.average(planes[direction], weights=np.exp(-squares / 2 / sigma**2)))
    features = np.array(features) ** power
    return features / (np.linalg.norm(features) if normalize else 1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"operator": "sobel", "normalize": False, "power": 1},
        {"binning": "parallelogram", "n_directions": 5},
        {"operator": "central", "grid": 3, "sigma": 0.8, "power": 0.4},
    ],
)
def test_equals_the_definition(changes):
    model = GradientFeatures(IMAGE.shape, **changes)
    settings = {k: v for k, v in model.get_params().items() if k != "image_shape"}
    expected = by_the_definition(IMAGE, **settings)
    assert_allclose(model.fit_transform([IMAGE.ravel()])[0], expected, atol=1e-4)


def test_names_say_where_an_edge_is_and_which_way_it_points():
    image = np.zeros((28, 28))
    image[10:] = 1
    model = GradientFeatures().set_output(transform="pandas")
    features = model.fit_transform([image.ravel()]).iloc[0]
    assert features.filter(like="column3").drop("direction6_row6_column3").idxmax() == (
        "direction2_row2_column3"
    )


@pytest.mark.parametrize("scale", [1e-300, 255, 1e300])
def test_normalized_features_ignore_contrast(scale):
    model = GradientFeatures(IMAGE.shape, normalize=True)
    plain, scaled = model.fit_transform([IMAGE.ravel(), scale * IMAGE.ravel()])
    assert_allclose(scaled, plain, atol=1e-9)


def test_a_short_side_has_one_cell_a_pixel():
    assert GradientFeatures().fit_transform(np.ones((1, 10))).shape == (1, 8 * 1 * 7)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_directions", 2),
        ("grid", 2.5),
        ("sigma", 0),
        ("sigma", "wide"),
        ("power", np.nan),
        ("operator", "roberts"),
        ("binning", None),
        ("normalize", "no"),
    ],
)
def test_bad_parameters(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        GradientFeatures(**{name: value}).fit(np.ones((1, 4)))
