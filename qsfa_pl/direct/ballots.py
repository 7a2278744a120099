"""The direct circuit for many points: prepare one, score all classes, amplify, and measure."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.circuits.runner import Circuit, Runner
from qsfa_pl.templates import Amplify, QRAMStatePrep, ReadOut
from qsfa_pl.templates.base import Template, quietly
from qsfa_pl.templates.plumbing.block import BlockTemplate

Preparation = Callable[[np.ndarray, Sequence[Hashable]], Template]
"""``prepare(points, wires)``: the template that loads one point or a batch."""


@dataclass(frozen=True)
class ScoreCircuit:
    """A circuit whose outcome ``k`` is a vote for class ``k``. Any later outcome is a failure.

    Attributes
    ----------
    scores : BlockTemplate
        Puts the score of class ``k`` on ``|k>``.
    read_out : bool
        Measure a flag and a copy of the class, as the emulator needs, instead of every wire.
    """

    scores: BlockTemplate
    prepare: Preparation = QRAMStatePrep
    read_out: bool = False

    def __call__(self, points: np.ndarray, rounds: int = 0) -> Circuit:
        """The quantum function for one point or a batch."""
        with quietly():
            if self.read_out:
                op: Any = ReadOut(self.scores)
                feature, good = op.template.feature_wires, {op.flag: 1}
                measured = [op.flag, *op.index_wires]
            else:
                op, ancillas = self.scores.unswapped()
                feature, good = op.feature_wires, dict.fromkeys(ancillas, 0)
                measured = [*ancillas, *(wire for wire in op.wires if wire not in ancillas)]

        def circuit() -> Any:
            steps = [self.prepare(points, feature), op.queue()]
            if rounds:
                Amplify(steps, good, rounds=rounds)
            if self.read_out:
                qp.X(op.flag)  # so that the votes come first, as they do without a flag
            return qp.probs(measured)

        return circuit

    @property
    def n_outcomes(self) -> int:
        """How many probabilities the circuit returns for each point."""
        measured = 1 + len(self.scores.output_wires) if self.read_out else len(self.scores.wires)
        return 1 << measured


class Ballots:
    """Runs a `ScoreCircuit` for chosen points, the first of which is row `first` of the job.

    Attributes
    ----------
    preparations : int
        How often a point and the scores have been applied or undone so far: ``2 r + 1`` times in
        each shot with ``r`` rounds, failed or not.
    """

    def __init__(
        self, runner: Runner, circuit: ScoreCircuit, points: np.ndarray, first: int = 0
    ) -> None:
        self._runner, self._circuit, self._points, self._first = runner, circuit, points, first
        self.shape = len(points), circuit.scores.shape[0]
        self.n_outcomes, self.preparations = circuit.n_outcomes, 0

    def circuits(self, chosen: np.ndarray, rounds: np.ndarray) -> list[Circuit]:
        """A circuit for each distinct value in `rounds`, over the chosen points that have it."""
        return [
            self._circuit(self._points[chosen[rounds == count]], int(count))
            for count in np.unique(rounds)
        ]

    def run(self, chosen: np.ndarray, rounds: np.ndarray, shots: int | None) -> np.ndarray:
        """For each point number, the probability or the frequency of a vote for each class."""
        rows = self._first + chosen
        about = [{"row": rows[rounds == n], "class": None, "rounds": n} for n in np.unique(rounds)]
        results = self._runner.probs(self.circuits(chosen, rounds), shots, about)
        probs = np.empty((len(chosen), self.shape[1]))
        for count, result in zip(np.unique(rounds), results, strict=True):
            probs[rounds == count] = result[..., : self.shape[1]]
        self.preparations += (shots or 0) * int((2 * rounds + 1).sum())
        return probs
