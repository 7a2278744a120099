"""Cirq's simulators."""

from typing import Any

import numpy as np

from qsfa_pl.backends.vendor import Vendor


class Cirq(Vendor):
    """The devices of pennylane-cirq."""

    packages = ("pennylane_cirq", "cirq")
    needs_ascending_wires = False

    def open(self, name: str, options: dict[str, Any]) -> Any:
        if name == "cirq.simulator":
            import cirq

            simulator = cirq.Simulator(dtype=np.complex128)  # its default is single precision
            options = {**options, "simulator": simulator}
        return super().open(name, options)
