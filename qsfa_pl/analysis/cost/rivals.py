"""The time to train on a data set and classify some points: by our circuit, and classically.

Our side is the direct circuit on the training rows, the cheapest of our circuits that does the
whole training. docs/algorithms/crossover.md derives each formula.
"""

from dataclasses import dataclass
from math import ceil, expm1, log, sqrt

from qsfa_pl.qram.rounding import finer

OURS = ("free QRAM", "QRAM of gates")
RIVALS = ("exact solve", "iterative solve", "dequantized")

# The filter damps singular values below about 4 / depth of the Frobenius norm.
_DEPTH_A_CONDITION = 4
# A point takes this times depth**2 / sqrt(classes) queries. It is measured on MNIST with the preset
# small, and benchmarks/resources.py compares it with other data.
_QUERY_FACTOR = 4.6
_ANGLE_BITS = 5  # These keep the accuracy on MNIST.
_FILLING = 2  # Operations for each stored number: at least a square and a sum, for its KP-tree.
_ERROR = 0.1  # The relative error allowed to a classical solution, about that of five-bit angles.


@dataclass(frozen=True)
class Task:
    """A least-squares classifier's task, by its sizes alone.

    `rank` singular values matter. They are spread evenly, on a logarithmic scale, over a factor of
    `condition`.
    """

    n_rows: float
    n_features: int
    n_classes: int
    condition: float
    n_points: int
    rank: int

    @property
    def frobenius_condition(self) -> float:
        """The Frobenius norm over the smallest singular value that matters."""
        rank = min(self.rank, self.n_rows)
        if rank == 1 or self.condition == 1:
            return self.condition * sqrt(rank)
        step = 2 * log(self.condition) / (rank - 1)
        return self.condition * sqrt(expm1(-rank * step) / expm1(-step))

    @property
    def depth(self) -> int:
        """The degree of the direct circuit's polynomial."""
        return ceil(_DEPTH_A_CONDITION * self.frobenius_condition) | 1

    @property
    def queries(self) -> float:
        """For one point, over all its shots."""
        return queries_a_point(self.depth, self.n_classes)

    def seconds(self, toffoli_time: float, classical_rate: float) -> dict[str, float]:
        """The time of each of `OURS` and `RIVALS`. The data starts in ordinary memory."""
        n, d, points = self.n_rows, self.n_features, self.n_points
        filling = _FILLING * (n + points) * d / classical_rate
        # Sampling rows by their squared norms keeps the Gram matrix to the allowed error.
        sample = min(n, (self.frobenius_condition / _ERROR) ** 2)
        on_sample = _FILLING * n * d + min(self._exact(sample), self._iterative(sample))
        training = self._exact(n), self._iterative(n), on_sample
        classical = [(work + points * d * self.n_classes) / classical_rate for work in training]
        per_query = 1, encoding_toffolis(n, d) / 2
        ours = [filling + points * self.queries * steps * toffoli_time for steps in per_query]
        return dict(zip(OURS + RIVALS, ours + classical, strict=True))

    def _exact(self, n_rows: float) -> float:
        """Form and factorise the smaller of the two Gram matrices."""
        small, large = sorted([n_rows, self.n_features])
        return large * small**2 + small**3

    def _iterative(self, n_rows: float) -> float:
        """Conjugate gradients on the normal equations, for each class or, if fewer, each point."""
        steps = min(ceil(self.condition * log(2 / _ERROR) / 2), n_rows, self.n_features)
        return steps * 2 * n_rows * self.n_features * min(self.n_classes, self.n_points)


def queries_a_point(depth: int, n_classes: int) -> float:
    """Both the circuit and its amplification grow with the depth. More classes succeed sooner."""
    return _QUERY_FACTOR * depth**2 / sqrt(n_classes)


def encoding_toffolis(n_rows: float, n_features: float) -> float:
    """One encoding by table lookup at the best width, to about 20%.

    A lookup of ``N`` angles of ``b`` bits, ``k`` at a time, costs ``N / k + k b``. That is least at
    ``2 sqrt(N b)``. The factor here is fitted to the counts of `tables.plan`.
    """
    rows, norms = n_rows * n_features * _ANGLE_BITS, n_rows * finer(_ANGLE_BITS)
    return 2.2 * (sqrt(rows) + sqrt(norms))
