"""A circuit as a machine will run it: in the machine's own gates, on its physical qubits."""

from dataclasses import dataclass
from typing import Any

import pennylane as qp

from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.tapes import require_one_probs
from qsfa_pl.backends.vendors.ibm import Machine
from qsfa_pl.circuits.size import check_size


@dataclass(frozen=True)
class Routed:
    """The result of `route`.

    Attributes
    ----------
    circuit : qiskit.QuantumCircuit
        Its classical bit ``i`` holds wire ``i`` of the QNode's ``qp.probs``.
    qubits : tuple of int
        The physical qubits that the circuit uses, in ascending order.
    measured : tuple of int
        The physical qubit that is read into each classical bit.
    """

    circuit: Any
    qubits: tuple[int, ...]
    measured: tuple[int, ...]


def route(qnode: Any, device: Any) -> Routed:
    """Place a circuit on a machine's qubits, as running it there would. No job is sent.

    Parameters
    ----------
    qnode : QNode
        Without arguments, and returning one ``qp.probs``, as a model's ``circuit`` method gives.
    device : str, path or PennyLane device
        One of IBM's machines or snapshots, or another ``qiskit.remote`` device. A real machine's
        calibration is fetched with your account. Other vendors route circuits in their cloud.

    Examples
    --------
    >>> from qsfa_pl import QFDClassifier
    >>> model = QFDClassifier().fit([[1, 0], [0, 1], [-1, 0]], ["a", "a", "b"])
    >>> routed = route(model.circuit([1, 1], "a"), "ibm.fake:manila")
    >>> len(routed.measured), set(routed.measured) <= set(routed.qubits)
    (1, True)
    """
    if not isinstance(qnode, qp.QNode):
        raise ValueError(f"route takes a QNode, such as model.circuit(x), not {qnode!r}.")
    backend, tape = Backend(device), qp.workflow.construct_tape(qnode)()
    require_one_probs(tape)
    if tape.batch_size is not None:
        raise ValueError("This circuit is a batch of points. Route one of them.")
    check_size([tape], device_name=backend.name, simulated=False)
    if backend.profile.device != "qiskit.remote":
        raise ValueError(
            "This device does not route circuits here: it is a simulator, or its vendor routes "
            "them in the cloud. See the guide to devices for those that do."
        )
    program = Program(tape)
    placed = Machine.of(backend.open(program.n_wires, exact=False)).transpile(program)
    # The transpiled circuit reads the wires in ascending order.
    bits = [placed.clbits[program.asked.index(wire)] for wire in program.measured]
    circuit = placed.copy_empty_like()
    circuit.compose(placed, clbits=bits, inplace=True)
    circuit.global_phase = placed.global_phase

    def number(bit: Any) -> int:
        return int(circuit.find_bit(bit).index)

    readings = sorted(circuit.get_instructions("measure"), key=lambda step: number(step.clbits[0]))
    used = {number(qubit) for step in circuit.data for qubit in step.qubits}
    return Routed(circuit, tuple(sorted(used)), tuple(number(step.qubits[0]) for step in readings))
