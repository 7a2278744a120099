"""Functions of a kernel on a few vectors, from products with it alone."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from math import ceil, log, sqrt

import numpy as np
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

from qsfa_pl._limits import require_memory, require_time
from qsfa_pl._progress import report
from qsfa_pl.direct.emulator.kernel import PowerKernel
from qsfa_pl.errors import TooLargeError
from qsfa_pl.linalg.lanczos import Checks, Function, KrylovSpace
from qsfa_pl.linalg.matrices import eigh

DENSE = 2048
"""Up to this many rows the kernel's eigendecomposition takes a second or two, and is used."""

# A pass on 48 vectors takes 1.5 times as long as one on 10, and the further vectors take the large
# eigenvalues out of the way sooner.
_WIDTH = 48
# Rows whose kernel stands for the whole in estimates: a tenth of a second.
_SAMPLE = 1024
# The preconditioner's rank. On 60,000 rows it takes as long to build as three passes.
_RANK = 3000
# About ten core-minutes. It counts operations, so that every machine makes the same choice.
_AFFORDABLE = 5e13
# Up to this many rows, double precision costs seconds.
_ALWAYS_DOUBLE = 8192
# Single precision rounds at 1e-7 of the largest eigenvalue, which must stay below the ridge. At
# this ratio, scores near 1 were within 0.004 of those from the dense kernel in double precision.
_LARGEST_SINGLE_CONDITION = 1e6
# Relative errors at which the iterations stop, by bytes a number.
_TOLERANCE = {4: 1e-3, 8: 1e-10}
_FEWEST_PASSES = 4  # Even where the preconditioner holds the whole kernel, rounding takes these.
_REMEDY = "Use fewer training rows or a lower depth"


class KernelFilter:
    """Apply functions of a kernel ``K`` that level off below the eigenvalue `ridge` to `vectors`.

    The eigenvalues must lie in [0, 1]. `apply` takes polynomials, in more passes the smaller the
    ridge is. `solve` takes only ``1 / (K + ridge)``, in fewer. Each refuses what cannot finish
    before its first pass, and returns arrays in the precision that it worked in.
    """

    def __init__(self, kernel: PowerKernel, vectors: np.ndarray, ridge: float) -> None:
        self._vectors, self._ridge, self._n = vectors, ridge, len(kernel)
        self._width = max(_WIDTH, vectors.shape[1])
        self._kernel = kernel
        if self._n > _ALWAYS_DOUBLE and self._spectrum[0] < _LARGEST_SINGLE_CONDITION * ridge:
            self._kernel = kernel.astype(np.float32)
        self._dtype = self._kernel.rows.dtype
        self._tolerance = _TOLERANCE[self._dtype.itemsize]

    @property
    def affordable(self) -> bool:
        """Whether `apply` takes minutes at most."""
        return self._n <= DENSE or self._lanczos_operations() <= _AFFORDABLE

    def apply(self, polynomials: Sequence[tuple[Function, int]]) -> list[np.ndarray]:
        """``f(K) @ vectors`` for each polynomial ``f`` with its degree. They share the passes."""
        if self._n <= DENSE:
            return self._dense([function for function, _ in polynomials])
        passes = self._lanczos_passes
        size = passes * self._width
        memory = 2 * self._dtype.itemsize * self._n * size + 40 * size**2
        remedy = f"{_REMEDY}, or polynomials='ideal'."
        self._require(passes, self._lanczos_operations(), memory, remedy)
        # A convergence check costs an eigendecomposition, which is far less than a pass unless the
        # space is nearly as large as the kernel. So wide a block gains something at every step.
        checks = Checks(self._tolerance, growth=1 + min(size / self._n, 0.25), fewest_steps=1)
        space = KrylovSpace(self._vectors.T.astype(self._dtype), self._width)
        with _passes(self._kernel, passes) as times:
            return [
                space.apply(function, degree, lambda rows: times(rows.T).T, checks).T
                for function, degree in polynomials
            ]

    def solve(self) -> np.ndarray:
        """``(K + ridge)^-1 @ vectors``, by conjugate gradients with a Nystrom preconditioner."""
        if self._n <= DENSE:
            return self._dense([lambda values: 1 / (values + self._ridge)])[0]
        n, width = self._vectors.shape
        rank = min(_RANK, n // 4)
        # The textbook bound, for the eigenvalues that the preconditioner leaves.
        condition = 1 + self._eigenvalues(np.array(rank)) / self._ridge
        passes = ceil(sqrt(condition) * log(2 / self._tolerance) / 2)
        operations = passes * self._kernel.operations(width) + 2 * n * rank**2
        self._require(passes, operations, self._dtype.itemsize * n * rank, f"{_REMEDY}.")

        def on_columns(function: Function) -> LinearOperator:
            """All columns as one system: they share a spectrum, so they converge together."""
            return LinearOperator(
                (n * width, n * width), lambda v: function(v.reshape(n, width)).ravel(), dtype=float
            )

        preconditioner = on_columns(self._nystrom(rank))
        with _passes(self._kernel, passes) as times:
            solution, unfinished = cg(
                on_columns(lambda v: times(v) + self._ridge * v),
                self._vectors.ravel(),
                rtol=self._tolerance,
                maxiter=10 * passes,
                M=preconditioner,
            )
        if unfinished:
            raise TooLargeError(
                f"The kernel of {n:,} rows was not solved in {unfinished:,} passes. {_REMEDY}."
            )
        return solution.reshape(n, width).astype(self._dtype)

    def _dense(self, functions: Sequence[Function]) -> list[np.ndarray]:
        everything = slice(None)
        values, basis = eigh(self._kernel.between(everything, everything))
        return [basis @ (f(values.clip(0))[:, None] * (basis.T @ self._vectors)) for f in functions]

    def _sample(self, size: int) -> np.ndarray:
        return np.random.default_rng(0).choice(self._n, size, replace=False)

    @cached_property
    def _spectrum(self) -> np.ndarray:
        """The largest eigenvalues, descending, from a sample. Its smaller half is no guide."""
        sample = self._sample(_SAMPLE)
        values = scipy.linalg.eigvalsh(self._kernel.between(sample, sample).astype(float))
        return values[_SAMPLE // 2 :][::-1].clip(0) * self._n / _SAMPLE

    def _eigenvalues(self, ranks: np.ndarray) -> np.ndarray:
        """Estimates. Beyond the sample they fall as 1 / rank, as a finite trace demands."""
        last = len(self._spectrum) - 1
        return self._spectrum[np.minimum(ranks, last)] * last / np.maximum(ranks, last)

    @cached_property
    def _lanczos_passes(self) -> int:
        """An estimate of the passes that `apply` takes.

        A polynomial follows the function up to the eigenvalue ``t`` with a degree of about
        ``sqrt(3 t / ridge)``, and the first half of the passes finds the eigenvalues above ``t``.
        Six more passes start the iteration and confirm its end. The tolerance of double precision
        takes about a third more.
        """
        most = ceil(self._n / self._width)
        passes = np.arange(1, most)
        left = self._eigenvalues(passes * self._width // 2)
        enough = passes[passes >= 6 + np.sqrt(3 * left / self._ridge)]
        needed = int(enough[0]) if len(enough) else most
        return needed if self._dtype == np.float32 else min(most, needed + needed // 3)

    def _lanczos_operations(self) -> float:
        """The passes, the orthogonalisation, and the eigendecompositions of the projection."""
        passes = self._lanczos_passes
        size = passes * self._width
        orthogonalisation = self._dtype.itemsize * self._n * size**2
        return passes * self._kernel.operations(self._width) + orthogonalisation + 100 * size**3

    def _require(self, passes: int, operations: float, memory: float, remedy: str) -> None:
        job = f"about {passes:,} passes over the {self._n:,} x {self._n:,} kernel"
        require_memory(memory, f"The emulator's {job}", remedy)
        require_time(
            self._kernel.seconds(operations), f"This job has {job}", "the emulator", remedy
        )

    def _nystrom(self, rank: int) -> Function:
        """The inverse of ``F F^T + shift``, where ``F F^T`` equals ``K`` on `rank` random rows."""
        report("Preconditioner")
        kernel, sample = self._kernel, self._sample(rank)
        inner = kernel.between(sample, sample).astype(float)
        # Repeated rows or a low degree make `inner` singular. This lifts it above its rounding.
        inner[np.diag_indices(rank)] += np.finfo(self._dtype).eps * inner.trace()
        lower = scipy.linalg.cholesky(inner, lower=True).astype(self._dtype)
        factor = scipy.linalg.solve_triangular(
            lower, kernel.columns(sample).T, lower=True, overwrite_b=True, check_finite=False
        )
        gram = (factor @ factor.T).astype(float)
        # What the factor misses of the kernel acts much like a further ridge.
        shift = self._ridge + max(0.0, kernel.trace - gram.trace()) / self._n
        gram[np.diag_indices(rank)] += shift
        cholesky = scipy.linalg.cho_factor(gram)

        def inverse(vectors: np.ndarray) -> np.ndarray:
            inside = scipy.linalg.cho_solve(cholesky, factor @ vectors.astype(self._dtype))
            return (vectors - factor.T @ inside.astype(self._dtype)) / shift

        return inverse


def require_passes(n_rows: int, n_columns: int, degree: int, on_dask: bool) -> None:
    """Refuse from the rows' shape alone a kernel on which even the fewest passes take too long."""
    kernel = PowerKernel(np.broadcast_to(np.float32(0), (n_rows, n_columns)), degree, on_dask)
    job = f"This job has at least {_FEWEST_PASSES} passes over the {n_rows:,} x {n_rows:,} kernel"
    seconds = kernel.seconds(_FEWEST_PASSES * kernel.operations(1))
    require_time(seconds, job, "the emulator", "Use fewer training rows, or expansion='classical'.")


@contextmanager
def _passes(kernel: PowerKernel, expected: int) -> Iterator[Function]:
    """Products with a kernel, under one progress bar that stretches if they outlast `expected`."""
    done = 0.0

    def advance(share: float) -> None:
        nonlocal done
        done += share
        report("Kernel passes", round(100 * done), 100 * max(expected, int(done) + 1))

    advance(0)
    yield lambda vectors: kernel.times(vectors, advance)
    report("Kernel passes", 1, 1)
