"""The data of a reproduction, and the sizes that it runs."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qsfa_pl.analysis.reproduction import paper

Size = tuple[int, int]
"""A PCA size and a degree."""
Record = dict[str, Any]

_MNIST = "9c2b221d0f7b05de7dca9bafc0c95a5fb8b1add497ec0a4764b6560882848d41"


def size_name(record: Record) -> str:
    """The size at which an experiment ran."""
    return f"PCA {record['pca']}, degree {record['degree']}"


@dataclass(frozen=True)
class Data:
    """Training and test rows, under the name that the report gives them if they are not MNIST."""

    name: str
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray

    @cached_property
    def fingerprint(self) -> str:
        """A hash of every value."""
        digest = hashlib.sha256()
        for array in (self.X, self.y, self.X_test, self.y_test):
            digest.update(f"{array.shape} {array.dtype.name}".encode())
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    @property
    def is_mnist(self) -> bool:
        """Whether this is the paper's data, and not another set under the same file names."""
        return self.fingerprint == _MNIST


@dataclass(frozen=True)
class Plan:
    """Which experiments to run.

    Attributes
    ----------
    table, others : tuple of Size
        The rows of the table, and the further points of the figures against dimension.
    growing : tuple of Size
        Measured against the number of rows. The first is also run against epsilon.
    n_steps : int
        How many numbers of rows, up to the training and test rows together.
    """

    table: tuple[Size, ...]
    others: tuple[Size, ...]
    growing: tuple[Size, ...]
    n_steps: int = 7
    shots: tuple[int, ...] = (1, 3, 10, 30, 100, 300, 1000)
    epsilons: tuple[float, ...] = (1e-5, 1e-3, 0.01, 0.03, 0.1, 0.3)


FULL = Plan(
    table=tuple(paper.TABLE),
    others=((10, 2), (20, 2), (30, 2), (60, 2), (10, 3), (15, 3), (20, 3), (25, 3)),
    growing=((40, 2), (20, 3)),
)
QUICK = Plan(
    table=((40, 2), (10, 3)),
    others=((20, 2), (7, 3)),
    growing=((20, 2), (10, 3)),
    n_steps=3,
    shots=(1, 10, 30, 100, 1000),
    epsilons=(1e-5, 0.01, 0.1),
)
DIGITS = Plan(
    table=((15, 2), (20, 2), (8, 3), (10, 3)),
    others=((10, 2), (6, 3)),
    growing=((15, 2), (7, 3)),
    n_steps=4,
)
