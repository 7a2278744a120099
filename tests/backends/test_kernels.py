"""Kernels that are driven directly, held to PennyLane's own execution of the plain gates."""

import os

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qsfa_pl.backends import Backend
from qsfa_pl.backends.compile.gates import Gate
from qsfa_pl.backends.compile.mirrors import without_mirrored_work
from qsfa_pl.backends.vendors import kernels
from qsfa_pl.polynomials import Polynomial
from qsfa_pl.templates import QRAMBlockEncode, QRAMStatePrep, SingularValueTransform
from tests.oracles import flat


def spread(wires):
    for wire in wires:
        qp.RY(1.0 + wire, wire)
        qp.RZ(wire, wire)


@pytest.mark.parametrize("degree", [4, 5])
@pytest.mark.parametrize(("size", "mu"), [(64, "frobenius"), (32, 0.5)])
def test_a_qsvt_with_its_loaders_trimmed_equals_its_plain_gates(size, mu, degree):
    encoding = QRAMBlockEncode(np.random.default_rng(0).normal(size=(size, size)), mu=mu)
    op = SingularValueTransform(encoding, Polynomial(0.7 * np.eye(degree + 1)[degree]))

    def circuit():
        spread(op.wires)
        qp.apply(op)
        spread(op.wires)
        return qp.probs(op.wires)

    tape, backend = qp.tape.make_qscript(circuit)(), Backend("lightning.qubit")
    plain = tape.copy(operations=flat(tape.operations))
    expected = qp.device("lightning.qubit", wires=op.wires).execute(plain)
    np.testing.assert_allclose(backend.probs([circuit], None)[0], expected, atol=1e-14)

    steps = filter(None, without_mirrored_work(backend._compile(tape).gates))
    shares = [0.5 ** len(s.controls) for s in steps if s.gate.name == "AddressedUnitary"]
    assert np.mean(shares) < 0.7


@given(st.integers(0, 10**6))
def test_any_mirrored_gates_keep_their_unitary(seed):
    rng, n = np.random.default_rng(seed), 5

    def some_gates():
        a, b = rng.choice(n, 2, replace=False, p=[0.04, *[0.24] * 4]).tolist()
        swap = [Gate("CNOT", pair) for pair in ((a, b), (b, a), (a, b))]
        return [[Gate("RY", (a,), rng.normal())], swap[:1], swap][rng.choice(3, p=[0.5, 0.3, 0.2])]

    gates = []
    for _ in range(2):
        before = [gate for _ in range(4) for gate in some_gates()]
        tested = rng.permutation(range(1, n))[: rng.integers(2, n)].tolist()
        mark = Gate("MultiControlledX", (*tested, 0), tuple(rng.random() < 0.3 for _ in tested))
        after = [gate.inverse() for gate in reversed(before)]
        after[rng.integers(len(after))] = Gate("RY", (2,), 0.3)
        gates += [*before, mark, Gate("RZ", (0,), 0.9), mark, *after]

    def operator(step):
        if not step.controls:
            return step.gate.operator()
        wires, values = zip(*step.controls, strict=True)
        return qp.ctrl(step.gate.operator(), wires, values)

    found = [operator(step) for step in without_mirrored_work(gates) if step]
    expected = [gate.operator() for gate in gates]
    found, expected = (qp.matrix(qp.tape.QuantumScript(ops), range(n)) for ops in (found, expected))
    np.testing.assert_allclose(found, expected, atol=1e-13)


POINTS = np.random.default_rng(0).normal(size=(2, 3, 8))


def loading(points):
    return lambda: (QRAMStatePrep(points, range(3)), qp.probs([2, 0]))[1]


@pytest.mark.parametrize("device", ["braket.local", qp.device("braket.local.qubit", wires=3)])
def test_braket_gives_the_squared_amplitudes_by_its_kernels_and_through_its_plugin(device):
    units = POINTS[0] / np.linalg.norm(POINTS[0], axis=1, keepdims=True)
    expected = np.square(units).reshape(-1, 2, 2, 2).sum(axis=2).swapaxes(1, 2).reshape(-1, 4)
    np.testing.assert_allclose(Backend(device).probs([loading(POINTS[0])], None)[0], expected)


@pytest.fixture
def two_workers(monkeypatch):
    for module in ("vendors.kernels", "backend"):
        monkeypatch.setattr(f"qsfa_pl.backends.{module}.n_threads", lambda: 2)


@pytest.mark.parametrize(("seconds", "is_shared"), [(0.5, False), (5, True)])
def test_only_long_work_goes_to_other_processes(seconds, is_shared, two_workers):
    class WhoRuns(kernels.Kernels):
        def __call__(self, angles):
            return np.array([os.getpid()])

    results = kernels.run([(WhoRuns(1, [], [], [0], seconds), np.zeros((2, 0)))], 2)
    assert [pid != os.getpid() for _, [pid] in results] == [is_shared] * 2


@pytest.mark.parametrize("device", ["lightning.qubit", "braket.local"])
def test_seeded_shots_do_not_depend_on_the_workers(device, monkeypatch, two_workers):
    circuits = [*map(loading, POINTS), loading(POINTS[0, 0])]
    alone = Backend(device, seed=3).probs(circuits, 100)
    monkeypatch.setattr(kernels, "_WORTHWHILE_SECONDS", 0)
    monkeypatch.setattr(kernels, "_SECONDS_PER_TASK", 1e-9)
    for found, expected in zip(Backend(device, seed=3).probs(circuits, 100), alone, strict=True):
        np.testing.assert_array_equal(found, expected)
