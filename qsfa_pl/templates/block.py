"""Templates that apply a matrix on success, and how the emulator evaluates them."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from qsfa_pl.linalg.conditioning import SMALL
from qsfa_pl.linalg.metric import Basis, Metric
from qsfa_pl.polynomials import Polynomial
from qsfa_pl.templates.base import Template
from qsfa_pl.templates.registers import feature_qubits

_HIGHEST_AUTOMATIC_DEGREE = 100_000


@dataclass(frozen=True)
class Evaluation:
    """Whether to apply the polynomials or their targets, and the paper's error model."""

    polynomials: str = "exact"
    noise: float = 0.0
    noise_seed: int = 0

    def settled(self, op: "BlockTemplate") -> "Evaluation":
        """Resolve ``"auto"``: exact wherever that is cheap."""
        if self.polynomials != "auto":
            return self
        degrees = [t.degree_estimate for t in op.functions() if not isinstance(t, Polynomial)]
        cheap = op.shape[1] <= SMALL and max(degrees, default=0) <= _HIGHEST_AUTOMATIC_DEGREE
        return replace(self, polynomials="exact" if cheap or not degrees else "ideal")

    def __call__(self, function: Any, x: np.ndarray) -> np.ndarray:
        """A polynomial, or the design target of one, at the scaled singular values `x`."""
        x = x.clip(0, 1)
        if isinstance(function, Polynomial):
            return function(x)
        return function.ideal(x) if self.polynomials == "ideal" else function.polynomial()(x)

    def misjudged(self, values: np.ndarray) -> np.ndarray:
        """True over noisy singular values. The noise is normal, cut at one standard deviation."""
        uniform = np.random.default_rng(self.noise_seed).uniform(ndtr(-1), ndtr(1), len(values))
        noisy = values + self.noise * values.max() * ndtri(uniform)
        return np.divide(values, noisy, out=np.zeros(len(values)), where=noisy > 0)


class BlockTemplate(Template):
    """A unitary whose top-left corner is a matrix of interest.

    The wires are the work wires, then the feature wires. The input is on the feature wires, with
    the work wires in ``|0>``. The output is on the last wires, and is right where all `ancillas`
    are found in ``|0>``.
    """

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the block, without padding."""
        raise NotImplementedError

    @property
    def normalisation(self) -> float:
        """The factor by which the block is smaller than the matrix that it stands for."""
        return 1.0

    @property
    def error(self) -> float:
        """The sum of the errors asked of the polynomials inside; 0 for an exact encoding."""
        return float(sum(getattr(function, "epsilon", 0) for function in set(self.functions())))

    @property
    def feature_wires(self) -> list[Hashable]:
        """The wires that take the input."""
        return list(self.wires[-feature_qubits(self.shape[1]) :])

    @property
    def output_wires(self) -> list[Hashable]:
        """The wires that hold the output: the feature wires, if the block is square."""
        return list(self.wires[-feature_qubits(self.shape[0]) :])

    @property
    def ancillas(self) -> list[Hashable]:
        """The wires that are all 0 on success."""
        return list(self.wires[: -len(self.output_wires)])

    @property
    def n_work(self) -> int:
        """How many work wires the template takes."""
        return len(self.wires) - len(self.feature_wires)

    def block(self) -> np.ndarray:
        """The matrix that the gates apply on success, computed classically."""
        return self.evaluate(Evaluation())

    def evaluate(self, how: Evaluation) -> np.ndarray:
        """The block, as the emulator is set to compute it."""
        raise NotImplementedError

    def metric(self, how: Evaluation) -> Metric:
        """The block up to a rotation of its output."""
        return Metric(Basis(self.evaluate(how)), np.ones(self.shape[0]))

    def functions(self) -> Iterator[Any]:
        """The polynomials, or their design targets, at every depth."""
        for value in self.hyperparameters.values():
            if isinstance(value, BlockTemplate):
                yield from value.functions()

    def unswapped(self) -> tuple["BlockTemplate", list[Hashable]]:
        """A cheaper form that may leave its output on other wires, and that form's ancillas."""
        return self, self.ancillas


def require_block(op: Any, name: str) -> BlockTemplate:
    """Take a block template out of the circuit, to nest it in another."""
    if not isinstance(op, BlockTemplate):
        raise TypeError(
            f"{name} must be a template that succeeds when its ancillas are 0, such as "
            f"QRAMBlockEncode(M) or Whitening(X), not {type(op).__name__}."
        )
    return op.nested()
