"""Exact results for any number of points, from a few runs on a simulator that returns its state.

A block template ``C`` is linear, and the same for all points. Its amplitude ``<k| C |x>`` is the
inner product of ``|x>`` with the state that the adjoint of ``C`` makes from the outcome ``|k>``.
Only a simulator can return that state, so this saves simulation time and says nothing about the
cost on a quantum computer.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl.circuits.qfd import DistanceTests
from qsfa_pl.circuits.runner import Circuit, Runner
from qsfa_pl.linalg.matrices import StoredMatrix
from qsfa_pl.qram.trees import feature_qubits, qubits
from qsfa_pl.templates import FrobeniusTest
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.block import BlockTemplate


def adjoint_circuit(template: BlockTemplate, in_pairs: bool = False) -> Circuit:
    """Prepare a batch of all the block's outcomes, and undo it. The feature wires come last.

    If `in_pairs`, the batch is half as long, and holds the states ``|2j> - i |2j + 1>``.
    """
    with quietly():
        op, ancillas = template.unswapped()
    output_wires = [wire for wire in op.wires if wire not in ancillas]
    others = [wire for wire in op.wires if wire not in op.feature_wires]
    outcomes = np.arange(0, template.shape[0], 1 + in_pairs)

    def undone() -> Any:
        for bit, wire in enumerate(reversed(output_wires)):
            qp.RY(np.pi * (outcomes >> bit & 1), wire)
        if in_pairs:
            qp.RX(np.pi / 2, output_wires[-1])
        qp.adjoint(op)
        return qp.probs([*others, *op.feature_wires])

    return undone


def block_from_gates(simulator: Runner, template: BlockTemplate) -> np.ndarray:
    """The block up to a global phase, from one run of the adjoint circuit for each of its rows.

    It has a column for each state of the feature wires, padding included.
    """
    width = 1 << len(template.feature_wires)
    return simulator.amplitudes(adjoint_circuit(template), width).conj()


def map_from_gates(simulator: Runner, template: BlockTemplate) -> np.ndarray:
    """A real block in a rotated basis of its output, from one run for each two of its rows.

    The real and the imaginary part of a run's state each give a row. A global phase only rotates
    the two, which changes no length and no distance.
    """
    states = simulator.amplitudes(adjoint_circuit(template, in_pairs=True), template.shape[1])
    return np.sqrt(2) * np.vstack([states.real, states.imag])


@dataclass(frozen=True, eq=False)
class SharedRuns:
    """What the Frobenius tests of all points have in common, as a simulator's gates give it.

    With a map that is the map, which needs neither the test wire nor the index register. Without
    one it is the state of each class.

    Attributes
    ----------
    matrix : ndarray, or None without a map
    means, mean_squares : ndarray
        Of each class's rows after the map, and of their squared lengths.
    """

    matrix: np.ndarray | None
    means: np.ndarray
    mean_squares: np.ndarray

    @staticmethod
    def pay_off(tests: DistanceTests, n_points: int) -> bool:
        """Whether they are less work than the tests, whose size grows with the rows of a class."""
        if tests.feature_map is None:
            return n_points > len(tests.classes)
        n_rows = sum(rows.shape[0] for rows in tests.classes)
        return tests.feature_map.template.shape[0] <= 2 * n_points * n_rows

    @staticmethod
    def circuits(tests: DistanceTests) -> list[Circuit]:
        """The circuits that `of` runs."""
        if tests.feature_map is None:
            return list(map(_probe_circuit, tests.classes))
        return [adjoint_circuit(tests.feature_map.template, in_pairs=True)]

    @classmethod
    def of(cls, tests: DistanceTests) -> "SharedRuns":
        """Run the adjoint of the map or, if there is none, one test for each class."""
        if tests.feature_map is None:
            loaded = [_loaded_rows(tests.runner, rows) for rows in tests.classes]
            squares = [np.square(rows).sum() / len(rows) for rows in loaded]
            return cls(None, np.array([rows.mean(axis=0) for rows in loaded]), np.array(squares))
        matrix = map_from_gates(tests.runner, tests.feature_map.template)
        means = np.array([matrix @ rows.mean for rows in tests.classes])
        squares = [rows.energies(matrix).sum() / rows.shape[0] for rows in tests.classes]
        return cls(matrix, means, np.array(squares))

    def probs(self, tests: DistanceTests) -> np.ndarray:
        """What `DistanceTests.run` gives without shots: ``|x + x(i)|**2`` and ``|x - x(i)|**2``."""
        points = tests.points if self.matrix is None else tests.points @ self.matrix.T
        squares = np.einsum("ij,ij->i", points, points)[:, None] + self.mean_squares
        products = 2 * points @ self.means.T
        both = np.array([squares + products, squares - products]).clip(0)
        return both / np.where(tests.everything(), 2 * tests.norms, np.inf)


def _probe(rows: StoredMatrix) -> np.ndarray:
    """A point on the first axis that is as long as the rows, so that neither drowns the other."""
    return np.eye(1, rows.shape[1]) * (rows.frobenius / np.sqrt(rows.shape[0]) or 1.0)


def _probe_circuit(rows: StoredMatrix) -> Circuit:
    return lambda: qp.probs(FrobeniusTest(_probe(rows), rows).wires)


def _loaded_rows(simulator: Runner, rows: StoredMatrix) -> np.ndarray:
    """The rows as a test's gates load them. The known point beside them gives scale and phase."""
    n, d = rows.shape
    shape = 2, 1 << qubits(n), 1 << feature_qubits(d)
    plus, minus = simulator.amplitudes(_probe_circuit(rows), int(np.prod(shape))).reshape(shape)
    return ((plus - minus)[:n, :d] / (plus + minus)[0, 0]).real * _probe(rows)[0, 0]
