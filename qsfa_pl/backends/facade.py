"""The device behind the QNodes that a `Backend` hands out."""

from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qp


class BackendDevice(qp.devices.Device):
    """Passes tapes to a backend, so that a QNode keeps its lowering, limits and budget.

    Creating one, and drawing or counting a QNode on it, contacts nothing.
    """

    def __init__(
        self,
        name: str,
        prepare: Callable[[Any], Any],
        run: Callable[[Sequence[Any]], Sequence[Any]],
    ) -> None:
        super().__init__()
        self._name, self._prepare, self._run = name, prepare, run

    @property
    def name(self) -> str:
        """The name of the device that does the work."""
        return self._name

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        """Compile as the backend does, so that ``level="device"`` shows the gates that run."""
        pipeline = qp.CompilePipeline()
        pipeline.add_transform(qp.transform(self._prepare))
        return pipeline

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        """Run one tape or a batch of them."""
        if isinstance(circuits, qp.tape.QuantumScript):
            return self._run([circuits])[0]
        return tuple(self._run(circuits))
