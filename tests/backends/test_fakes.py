"""The offline rehearsals of Braket's machines, held to Braket's own emulator of them."""

import json
from itertools import combinations

import numpy as np
import pennylane as qp
import pytest
from braket.circuits import Circuit
from braket.emulation.local_emulator import LocalEmulator

from qsfa_pl.backends import Backend, with_profile
from qsfa_pl.backends.compile.placement import Fault, Placement
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.errors import DataError, TooLargeError
from tests.backends.circuits import coins, ladder, tilted, tilted_probs

DOCUMENTS = {
    "iqm.fake": "iqm_garnet.json",
    "rigetti.fake": "rigetti_cepheus.json",
    "ionq.fake": "ionq_forte_enterprise.json",
}
CHAIN = 3 * [(0, 1), (2, 3), (1, 2)]
ANGLES = np.random.default_rng(0).uniform(0.2, 0.7, size=(len(CHAIN) + 2, 2))


def rotation(name, angle, wire, native, qubit):
    """One rotation in PennyLane's gates, and the same in the machine's own."""
    if name == "iqm.fake":
        qp.RY(angle, wire)
        native.prx(qubit, angle, np.pi / 2)
    elif name == "rigetti.fake":
        qp.RZ(angle, wire), qp.RX(np.pi / 2, wire)
        native.rz(qubit, angle).rx(qubit, np.pi / 2)
    else:
        for phase in (0, np.pi - angle):
            qp.RZ(-phase, wire), qp.RX(np.pi / 2, wire), qp.RZ(phase, wire)
            native.gpi2(qubit, phase)


def chain(name, native, qubits):
    for pair, angles in zip([*CHAIN, (0, 1), (2, 3)], ANGLES, strict=True):
        for wire, angle in zip(pair, angles, strict=True):
            rotation(name, angle, wire, native, qubits[wire])
        if angles[0] in ANGLES[len(CHAIN) :]:
            continue
        qp.Hadamard(pair[1]), qp.CNOT(pair), qp.Hadamard(pair[1])
        if name == "ionq.fake":
            qp.RZ(np.pi / 2, pair[0]), qp.RZ(np.pi / 2, pair[1])
            native.zz(*(qubits[wire] for wire in pair), np.pi / 2)
        else:
            native.cz(*(qubits[wire] for wire in pair))
    return qp.probs(range(4))


@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_fake_gives_the_probabilities_of_brakets_emulator(name, braket_dir):
    def circuit():
        return chain(name, Circuit(), range(4))

    backend = Backend(name)
    [ours], [ideal] = (
        backend.probs([circuit], None),
        Backend("default.qubit").probs([circuit], None),
    )
    log = backend.keep_log()
    backend.probs([circuit], 100)
    [entry], native = log.record()["circuits"], Circuit()
    assert entry["two_qubit_gates"] == len(CHAIN)
    chain(name, native, qubits := entry["physical_qubits"])

    emulator = LocalEmulator.from_json((braket_dir / DOCUMENTS[name]).read_text())
    # This refuses gates on qubits that are not coupled, and adds the channels of gates and readout.
    noisy = emulator.transform(Circuit().add_verbatim_box(native).measure(qubits))
    with qp.queuing.AnnotatedQueue() as queue:
        for step in noisy.instructions:
            wires = [qubits.index(qubit) for qubit in step.target]
            if step.operator.name not in ("StartVerbatimBox", "EndVerbatimBox", "Measure"):
                matrices = np.reshape(
                    step.operator.to_matrix(), (-1, 2 ** len(wires), 2 ** len(wires))
                )
                qp.QubitChannel(list(matrices), wires)
        qp.probs(range(4))
    [theirs] = qp.execute([qp.tape.QuantumScript.from_queue(queue)], qp.device("default.mixed"))
    np.testing.assert_allclose(ours, theirs, atol=2e-5)  # the shipped rates have six decimals
    assert np.abs(theirs - ideal).max() > 3e-3


def all_pairs(n_wires):
    def circuit():
        for pair in 3 * list(combinations(range(n_wires), 2)):
            qp.RY(0.3, pair[0]), qp.CNOT(pair)
        return qp.probs(range(n_wires))

    return circuit


@pytest.mark.parametrize("name", ["iqm.fake", "rigetti.fake"])
def test_every_routed_gate_lies_on_a_coupler_of_the_machine(name, braket_dir):
    document = json.loads((braket_dir / DOCUMENTS[name]).read_text())
    graph = document["paradigm"]["connectivity"]["connectivityGraph"]
    program = Program(qp.tape.make_qscript(all_pairs(7))())
    placement, gates = Placement(program, Backend(name).profile.calibration), 0
    for step in placement.steps():
        if len(step.wires) == 2:
            first, second = map(str, placement.qubits(step.wires))
            assert second in graph[first]
            gates += step.gates if isinstance(step, Fault) else 0
    assert 63 < gates == Backend(name).quote([all_pairs(7)], 100).two_qubit_gates < 3 * 63
    assert Backend("ionq.fake").quote([all_pairs(7)], 100).two_qubit_gates == 63


def test_the_fidelity_is_the_share_of_shots_without_an_error():
    rates = {"one_qubit": 0.002, "two_qubit": 0.02, "readout": 0.03}
    quote = Backend(with_profile("default.mixed", calibration=rates)).quote([ladder(5, 5)], 10)
    # The control has a rotation after each CNOT, and the target is turned at the start and the end.
    assert quote.fidelity == pytest.approx(0.975**5 * 0.997**7 * 0.97**2)
    assert Backend("noisy.depolarizing").quote([ladder(5, 5)], 10).fidelity == pytest.approx(
        0.99**5
    )
    assert Backend("qsfa.emulator").quote([ladder(5, 5)], 10).two_qubit_gates == 5


def test_the_estimate_for_ibm_is_near_qiskits_own_routing():
    ours, theirs = (Backend(name).quote([all_pairs(6)], 10) for name in ("ibm", "ibm.fake"))
    assert ours.two_qubit_gates == pytest.approx(theirs.two_qubit_gates, rel=0.25)
    assert 0.3 < theirs.fidelity < ours.fidelity < 0.9  # Fez is older than Kingston


@pytest.mark.parametrize("fake", ["iqm.fake", "rigetti.fake", "ionq.fake"])
def test_a_fake_has_its_machines_figures_and_no_price(fake):
    machine = {"iqm": "garnet", "rigetti": "cepheus", "ionq": "forte"}[fake.partition(".")[0]]
    free, paid = (Backend(name).quote([all_pairs(4)], 100) for name in (fake, machine))
    assert (free.two_qubit_gates, free.fidelity) == (paid.two_qubit_gates, paid.fidelity)
    assert free.cost == 0 < paid.cost


def test_a_fake_keeps_its_machines_limits():
    with pytest.raises(TooLargeError, match="takes 2,000"):
        Backend("ionq.fake").probs([ladder(1001, 1001)], 100)
    with pytest.raises(ValueError, match="at least 100 shots"):
        Backend("ionq.fake").probs([coins], 99)


def test_readout_correction_on_a_fake_calibrates_the_same_qubits():
    def error(name):
        [probs] = Backend(name, seed=0).probs([tilted(1.1)], 200_000)
        return np.abs(probs - tilted_probs(1.1)).max()

    assert error("rigetti.fake+readout") < 0.012 < 0.03 < error("rigetti.fake")


@pytest.mark.parametrize(
    ("device", "calibration", "cause"),
    [
        ("lightning.qubit", {"readout": 0.1}, "default.mixed"),
        ("default.mixed", {"chip": "../garnet"}, "cepheus, garnet"),
        ("default.mixed", {"two_qubit": 1}, "below 1"),
        ("noisy.depolarizing", {"readout": 0.1}, "both"),
    ],
)
def test_a_calibration_that_cannot_be_simulated_is_refused(device, calibration, cause):
    with pytest.raises(DataError, match=cause):
        with_profile(device, calibration=calibration)
