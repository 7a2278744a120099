"""Moved to `circuits.qsfa` and `slow_model`."""

from qsfa_pl.circuits.qsfa import find_slow_features  # noqa: F401
from qsfa_pl.estimators.training.slow_model import solve  # noqa: F401
