"""Algorithm 1, step 4: amplitude amplification (Brassard, Hoyer, Mosca and Tapp)."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.templates.base import Parts, Template, flip_if


class Amplify(Template):
    r"""Prepare a state, and amplify the part of it in which some wires have given values.

    If that part had the probability :math:`\sin^2 t`, it ends with :math:`\sin^2((2r + 1) t)` after
    :math:`r` rounds, and is otherwise unchanged. Each round costs the preparation twice.

    Parameters
    ----------
    steps : sequence of templates
        Prepare the state from :math:`|0\rangle`. They are taken out of the circuit.
    good : mapping from wire to 0 or 1
        The part to amplify, usually ``{registers.flag: 1}``.
    rounds : int, optional
    probability : float, optional
        Give the probability before amplification instead, and the best `rounds` is chosen.

    Examples
    --------
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit():
    ...     Amplify([QRAMStatePrep([1, 1, 1, 1], [0, 1])], {0: 1, 1: 0}, probability=0.25)
    ...     return qp.probs([0, 1])
    >>> circuit().round(6).tolist()
    [0.0, 0.0, 1.0, 0.0]
    """

    def __init__(
        self,
        steps: Sequence[Template],
        good: Mapping[Hashable, int],
        *,
        rounds: int | None = None,
        probability: float | None = None,
    ) -> None:
        if not steps or not all(isinstance(step, Template) for step in steps):
            raise TypeError(
                "steps must list templates of qsfa_pl. For other operators use "
                "pennylane.AmplitudeAmplification."
            )
        if (rounds is None) == (probability is None):
            raise ValueError("Give either rounds or probability.")
        if probability is not None:
            if not 0 < probability <= 1:
                raise ValueError(f"probability must lie in (0, 1], not {probability}.")
            rounds = int(best_rounds(probability))
        if not isinstance(rounds, Integral) or rounds < 0:
            raise ValueError(f"rounds must be an integer, 0 or more, not {rounds!r}.")
        wires = qp.wires.Wires.all_wires([step.wires for step in steps])
        if not good or any(w not in wires or bit not in (0, 1) for w, bit in good.items()):
            raise ValueError(f"good must give 0 or 1 for some of the wires {wires.tolist()}.")
        super().__init__(
            wires=wires,
            nested_steps=tuple(step.nested() for step in steps),
            places=tuple(tuple(wires.indices(step.wires)) for step in steps),
            good=tuple((wires.index(wire), int(bit)) for wire, bit in good.items()),
            rounds=int(rounds),
        )

    @property
    def rounds(self) -> int:
        """The number of Grover iterations."""
        return self.hyperparameters["rounds"]

    @property
    def good(self) -> dict[Hashable, int]:
        """The amplified values of the wires."""
        return {self.wires[place]: bit for place, bit in self.hyperparameters["good"]}

    @property
    def steps(self) -> list[Template]:
        """The preparation."""
        pairs = zip(self.inner("nested_steps"), self.hyperparameters["places"], strict=True)
        return [step.on(self.wires[place] for place in places) for step, places in pairs]

    def _pieces(self) -> tuple[list[Operator], list[Operator]]:
        """What runs once, and what runs in every round."""
        steps = self.steps
        undo = [qp.adjoint(step) for step in reversed(steps)]
        one_round = _reflect(self.good) + undo + _reflect(dict.fromkeys(self.wires, 0)) + steps
        # RY(2 pi) is the minus sign of each round, as a gate that every backend keeps.
        return steps + [qp.RY(2 * np.pi, self.wires[0])] * (self.rounds % 2), one_round

    def _gates(self) -> list[Operator]:
        once, one_round = self._pieces()
        return once + one_round * self.rounds

    def _parts(self, estimate: bool) -> Parts:
        once, one_round = self._pieces()
        return [(op, 1) for op in once] + [(op, self.rounds) for op in one_round]


def best_rounds(probability: Any) -> np.ndarray:
    """The rounds that bring a success probability nearest to 1, and to at least 1/2."""
    angle = np.arcsin(np.sqrt(np.clip(probability, 1e-30, 1)))
    return np.floor(np.pi / (4 * angle) - 1e-9).astype(np.int64)


def _reflect(values: Mapping[Hashable, int]) -> list[Operator]:
    """Negate the amplitudes in which the wires have these values."""
    *controls, target = values
    bits = [values[wire] for wire in controls]
    negate = (
        [qp.Hadamard(target), flip_if(controls, target, bits), qp.Hadamard(target)]
        if controls
        else [qp.Z(target)]
    )
    return negate if values[target] else [qp.X(target), *negate, qp.X(target)]
