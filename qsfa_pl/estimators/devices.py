"""Open the backend on which an estimator's circuits run."""

import os
from dataclasses import dataclass
from typing import Any

from qsfa_pl.backends.backend import Backend
from qsfa_pl.emulator import Emulator
from qsfa_pl.estimators.device_objects import for_pickling, require_named
from qsfa_pl.estimators.settings import Settings


@dataclass(frozen=True)
class DeviceSettings(Settings):
    """A device, what it may spend, and the emulator's options for circuits with polynomials."""

    device: Any
    max_cost: Any = None
    journal: str | os.PathLike[str] | None = None
    polynomials: str = "auto"
    noise: float = 0.0

    @classmethod
    def plain(cls, estimator: Any) -> "DeviceSettings":
        """The estimator's `device`, for circuits without polynomials."""
        return cls(estimator.device, estimator.max_cost, estimator.journal)

    def __getstate__(self) -> dict[str, Any]:
        return for_pickling(vars(self))

    def open(self, seed: int | None, noise_seed: int = 0) -> Backend:
        """A backend with a budget of its own. This contacts nothing."""
        require_named(self.device)
        backend = Backend(self.device, seed=seed, max_cost=self.max_cost, journal=self.journal)
        if self.polynomials == "auto" and not self.noise:
            return backend
        if backend.is_emulator and isinstance(self.device, str):
            emulator = Emulator(
                seed=seed, polynomials=self.polynomials, noise=self.noise, noise_seed=noise_seed
            )
            return Backend(emulator, seed=seed)
        if backend.is_emulator or self.noise or self.polynomials == "ideal":
            raise ValueError(
                "noise and polynomials are options of the device named 'qsfa.emulator', and QSFA "
                f"would run on {self.device!r}. Leave them out, or use that name."
            )
        return backend

    def require_free(self) -> None:
        """Refuse a paid device for work that Dask would spread."""
        if self.open(0).paid:
            raise ValueError("Dask workers cannot share one budget. Pass X.compute() instead.")
