"""Warn where the direct classifier does little better than guessing."""

import numpy as np

from qsfa_pl.errors import ChanceWarning
from qsfa_pl.estimators.ignored import warn_caller
from qsfa_pl.estimators.parameters import FISHER_OPTIONS

__all__ = ["FISHER_OPTIONS", "check_held_out"]

# A model that still makes this share of the errors of guessing is near chance. For two equal
# classes that is an accuracy of 60%, which luck seldom gives on the fewest rows that are judged.
_NEAR_CHANCE, _FEWEST_ROWS = 0.8, 200


def check_held_out(accuracy: float, counts: np.ndarray) -> None:
    """For `DirectClassifier`: compare with always naming the largest class."""
    guessing = counts.max() / counts.sum()
    if counts.sum() >= _FEWEST_ROWS and 1 - accuracy > _NEAR_CHANCE * (1 - guessing):
        warn_caller(
            f"This model is near chance: it is right on {accuracy:.1%} of the held-out training "
            f"rows, and always naming the largest class gives {guessing:.1%}. Try a higher degree. "
            "If the classes differ in a tiny difference between large columns, which no depth "
            "resolves, give that difference a column of its own.",
            ChanceWarning,
        )
