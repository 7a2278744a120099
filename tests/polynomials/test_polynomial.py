"""Construction and evaluation, against closed forms."""

import copy
import pickle

import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Legendre, chebyshev

from qsfa_pl.polynomials import Polynomial


def single_term(degree):
    return np.append(np.zeros(degree), 1.0)


def true_maximum(coefficients):
    critical = chebyshev.chebroots(chebyshev.chebder(coefficients)).real
    return abs(chebyshev.chebval(np.append(critical.clip(-1, 1), 1), coefficients)).max()


@pytest.mark.parametrize(
    "form",
    [
        [0, -3, 0, 4],
        (0.0, -3.0, 0.0, 4.0, 0.0),
        np.array([0, -3, 0, 4], dtype=np.float32),
        np.array([0, -3, 0, 4], dtype=complex),
        np.polynomial.Polynomial([0, -3, 0, 4]),
        Chebyshev([0, 0, 0, 1]),
        Polynomial([-0.0, 0, 1e-17, 1, 0]),
    ],
)
def test_every_form_gives_the_same_polynomial(form):
    polynomial = Polynomial.coerce(form)
    assert polynomial.coefficients.tolist() == [0, 0, 0, 1]
    assert (polynomial.degree, polynomial.parity) == (3, 1)
    assert {polynomial} == {Polynomial([0, 0, 0, 1])}
    assert polynomial != Polynomial([0, 0, 0, -1])


def test_the_domain_of_a_numpy_series_counts():
    assert Polynomial.coerce(Chebyshev([0, 1], domain=[-2, 2])) == Polynomial([0, 0.5])


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ([0, np.nan], "finite"),
        ([np.inf], "finite"),
        (Chebyshev([0, 0.5j]), "real"),
        ([0, 0.5j], "real"),
        ([0.1, 0.1], "parity"),
        ([], "non-empty"),
        ([[0, 1]], "flat"),
        (["a"], "numbers"),
        (Legendre([0, 1]), "not accepted"),
        ([0, 2.8, 0, -2.8], "exceeds 1"),
        ([-1.000001], "exceeds 1"),
        ([0, 1e300], "exceeds 1"),
    ],
)
def test_refuses(form, message):
    with pytest.raises(ValueError, match=message):
        Polynomial.coerce(form)


@pytest.mark.parametrize("degree", [2, 3, 4, 9, 30, 31, 62, 101])
def test_the_bound_is_the_true_maximum(degree):
    rng = np.random.default_rng(degree)
    for _ in range(5):
        coefficients = np.zeros(degree + 1)
        coefficients[degree % 2 :: 2] = rng.normal(size=degree // 2 + 1)
        coefficients /= true_maximum(coefficients)
        assert Polynomial(coefficients).degree == degree
        with pytest.raises(ValueError, match="exceeds 1"):
            Polynomial(coefficients * (1 + 1e-11))


def test_the_bound_is_exact_at_high_degree():
    # q(T_n(x)) takes the same values as q(x) = x - x^3 = (T_1 - T_3) / 4.
    coefficients = np.zeros(3 * 20_001 + 1)
    coefficients[[20_001, -1]] = np.array([1, -1]) / 4 * np.sqrt(27) / 2
    assert Polynomial(coefficients).degree == 60_003
    with pytest.raises(ValueError, match="exceeds 1"):
        Polynomial(coefficients * (1 + 1e-10))


@pytest.mark.parametrize("degree", [0, 1, 32, 33, 34, 1001, 4000])
def test_values_match_clenshaw(degree):
    rng = np.random.default_rng(degree)
    coefficients = np.zeros(degree + 1)
    coefficients[degree % 2 :: 2] = rng.normal(size=degree // 2 + 1)
    coefficients /= abs(coefficients).sum()
    x = np.append(rng.uniform(-1, 1, 97), [-1, 0, 1]).reshape(4, 25)
    expected = chebyshev.chebval(x.astype(np.longdouble), coefficients)
    polynomial = Polynomial(coefficients)
    np.testing.assert_allclose(polynomial(x), expected.astype(float), rtol=0, atol=1e-13)
    assert isinstance(polynomial(0.25), float)
    assert polynomial([]).shape == (0,)


def test_small_arguments_keep_their_precision_at_degree_one_million():
    x = np.geomspace(1e-12, 1e-4, 200)
    values = Polynomial(single_term(1_000_001))(x)
    np.testing.assert_allclose(values, np.sin(1_000_001 * np.arcsin(x)), rtol=0, atol=1e-13)


@pytest.mark.parametrize("x", [1.01, [0, -2], np.nan])
def test_refuses_points_outside_the_interval(x):
    with pytest.raises(ValueError, match=r"defined on \[-1, 1\]"):
        Polynomial([0, 1])(x)


def test_is_immutable_also_after_pickling():
    source = np.array([0.2, 0, 0.3])
    original = Polynomial(source)
    source[0] = 0
    for polynomial in (original, pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        assert {polynomial} == {Polynomial([0.2, 0, 0.3])}
        for array in (polynomial.coefficients, polynomial.phases):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0
        with pytest.raises(AttributeError):
            polynomial.phases = None
