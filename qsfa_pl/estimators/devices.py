"""Open the backend on which an estimator's circuits run."""

import os
from dataclasses import dataclass
from typing import Any

from qsfa_pl.backends.backend import Backend
from qsfa_pl.estimators.device_objects import NAMELESS, for_pickling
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
        _require_named(self.device)
        money: dict[str, Any] = {"max_cost": self.max_cost, "journal": self.journal}
        backend = Backend(self.device, seed=seed, signed=False, **money)
        if self.polynomials == "auto" and not self.noise:
            return backend
        if backend.is_emulator and isinstance(self.device, str):
            from qsfa_pl.emulator import Emulator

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
            raise ValueError(
                "A paid job is priced and journalled as a whole, which the chunks of a Dask array "
                "cannot be. Pass X.compute() instead."
            )


def _require_named(device: Any) -> None:
    """Refuse what a model file holds for a device object that no name can open."""
    if isinstance(device, str) and device.startswith(NAMELESS):
        raise ValueError(
            f"This model was saved with a device object, {device.removeprefix(NAMELESS)}, which a "
            "file cannot hold. Give it or another with set_params(device=...), or with --device. "
            "To fit again, set sfa_device too if it was an object."
        )
