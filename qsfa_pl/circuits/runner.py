"""What the algorithms in this package ask of whoever runs their circuits."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

Circuit = Callable[[], Any]
"""A quantum function without arguments that returns one ``qp.probs(wires)``."""


class Runner(Protocol):
    """Runs circuits as QNodes on one device."""

    def probs(
        self, circuits: Sequence[Circuit], shots: int | Sequence[int] | None
    ) -> list[np.ndarray]:
        """Outcome probabilities of each circuit, exact or as frequencies among its shots.

        A circuit that broadcasts over ``B`` inputs gives shape ``(B, 2**wires)``.
        """
