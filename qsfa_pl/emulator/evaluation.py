"""How the emulator treats a circuit's polynomials, and the costly results that it keeps."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from threading import Lock, RLock
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr, ndtri

from qsfa_pl.linalg.matrices import SMALL, StoredMatrix
from qsfa_pl.polynomials import Polynomial
from qsfa_pl.templates.plumbing.block import BlockTemplate
from qsfa_pl.templates.plumbing.walk import HIGHEST_GATE_DEGREE

T = TypeVar("T")


class UnsupportedError(Exception):
    """The blocks do not determine the result. The message names what is in the way."""


@dataclass(frozen=True)
class Evaluation:
    """Whether to apply the polynomials or their targets, and the paper's error model.

    The rules add the methods that they apply to `used`, which copies of an evaluation share.
    """

    polynomials: str = "exact"
    noise: float = 0.0
    noise_seed: int = 0
    used: set[str] = field(default_factory=set, compare=False)

    def settled(self, op: BlockTemplate) -> "Evaluation":
        """Replace ``"auto"`` by the exact polynomials if they are cheap, or else by targets."""
        degrees = [t.degree_estimate for t in op.functions() if not isinstance(t, Polynomial)]
        if self.polynomials == "auto" and degrees:
            exact = op.shape[1] <= SMALL and max(degrees) <= HIGHEST_GATE_DEGREE
        else:  # a polynomial that was given has no target to stand in for it
            exact = self.polynomials == "exact" or not degrees
        if any(op.functions()):
            self.used.add("exact polynomials" if exact else "ideal targets")
            if self.noise:
                self.used.add(f"singular value noise {self.noise:g}")
        return replace(self, polynomials="exact" if exact else "ideal")

    def __call__(self, function: Any, x: np.ndarray) -> np.ndarray:
        """A polynomial, or the design target of one, at the scaled singular values `x`."""
        x = x.clip(0, 1)
        if isinstance(function, Polynomial):
            return function(x)
        return function.ideal(x) if self.polynomials == "ideal" else function.polynomial()(x)

    def misjudged(self, values: np.ndarray) -> np.ndarray:
        """Each singular value divided by its noisy estimate.

        The noise is normal, and is cut off at one standard deviation.
        """
        uniform = np.random.default_rng(self.noise_seed).uniform(ndtr(-1), ndtr(1), len(values))
        noisy = values + self.noise * values.max() * ndtri(uniform)
        return np.divide(values, noisy, out=np.zeros(len(values)), where=noisy > 0)


# For each matrix, a lock and its slots, each with a key and a result.
_shelves: WeakKeyDictionary[StoredMatrix, tuple[Any, dict[str, tuple[Hashable, Any]]]] = (
    WeakKeyDictionary()
)
_shelves_lock = Lock()


def remembered(matrix: StoredMatrix, slot: str, key: Hashable, compute: Callable[[], T]) -> T:
    """``compute()``, kept until `matrix` is deleted or the `slot` is asked for another `key`.

    Threads that ask at once compute it once. Neither the key nor the result may refer to a stored
    matrix, which would then never be deleted: use its ``key``.
    """
    with _shelves_lock:
        lock, slots = _shelves.setdefault(matrix, (RLock(), {}))
    with lock:
        if slot not in slots or slots[slot][0] != key:
            slots.pop(slot, None)  # free the old result before the new one takes its room
            slots[slot] = key, compute()
        return slots[slot][1]


def forget(matrix: StoredMatrix) -> None:
    """Free all that is kept for `matrix`."""
    with _shelves_lock:
        _shelves.pop(matrix, None)
