"""The simulators that come with the Braket SDK."""

from dataclasses import replace
from typing import Any

from qsfa_pl.backends.profiles import Profile, shipped
from qsfa_pl.backends.vendor import Vendor


class BraketLocal(Vendor):
    """``braket.local.qubit``, with a state vector or a density matrix."""

    packages = ("braket",)

    def base_profile(self, name: str, options: dict[str, Any]) -> Profile:
        mixed = options.get("backend") == "braket_dm"
        return shipped()["braket.local.dm" if mixed else "braket.local"]

    def needs_ascending_wires(self, device: Any) -> bool:
        return True

    def describe(self, device: Any, name: str) -> Profile:
        options = {"backend": "braket_dm"} if "Density" in device._device.name else {}
        return replace(self.base_profile(name, options), noisy=device._noise_model is not None)
