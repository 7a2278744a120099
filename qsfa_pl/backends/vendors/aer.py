"""Qiskit's local simulators, through the legacy devices of pennylane-qiskit."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from qsfa_pl.backends.profiles import Profile
from qsfa_pl.backends.vendor import Vendor, unwrap


class Aer(Vendor):
    """``qiskit.aer`` and ``qiskit.basicsim``."""

    packages = ("pennylane_qiskit", "qiskit", "qiskit_aer")
    needs_ascending_wires = False
    seeds_each_circuit = True  # Aer derives the seeds within a batch from one another

    def describe(self, device: Any, name: str) -> Profile:
        profile = self.base_profile(name, {})
        return replace(profile, exact=self.is_exact(device), noisy=_is_noisy(device))

    def open(self, name: str, options: dict[str, Any]) -> Any:
        device = super().open(name, options)
        if name == "qiskit.aer":
            # Otherwise Aer rebuilds its target 150 times for each circuit, which takes 0.2 s.
            device.backend._target = device.backend.target
        return device

    def is_exact(self, device: Any) -> bool:
        return bool(device._is_state_backend) and not _is_noisy(device)

    def own_seed(self, device: Any) -> int | None:
        seed = device.run_args.get("seed_simulator")
        return getattr(device.backend.options, "seed_simulator", None) if seed is None else seed

    @contextmanager
    def seeded(self, device: Any, rng: np.random.Generator | None) -> Iterator[int | None]:
        inner = unwrap(device)
        with super().seeded(device, rng) as seed:
            own = inner.run_args
            if seed is not None:
                inner.run_args = {**own, "seed_simulator": seed % 2**31}
            try:
                yield seed
            finally:
                inner.run_args = own


def _is_noisy(device: Any) -> bool:
    return getattr(device.backend.options, "noise_model", None) is not None
