"""Phase angles, against explicit products of 2 x 2 matrices."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from qsfa_pl.errors import TooLargeError
from qsfa_pl.polynomials import InverseTarget, Polynomial, StepTarget, WeightedStepTarget, _phases

POINTS = np.append(np.random.default_rng(0).uniform(-1, 1, 30), [-1, 0, 1e-3, 0.102, 1])


def assert_phases_give(polynomial):
    assert polynomial.phases.shape == (polynomial.degree + 1,)
    sine = np.sqrt(1 - POINTS**2)
    reflection = np.array([[POINTS, sine], [sine, -POINTS]]).transpose(2, 0, 1)
    first, *others = (np.diag(np.exp([1j * p, -1j * p])) for p in polynomial.phases)
    product = np.broadcast_to(first, reflection.shape)
    for rotation in others:
        product = rotation @ reflection @ product
    expected = chebyshev.chebval(POINTS.astype(np.longdouble), polynomial.coefficients)
    np.testing.assert_allclose(product[:, 0, 0].real, expected.astype(float), rtol=0, atol=1e-10)


@pytest.mark.parametrize("degree", [*range(10), 60, 101, 102, 103])
def test_random_polynomials(degree):
    coefficients = np.zeros(degree + 1)
    coefficients[degree % 2 :: 2] = np.random.default_rng(degree).normal(size=degree // 2 + 1)
    assert_phases_give(Polynomial(0.9 * coefficients / abs(coefficients).sum()))


@pytest.mark.parametrize("sign", [1, 0, -1])
@pytest.mark.parametrize("degree", [0, 1, 2, 3, 4, 5, 1001])
def test_chebyshev_polynomials(degree, sign):
    assert_phases_give(Polynomial(np.append(np.zeros(degree), sign)))


@pytest.mark.parametrize(
    "monomials",
    [
        *([0] * power + [1] for power in (2, 3, 4, 5, 200)),
        [1, 0, 0, 0, 0, 0, 0, 0, -1],
        [0, 1.5, 0, -0.5],
        np.array([0, 1, 0, -1]) * np.sqrt(27) / 2,
        [0, 0, 1 - 1e-9],
    ],
)
def test_polynomials_that_touch_one(monomials):
    assert_phases_give(Polynomial.coerce(monomials))


@pytest.mark.parametrize(
    "target",
    [
        InverseTarget(0.072, 0.854, 0.05),
        InverseTarget(0.1, 1, 1e-10, cut=0.03, odd=True),
        StepTarget(0.108, 0.123, 0.05),
        StepTarget(0.3, 0.4, 1e-10),
        WeightedStepTarget(0.1, 0.3, 0.4),
    ],
    ids=str,
)
def test_designed_polynomials(target):
    assert_phases_give(target.polynomial())


def test_degree_ten_thousand():
    polynomial = StepTarget(0.1, 0.1023).polynomial()
    assert polynomial.degree >= 10_000
    assert_phases_give(polynomial)


def test_wrong_angles_are_never_returned(monkeypatch):
    convert = _phases._for_reflections
    monkeypatch.setattr(_phases, "_for_reflections", lambda angles: convert(angles + 1e-8))
    with pytest.raises(RuntimeError, match="No phase angles"):
        _ = Polynomial([0.1, 0, 0.4]).phases


def test_refuses_a_degree_that_would_not_finish():
    with pytest.raises(TooLargeError, match="200,000"):
        _ = Polynomial(np.append(np.zeros(200_000), 0.5)).phases
