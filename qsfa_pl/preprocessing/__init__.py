"""Classical scikit-learn transformers for images."""

from qsfa_pl.preprocessing.deskew import Deskew
from qsfa_pl.preprocessing.gradients import GradientFeatures

__all__ = ["Deskew", "GradientFeatures"]
