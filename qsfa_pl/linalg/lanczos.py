"""The lowest eigenpairs of a symmetric operator, by block Lanczos iteration."""

from collections.abc import Callable, Iterator
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from qsfa_pl._progress import report

# Fewer steps from a random start could still hide an eigenvalue that lies apart from the others.
_FEWEST_STEPS = 8
# With more, a full eigendecomposition is the quicker way.
_MOST_STEPS = 40
# Twice is enough to orthogonalise a vector (Kahan). A block that the space nearly holds already
# is rounding noise after the first pass, and needs two more.
_PASSES = 3


def tolerance(dtype: Any) -> float:
    """A residual well above the rounding of products with a Cholesky factor in this precision."""
    return 1e-4 if np.dtype(dtype) == np.float32 else 1e-10


def worthwhile(width: int, size: int) -> bool:
    """Whether iterating on blocks of this width can beat a full eigendecomposition."""
    return width * _FEWEST_STEPS < size


class Ritz(NamedTuple):
    """Approximate eigenvalues, ascending, their vectors (rows), and the norms of the residuals.

    `size` is the dimension of the space in which they were found.
    """

    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray
    size: int


class BlockLanczos:
    """Iterates over better and better `Ritz` pairs: one more of them than `width`.

    Every iteration yields the same sequence, and shares the work of earlier ones, also between
    threads. `operator` acts on rows. It is restricted to the complement of the orthonormal rows
    `without`.
    """

    def __init__(
        self,
        operator: Callable[[np.ndarray], np.ndarray],
        size: int,
        width: int,
        without: np.ndarray | None = None,
    ) -> None:
        self._operator, self._width = operator, width
        self._without = np.empty((0, size)) if without is None else without
        self._last_step = max(_FEWEST_STEPS, min(_MOST_STEPS, size // 2 // width))
        self._space = self._image = np.empty((0, size))
        self._projected = np.empty((0, 0))
        self._sequence: list[Ritz] = []
        self._lock = Lock()

    def __iter__(self) -> Iterator[Ritz]:
        for number, steps in enumerate(range(_FEWEST_STEPS, self._last_step + 1)):
            with self._lock:
                if number == len(self._sequence):
                    while len(self._space) < steps * self._width:
                        self._step()
                    self._sequence.append(self._ritz())
            yield self._sequence[number]

    def _step(self) -> None:
        report("Lanczos iteration")
        block = self._image[-self._width :]
        if not len(block):
            block = np.random.default_rng(0).standard_normal((self._width, block.shape[1]))
        for _ in range(_PASSES):
            block = outside(outside(block, self._without), self._space)
            block = np.linalg.qr(block.T)[0].T
        image = outside(self._operator(block), self._without)
        space = np.vstack([self._space, block])
        projected = np.pad(self._projected, (0, self._width))
        projected[-self._width :] = image @ space.T  # the lower triangle is all that eigh reads
        # One assignment, so that an interrupt leaves the three in step.
        self._space, self._image, self._projected = (
            space,
            np.vstack([self._image, image]),
            projected,
        )

    def _ritz(self) -> Ritz:
        values, mix = np.linalg.eigh(self._projected)
        values, mix = values[: self._width + 1], mix[:, : self._width + 1].T
        vectors = mix @ self._space
        residuals = np.linalg.norm(mix @ self._image - values[:, None] * vectors, axis=1)
        return Ritz(values, vectors, residuals, len(self._space))


def outside(rows: np.ndarray, orthonormal: np.ndarray) -> np.ndarray:
    """The part of each row that is orthogonal to the `orthonormal` rows."""
    return rows - (rows @ orthonormal.T) @ orthonormal
