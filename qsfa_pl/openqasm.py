"""Write a fitted classifier's circuits as OpenQASM, with what each outcome means."""

import copy
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from sklearn.pipeline import Pipeline

from qsfa_pl._files import atomic_write
from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.circuits.size import check_size
from qsfa_pl.direct.classifier import DirectClassifier
from qsfa_pl.errors import DataError
from qsfa_pl.estimators.classifier_base import DistanceClassifier
from qsfa_pl.estimators.inputs import checked_rows
from qsfa_pl.templates import Amplify

_BIT_ORDER = "Outcomes are written with c[0] first. Qiskit prints its counts with c[0] last."
_FAILURE = "Any other outcome is a failed shot."
_FROM_VOTES = f"{_FAILURE} The label is the class with the most votes."
_FROM_TEST = "The distance F_k to this class is the share of the shots that give 1."
_FROM_FLAGGED_TEST = f"{_FAILURE} The distance F_k to this class is n(11) / (n(01) + n(11))."
_BY_DISTANCE = "The label is the class with the smallest F_k."
_BY_LOSS = (
    "The label is the class with the smallest scale * F_k + offset. For this class the scale is "
    "{scale!r} and the offset is {offset!r}; both were computed classically."
)


class _Dialect(NamedTuple):
    """How a dialect begins, declares its registers, names the CNOT, and measures."""

    header: str
    registers: str
    cnot: str
    measure: str


_VERSION_3 = _Dialect(
    'OPENQASM 3.0;\ninclude "stdgates.inc";',
    "qubit[{}] q;\nbit[{}] c;",
    "cx",
    "c[{0}] = measure q[{0}];",
)
_DIALECTS = {
    "qasm2": _Dialect(
        'OPENQASM 2.0;\ninclude "qelib1.inc";',
        "qreg q[{}];\ncreg c[{}];",
        "cx",
        "measure q[{0}] -> c[{0}];",
    ),
    "qasm3": _VERSION_3,
    # Braket has its gates built in, under its own names, and reads no include files.
    "braket": _VERSION_3._replace(header="OPENQASM 3.0;", cnot="cnot"),
}


@dataclass(frozen=True)
class ExportedCircuit:
    """One circuit of `export_openqasm`.

    Attributes
    ----------
    name : str
        The name of its file.
    row : int
        The row of ``X`` that it loads, counted from 0.
    label : object
        The class that a Frobenius test compares the row with. None for the direct circuit.
    outcomes : dict of str to str
        The meaning of each outcome that counts. A key lists the classical bits with ``c[0]`` first.
    reading : str
        How the counts give the result.
    text : str
        The OpenQASM program. Its comments repeat all of the above.
    scale, offset : float or None
        For a Frobenius test, the row's label is the class with the smallest
        ``scale * F_k + offset``. They hold the model's ``rule`` and ``priors``, and are 1 and 0
        under the paper's rule.
    """

    name: str
    row: int
    label: Any
    outcomes: dict[str, str]
    reading: str
    text: str
    scale: float | None = None
    offset: float | None = None


def export_openqasm(
    model: Any, X: Any, folder: str | os.PathLike[str] | None = None, *, dialect: str = "qasm2"
) -> list[ExportedCircuit]:
    """The circuits with which a fitted classifier labels the rows of `X`, as OpenQASM.

    A `DirectClassifier` has one circuit for each row. `QFDClassifier` and `QSFAClassifier` have one
    for each row and class. The gates are RX, RY, RZ, CNOT and Hadamard, and are not yet routed for
    a machine. They are those of the model's ``circuit`` method, so they include amplification where
    the model's shots and device call for it.

    Parameters
    ----------
    model : classifier, or a Pipeline that ends in one
    X : array-like of shape (n_samples, n_features)
    folder : path, optional
        A new or empty folder. It gets a file for each circuit, and their list in ``index.json``.
    dialect : {"qasm2", "qasm3", "braket"}
        OpenQASM 2, OpenQASM 3, or the form of OpenQASM 3 that Amazon Braket reads.

    Returns
    -------
    list of ExportedCircuit

    Examples
    --------
    >>> model = DirectClassifier(depth=3).fit([[0], [1], [3], [4]], ["a", "a", "b", "b"])
    >>> [circuit] = export_openqasm(model, [[1]])
    >>> circuit.outcomes
    {'0000': 'a vote for class "a"', '0001': 'a vote for class "b"'}
    >>> circuit.text.splitlines()[-1]
    'measure q[3] -> c[3];'
    """
    if dialect not in _DIALECTS:
        raise ValueError(f"dialect must be one of {', '.join(_DIALECTS)}, not {dialect!r}.")
    if folder is not None:
        _require_empty(folder := Path(folder).expanduser())
    while isinstance(model, Pipeline):
        X, model = model[:-1].transform(X) if len(model) > 1 else X, model[-1]
    if not isinstance(model, DirectClassifier | DistanceClassifier):
        raise ValueError(
            f"Cannot export a {type(model).__name__}. Give a fitted DirectClassifier, "
            "QFDClassifier or QSFAClassifier."
        )
    circuits = list(_circuits(_on_gates(model), X, _DIALECTS[dialect]))
    if folder is not None:
        _write(circuits, folder, dialect)
    return circuits


def _require_empty(folder: Path) -> None:
    """Refuse a folder in which an export would replace files, or be mixed with them."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise DataError(f"{folder} exists and is not an empty folder. Choose another name.")


def _on_gates(model: Any) -> Any:
    """The model as it would run on gates. The emulator's own circuit has extra qubits."""
    model._fitted()
    model = copy.copy(model)
    return model.set_params(device="default.qubit") if Backend(model.device).is_emulator else model


def _circuits(model: Any, X: Any, dialect: _Dialect) -> Iterator[ExportedCircuit]:
    rows, classes = np.asarray(checked_rows(model, X)), model.classes_.tolist()
    vars(model).pop("feature_names_in_", None)  # checked just now; single rows have no names
    is_direct = isinstance(model, DirectClassifier)
    tested = [None] if is_direct else range(len(classes))
    total = len(rows) * len(tested)
    terms = None if is_direct else np.stack(model._predictor().loss_terms(rows), axis=-1)
    rule = _BY_DISTANCE if np.all(terms == np.array([1, 0])) else _BY_LOSS
    for done, (row, k) in enumerate((row, k) for row in range(len(rows)) for k in tested):
        label = None if k is None else classes[k]
        qnode = model.circuit(rows[row]) if is_direct else model.circuit(rows[row], label)
        tape = qp.workflow.construct_tape(qnode)()
        check_size([tape], device_name="a file", simulated=False)
        program = Program(tape)
        name, title = f"row-{row:0{len(str(len(rows) - 1))}}", f"The circuit for row {row}"
        scale = offset = None
        if terms is None:
            outcomes, reading = _votes(classes, len(program.asked)), _FROM_VOTES
        else:
            name, title = f"{name}-class-{k}", f"{title} and class {_quoted(label)}"
            outcomes, reading = _test_outcomes(len(program.asked))
            scale, offset = terms[row, k].tolist()
            reading += " " + rule.format(scale=scale, offset=offset)
        if any(isinstance(op, Amplify) for op in tape.operations):
            title += ", with amplitude amplification"
        meanings = [f"{bits}: {meaning}" for bits, meaning in outcomes.items()]
        text = _text(program, dialect, [f"{title}.", _BIT_ORDER, *meanings, reading])
        if not done:
            require_memory(len(text) * total, f"The text of {total:,} circuits", "Give fewer rows.")
        report("Exporting circuits", done + 1, total)
        yield ExportedCircuit(f"{name}.qasm", row, label, outcomes, reading, text, scale, offset)


def _text(program: Program, dialect: _Dialect, comments: Sequence[str]) -> str:
    """The text of a program with one point. Each comment must be a single line.

    The measured wires come first, in the order that the tape asked for. Qubit ``i`` is then read
    into bit ``i``, whether a service lists its results by bit or by qubit.
    """
    order = [*program.asked, *(w for w in range(program.n_wires) if w not in program.asked)]
    qubits = {wire: f"q[{place}]" for place, wire in enumerate(order)}
    names = {"RX": "rx", "RY": "ry", "RZ": "rz", "Hadamard": "h", "CNOT": dialect.cnot}
    lines = [dialect.header, *(f"// {comment}" for comment in comments)]
    lines.append(dialect.registers.format(program.n_wires, len(program.asked)))
    for gate in program.gates:
        angle = "" if gate.value is None else f"({gate.value:.16e})"
        lines.append(f"{names[gate.name]}{angle} {', '.join(qubits[w] for w in gate.wires)};")
    lines += map(dialect.measure.format, range(len(program.asked)))
    return "\n".join(lines) + "\n"


def _votes(classes: list[Any], width: int) -> dict[str, str]:
    return {f"{k:0{width}b}": f"a vote for class {_quoted(c)}" for k, c in enumerate(classes)}


def _test_outcomes(width: int) -> tuple[dict[str, str], str]:
    """A Frobenius test measures its test qubit, and in coherent mode the flag of success too."""
    near, far = "the test finds no difference", "the test finds a difference"
    if width == 1:
        return {"0": near, "1": far}, _FROM_TEST
    return {"01": near, "11": far}, _FROM_FLAGGED_TEST


def _quoted(label: Any) -> str:
    """A label on one line of ASCII, so that it cannot end the comment that holds it."""
    return json.dumps(label, default=str)


def _write(circuits: list[ExportedCircuit], folder: Path, dialect: str) -> None:
    """The index comes last, so a folder that has one is complete."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for circuit in circuits:
            (folder / circuit.name).write_bytes(circuit.text.encode())
    except OSError as error:
        raise DataError(f"Cannot write in {folder}: {error.strerror}. Choose another.") from error
    entries = [{key: value for key, value in vars(c).items() if key != "text"} for c in circuits]
    index = {"dialect": dialect, "bit_order": _BIT_ORDER, "circuits": entries}
    with atomic_write(folder / "index.json") as stream:
        stream.write(json.dumps(index, indent=2, default=str).encode() + b"\n")
