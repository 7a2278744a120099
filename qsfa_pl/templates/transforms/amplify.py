"""Algorithm 1, step 4: amplitude amplification (Brassard, Hoyer, Mosca and Tapp)."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from qsfa_pl.templates.base import Parts, Template, flip_if
from qsfa_pl.templates.plumbing.capture import require_free_wires
from qsfa_pl.templates.plumbing.registers import ROLES, wire_values


class Amplify(Template):
    r"""Prepare a state, and amplify the part of it in which some wires have given values.

    If that part had the probability :math:`\sin^2 t`, it ends with :math:`\sin^2((2r + 1) t)` after
    :math:`r` rounds, and is otherwise unchanged. Each round costs the preparation twice.

    Parameters
    ----------
    steps : operator, sequence of operators or quantum function without arguments
        Prepare the state from :math:`|0\rangle`. They must be unitary, and are taken out of the
        circuit.
    good : dict
        The part to amplify, as 0 or 1 for each of some wires: usually ``{registers.flag: 1}``.
    rounds : int, optional
        The number of rounds, :math:`r`.
    probability : float, optional
        Give the probability before amplification instead, and the best `rounds` is chosen.

    Examples
    --------
    >>> @qp.qnode(qp.device("default.qubit"))
    ... def circuit():
    ...     Amplify([qp.H(0), qp.H(1)], {0: 1, 1: 0}, probability=0.25)
    ...     return qp.probs([0, 1])
    >>> print(circuit().round(6))
    [0. 0. 1. 0.]
    """

    def __init__(
        self,
        steps: Any,
        good: Mapping[Any, Any],
        *,
        rounds: int | None = None,
        probability: float | None = None,
    ) -> None:
        if isinstance(steps, list | tuple) and all(isinstance(step, Template) for step in steps):
            require_free_wires(steps)
        else:
            steps = resolve_name("qsfa_pl.templates.plumbing.user_circuits:as_steps")(steps)
        if not steps:
            raise ValueError("steps must hold at least one operator.")
        if (rounds is None) == (probability is None):
            raise ValueError("Give either rounds or probability.")
        if probability is not None:
            if not 0 < probability <= 1:
                raise ValueError(f"probability must lie in (0, 1], not {probability}.")
            rounds = int(best_rounds(probability))
        if not isinstance(rounds, Integral) or rounds < 0:
            raise ValueError(f"rounds must be an integer, 0 or more, not {rounds!r}.")
        wires = qp.wires.Wires.all_wires([step.wires for step in steps])
        good = wire_values(good, "good", wires)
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
    def steps(self) -> list[Operator]:
        """The preparation, with each operator as it was given."""
        return [getattr(step, "operator", step) for step in self._wrapped()]

    def _wrapped(self) -> list[Template]:
        pairs = zip(self.inner("nested_steps"), self.hyperparameters["places"], strict=True)
        return [step.on(self.wires[place] for place in places) for step, places in pairs]

    def _details(self) -> list[str]:
        return [f"rounds={self.rounds}"]

    def _widths(self) -> dict[str, int]:
        """Each wire has the role that the last template on it gives it. The rest hold features."""
        roles: dict[Hashable, str] = dict.fromkeys(self.wires, "feature")
        for step in self.steps:
            if isinstance(step, Template):
                own = [role for role, size in step._widths().items() for _ in range(size)]
                roles |= zip(step.wires, own, strict=True)
        return {role: list(roles.values()).count(role) for role in ROLES}

    def _pieces(self) -> tuple[list[Operator], list[Operator]]:
        """What runs once, and what runs in every round."""
        steps: list[Operator] = [*self._wrapped()]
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
