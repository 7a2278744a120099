"""Symmetric matrices in half the memory, and their Cholesky factors.

Only the lower triangle is stored, as panels: a run of rows, up to and including its square on the
diagonal. LAPACK's packed formats have no fast product, and here every step is a matrix product.
Vectors are rows throughout. They come back in double precision, whatever the panels hold.
"""

from collections.abc import Callable, Iterator
from threading import Event

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from qsfa_pl._limits import require_memory
from qsfa_pl._progress import track
from qsfa_pl.linalg.threads import map_in_threads

# Rows in a panel. Wider ones waste more on their diagonal squares, narrower ones slow the products.
_PANEL_ROWS = 384
# Fewer panels, being of unequal size, do not divide evenly between threads, so BLAS divides each.
_PANELS_TO_SHARE = 16


def _runs(size: int) -> list[slice]:
    return [slice(start, min(start + _PANEL_ROWS, size)) for start in range(0, size, _PANEL_ROWS)]


class _Panels:
    def __init__(self, panels: list[np.ndarray]) -> None:
        self._panels = panels
        self.size, self.dtype = panels[-1].shape[1], panels[0].dtype

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        return zip(_runs(self.size), self._panels, strict=True)


class Symmetric(_Panels):
    """A symmetric matrix. `scale` and the methods that add change it in place."""

    @classmethod
    def build(cls, size: int, panel: Callable[[slice], np.ndarray]) -> "Symmetric":
        """From ``panel(rows)``, which gives ``matrix[rows, : rows.stop]`` in a new array."""
        return cls(list(map_in_threads(panel, _runs(size), 10.0 * size * size)))

    @classmethod
    def of(cls, dense: np.ndarray) -> "Symmetric":
        """A copy of an array."""
        return cls([dense[rows, : rows.stop].copy() for rows in _runs(len(dense))])

    @classmethod
    def zeros(cls, size: int) -> "Symmetric":
        """The zero matrix, if there is room for it and for the two halves that usually join it."""
        require_memory(12 * size**2, f"The Gram matrix of {size:,} features", "Use fewer features.")
        return cls([np.zeros((rows.stop - rows.start, rows.stop)) for rows in _runs(size)])

    def scale(self, factor: float) -> None:
        """Multiply by a number."""
        for panel in self._panels:
            panel *= factor

    def add(self, other: "Symmetric") -> None:
        """Add another matrix."""
        for panel, addend in zip(self._panels, other._panels, strict=True):
            panel += addend

    def add_diagonal(self, diagonal: np.ndarray) -> None:
        """Add ``diag(diagonal)``."""
        for rows, panel in self:
            panel[:, rows] += np.diag(diagonal[rows])

    def add_gram(self, vectors: np.ndarray, factor: float = 1.0) -> None:
        """Add ``factor * vectors.T @ vectors``."""
        self.add_product(factor * vectors, vectors)

    def add_product(self, left: np.ndarray, right: np.ndarray) -> None:
        """Add the lower half of ``left.T @ right``. The sum must end up symmetric."""

        def add(part: tuple[slice, np.ndarray]) -> None:
            rows, panel = part
            panel += left[:, rows].T @ right[:, : rows.stop]

        work = left.size * self.size if len(self._panels) >= _PANELS_TO_SHARE else 0
        list(map_in_threads(add, self, work))

    def dense(self) -> np.ndarray:
        """The whole matrix, in a new array."""
        out = np.empty((self.size, self.size))
        for rows, panel in self:
            out[: rows.stop, rows] = panel.T
            out[rows, : rows.stop] = panel
        return out

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """``vectors @ matrix``."""
        out, vectors = np.zeros(vectors.shape), vectors.astype(self.dtype, copy=False)
        for rows, panel in self:
            out[..., : rows.stop] += vectors[..., rows] @ panel
            out[..., rows] += vectors[..., : rows.start] @ panel[:, : rows.start].T
        return out

    def cholesky(self) -> "Cholesky | None":
        """The factor, or None if the matrix is not positive definite.

        Threads take the panels in order, and each follows one tile behind the panel above it.
        """
        runs = _runs(self.size)
        factor: dict[int, np.ndarray] = {}
        ended = [Event() for _ in runs]
        trsm = get_blas_funcs("trsm", dtype=self.dtype)
        potrf = get_lapack_funcs("potrf", dtype=self.dtype)

        def eliminate(number: int) -> np.ndarray | None:
            source, rows = self._panels[number], runs[number]
            panel = np.empty_like(source)
            for above, tile in enumerate(runs[:number]):
                ended[above].wait()
                if above not in factor:
                    return None
                known, before = factor[above], slice(0, tile.start)
                rest = source[:, tile] - panel[:, before] @ known[:, before].T
                panel[:, tile] = trsm(1, known[:, tile].T, rest.T, trans_a=1, overwrite_b=1).T
            left = panel[:, : rows.start]
            panel[:, rows], failed = potrf(source[:, rows] - left @ left.T, lower=1)
            return None if failed or not np.isfinite(panel[:, rows]).all() else panel

        def task(number: int) -> None:
            try:
                if (panel := eliminate(number)) is not None:
                    factor[number] = panel
            finally:
                ended[number].set()

        tasks = map_in_threads(task, range(len(runs)), self.size**3 / 3)
        for _ in track(tasks, "Factorising", len(runs)):
            pass
        return Cholesky([factor[i] for i in range(len(runs))]) if len(runs) == len(factor) else None


class Cholesky(_Panels):
    """The lower triangular ``L`` of a matrix ``L @ L.T``."""

    def __init__(self, panels: list[np.ndarray]) -> None:
        super().__init__(panels)
        # With these, solving needs NumPy's products alone. Alternating them with SciPy's triangular
        # solver would make the threads of two BLAS libraries fight.
        trtri = get_lapack_funcs("trtri", dtype=self.dtype)
        self._inverses = [trtri(panel[:, rows], lower=1)[0] for rows, panel in self]

    def columns(self, which: slice) -> np.ndarray:
        """A run of columns of ``L``, as rows."""
        out = np.zeros((which.stop - which.start, self.size))
        for rows, panel in self:
            part = panel[:, which].T
            out[: len(part), rows] = part
        return out

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """``L v`` for each vector."""
        vectors = vectors.astype(self.dtype, copy=False)
        return np.hstack([vectors[..., : rows.stop] @ panel.T for rows, panel in self], dtype=float)

    def solve(self, vectors: np.ndarray) -> np.ndarray:
        """``L^-1 v`` for each vector."""
        out = vectors.astype(self.dtype)
        for (rows, panel), inverse in zip(self, self._inverses, strict=True):
            known = out[..., : rows.start] @ panel[:, : rows.start].T
            out[..., rows] = (out[..., rows] - known) @ inverse.T
        return out.astype(float, copy=False)

    def solve_transposed(self, vectors: np.ndarray) -> np.ndarray:
        """``L^-T v`` for each vector."""
        out = vectors.astype(self.dtype)
        for (rows, panel), inverse in reversed(list(zip(self, self._inverses, strict=True))):
            out[..., rows] = out[..., rows] @ inverse
            out[..., : rows.start] -= out[..., rows] @ panel[:, : rows.start]
        return out.astype(float, copy=False)
