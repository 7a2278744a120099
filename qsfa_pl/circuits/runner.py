"""What the algorithms in this package ask of whoever runs their circuits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

Circuit = Callable[[], Any]
"""A quantum function without arguments that returns one ``qp.probs(wires)``."""

Smaller = Callable[[], Iterable[tuple[str, Circuit]]]
"""Gives settings that shorten a job's circuits, the best first, each with such a circuit."""


class Runs(NamedTuple):
    """A bound on part of an algorithm: at most `times` circuits, each with these shots.

    None has more gates than `longest`. Without it, they may be as long as the device allows.
    """

    times: int
    shots: int | None
    longest: Circuit | None = None


class Runner(Protocol):
    """Runs circuits as QNodes on one device, which may charge for them or return their states."""

    paid: bool

    @property
    def returns_state(self) -> bool:
        """Whether it gives `amplitudes`."""

    def probs(
        self,
        circuits: Sequence[Circuit],
        shots: int | Sequence[int] | None,
        about: Sequence[Mapping[str, Any]] | None = None,
    ) -> list[np.ndarray]:
        """Outcome probabilities of each circuit, exact or as frequencies among its shots.

        A circuit that broadcasts over ``B`` inputs gives shape ``(B, 2**wires)``. `about` says
        what each circuit is for, in the run's record: a value, or ``B`` of them, under each key.
        """

    def amplitudes(self, circuit: Circuit, count: int) -> np.ndarray:
        """For each point of a circuit's batch, the amplitudes of its first `count` outcomes."""

    def require_worst_case(self, plan: Sequence[Runs], remedy: str, rehearse: Any) -> None:
        """Refuse a plan beyond the budget, or circuits that a rehearsal shows to be too long."""
