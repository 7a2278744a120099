"""Moved to `class_scores`."""

from qsfa_pl.direct.templates.class_scores import TensorClassScores

__all__ = ["TensorClassScores"]
