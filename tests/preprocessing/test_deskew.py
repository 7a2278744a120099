import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from qsfa_pl.preprocessing import Deskew


def moments(image):
    points = np.indices(image.shape).reshape(2, -1)
    return ndimage.center_of_mass(image), np.cov(points, aweights=image.ravel())


@pytest.mark.parametrize("shape", [(9, 9), (12, 7), (5, 11)])
def test_equals_scipy_affine_transform(shape):
    images = np.random.default_rng(0).random((10, *shape)) ** 12
    results = Deskew(shape).fit_transform(images.reshape(10, -1))
    for image, result in zip(images, results, strict=True):
        centre, covariance = moments(image)
        shear = np.array([[1, 0], [covariance[0, 1] / covariance[0, 0], 1]])
        offset = centre - shear @ (np.array(shape) - 1) / 2
        expected = ndimage.affine_transform(image, shear, offset, order=1, mode="grid-constant")
        assert_allclose(result, expected.ravel(), atol=1e-12)


def test_a_slanted_stroke_ends_upright_and_centred():
    rows, columns = np.indices((30, 40))
    image = np.exp(-((rows - 12) ** 2) / 18 - (columns - 23 - 0.6 * (rows - 12)) ** 2 / 3)
    result = Deskew((30, 40)).fit_transform([image.ravel()]).reshape(30, 40)
    centre, covariance = moments(result)
    assert centre == pytest.approx((14.5, 19.5), abs=1e-3)
    # Interpolation blurs by up to a quarter of a square pixel, and that blur is sheared too.
    assert abs(covariance[0, 1]) < 0.16 < 5 < moments(image)[1][0, 1]


def test_a_single_row_is_only_centred():
    assert_allclose(Deskew().fit_transform([[3, 0, 0, 0, 0]]), [[0, 0, 3, 0, 0]])


def test_a_flat_stroke_keeps_its_ink():
    image = np.zeros((15, 15))
    image[7, 3:12], image[8, 11] = 1, 0.5
    assert Deskew().fit_transform([image.ravel()]).sum() == pytest.approx(9.5)
