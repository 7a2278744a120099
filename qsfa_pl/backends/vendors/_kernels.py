"""The kernels of Lightning and of Braket's simulator. Worker processes import no PennyLane."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qsfa_pl.backends.kernels import Kernels
from qsfa_pl.linalg.threads import map_shared

Call = tuple[str, tuple[Any, ...]]
"""The name of a kernel, and its arguments."""


@dataclass(frozen=True)
class LightningKernels(Kernels):
    """Each gate is a list of calls of Lightning's compiled state vector."""

    dtype: Any

    def __call__(self, angles: np.ndarray) -> np.ndarray:
        from pennylane_lightning import lightning_qubit_ops as compiled

        bits = 8 * np.dtype(self.dtype).itemsize
        vector = getattr(compiled, f"StateVectorC{bits}")(self.n_wires)
        measure = getattr(compiled, f"MeasurementsC{bits}")(vector).probs

        def bound(calls: list[Call]) -> list[tuple[Any, tuple[Any, ...]]]:
            return [(getattr(vector, name), arguments) for name, arguments in calls]

        gates, rows = map_shared(bound, self.gates), []
        turns = [(slot, *gates[slot][0]) for slot in self.slots]
        for point in angles.tolist():
            for (slot, kernel, arguments), angle in zip(turns, point, strict=True):
                gates[slot] = [(kernel, (*arguments[:-1], [angle]))]
            vector.resetStateVector()
            for piece in self._in_pieces(gates):
                for calls in piece:
                    for kernel, arguments in calls:
                        kernel(*arguments)
            if self.measured is None:
                rows.append(np.empty(1 << self.n_wires, self.dtype))
                vector.getState(rows[-1])
            else:
                rows.append(measure(self.measured))
        return np.array(rows, complex if self.measured is None else float)


class BraketKernels(Kernels):
    """Each gate is the name of an operation of Braket's simulator, its wires and its angles."""

    def __call__(self, angles: np.ndarray) -> np.ndarray:
        from braket.default_simulator import StateVectorSimulation, gate_operations

        def operation(name: str, *arguments: Any) -> Any:
            return getattr(gate_operations, name)(*arguments)

        gates, rows = map_shared(lambda gate: operation(*gate), self.gates), []
        others = tuple(set(range(self.n_wires)) - set(self.measured or ()))
        for point in angles.tolist():
            for slot, angle in zip(self.slots, point, strict=True):
                gates[slot] = operation(*self.gates[slot][:2], angle)
            simulation = StateVectorSimulation(self.n_wires, shots=0, batch_size=1)
            for piece in self._in_pieces(gates):
                simulation.evolve(piece)
            if self.measured is None:
                rows.append(simulation.state_vector)
            else:
                rows.append(simulation.probabilities.reshape((2,) * self.n_wires).sum(others))
        return np.reshape(rows, (len(rows), -1))
