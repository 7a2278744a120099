"""What every classifier does around its circuits: open a backend, keep a budget, add up prices."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qsfa_pl.backends.backend import Backend
from qsfa_pl.cloud.planning import Quote
from qsfa_pl.estimators.devices import DeviceSettings


@dataclass(frozen=True, kw_only=True)
class BasePredictor(ABC):
    """A classifier as it was at one call. Nothing that is done to the estimator later reaches it.

    Attributes
    ----------
    seed, noise_seed : int
        Of the shots, and of the emulator's noise.
    """

    device: DeviceSettings
    seed: int | None
    noise_seed: int = 0

    @abstractmethod
    def classify(self, X: np.ndarray, chunk: int = 0) -> Any:
        """The labels and scores of one chunk of the rows, and a report of the circuits."""

    @abstractmethod
    def quote(self, backend: Backend, X: np.ndarray) -> Quote:
        """The price of `classify`."""

    def backend(self, chunk: int = 0) -> Backend:
        """A new backend. Each chunk of a Dask array gets its own shots; all else is chunk 0."""
        seed = self.seed
        if seed is not None:
            seed = int(np.random.SeedSequence([seed, chunk]).generate_state(1)[0])
        return self.device.open(seed, self.noise_seed)

    def _funded(self, X: np.ndarray, chunk: int, **extras: Any) -> Backend:
        """A new backend, if its budget covers the `quote` with these `extras`."""
        backend = self.backend(chunk)
        backend.require_budget(lambda: self.quote(backend, X, **extras))
        return backend


def total_quote(parts: Sequence[tuple[Quote, int]]) -> Quote:
    """The price of several jobs, each of which runs a number of times."""
    circuits, tasks, shots, cost = (
        sum(getattr(quote, name) * times for quote, times in parts)
        for name in ("circuits", "tasks", "shots", "cost")
    )
    return Quote(circuits, tasks, shots, round(cost, 9), max(quote.qubits for quote, _ in parts))
