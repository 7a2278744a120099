"""Bounded polynomials for QSVT: their design to a requested error, and their phase angles."""

from qsfa_pl.polynomials._inverse import PEAK, InverseTarget
from qsfa_pl.polynomials._polynomial import Polynomial
from qsfa_pl.polynomials._sign import SignTarget
from qsfa_pl.polynomials._step import (
    WEIGHTED_PEAK,
    SecantStepTarget,
    StepTarget,
    WeightedStepTarget,
)

__all__ = [
    "PEAK",
    "WEIGHTED_PEAK",
    "InverseTarget",
    "Polynomial",
    "SecantStepTarget",
    "SignTarget",
    "StepTarget",
    "WeightedStepTarget",
]
