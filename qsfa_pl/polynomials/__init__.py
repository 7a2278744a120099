"""Bounded polynomials for QSVT: their design to a requested error, and their phase angles."""

from typing import TYPE_CHECKING

import lazy_loader

from qsfa_pl.polynomials._inverse import PEAK, InverseTarget
from qsfa_pl.polynomials._polynomial import Polynomial
from qsfa_pl.polynomials._step import WEIGHTED_PEAK, StepTarget, WeightedStepTarget

if TYPE_CHECKING:
    from qsfa_pl.polynomials._secant_step import SecantStepTarget
    from qsfa_pl.polynomials._sign import SignTarget

# The paper's construction does without these, so they load on first use.
__getattr__, _, _ = lazy_loader.attach(
    __name__, submod_attrs={"_secant_step": ["SecantStepTarget"], "_sign": ["SignTarget"]}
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
