"""Tomography says so when its features cannot be trusted."""

import re

import numpy as np
import pytest

from qsfa_pl.backends import Backend
from qsfa_pl.circuits.tomography import Tomography
from qsfa_pl.errors import NoGapWarning, NoSuccessError
from qsfa_pl.linalg.matrices import DenseMatrix
from qsfa_pl.templates import SlowFeatureMap

# White data whose axes have the delta values 0.04, 0.09, 1 and 2.25. The first two pass.
X, XDOT, STOP = np.eye(4), np.diag([0.2, 0.3, 1, 1.5]), 0.8**2


def read(shots, stop=STOP, rank=2):
    op = SlowFeatureMap(X, XDOT, theta=0.4, delta=1, epsilon=1e-8)
    tomography = Tomography(Backend("qsfa.emulator", seed=0), op, rank, shots, None)
    return tomography.read(DenseMatrix(XDOT), 2.0, stop, amplify=False, whitened=False)


def test_too_few_shots_are_refused_and_the_advised_ones_suffice():
    with pytest.raises(NoSuccessError, match="mostly noise") as refusal:
        read(2)
    advised = int(re.search(r"about ([\d,]+)\.", str(refusal.value))[1].replace(",", ""))
    np.testing.assert_allclose(read(advised).delta_values, [0.04, 0.09], atol=0.04)


def test_an_exact_feature_from_the_stop_band_is_reported():
    with pytest.warns(NoGapWarning, match="delta value 0.09, in the stop band from 0.05"):
        read(None, stop=0.05)


def test_fewer_exact_directions_than_were_counted_are_refused():
    with pytest.raises(NoSuccessError, match=r"fewer than 3 slow directions\. Raise theta"):
        read(None, rank=3)
