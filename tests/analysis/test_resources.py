import json
from collections import Counter
from itertools import combinations

import numpy as np
import pennylane as qp
import pytest
from sklearn.datasets import load_wine
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from qsfa_pl import QSFA, DirectClassifier, QSFAClassifier
from qsfa_pl.analysis import estimate_resources
from qsfa_pl.backends import lower
from qsfa_pl.cli import main
from qsfa_pl.templates.base import Template
from tests.oracles import blobs

WINE = load_wine(return_X_y=True)
LOOSE = dict(rule="frobenius", epsilon=0.1, theta=0.5, delta=1.5, n_components=1, shots=20)


def two_clusters():
    y = np.arange(8) % 2
    return np.random.default_rng(1).normal(size=(8, 2)) * [0.1, 1] + y[:, None] * [1, 0], y


def templates_in(op):
    """How often each template occurs in the real decomposition."""
    while isinstance(op, qp.ops.Adjoint):
        op = op.base
    found, known = Counter([op.name]), {}
    for part in op.decomposition() if isinstance(op, Template) else ():
        if id(part) not in known:
            known[id(part)] = templates_in(part)
        found += known[id(part)]
    return found


def built(model, x, label=0):
    tape = qp.workflow.construct_tape(model.circuit(x, label), level=0)()
    [flat], _ = lower(tape.copy(measurements=[qp.probs(tape.wires)]))
    return tape, Counter(op.name for op in flat.operations)


@pytest.mark.parametrize(
    "options",
    [{}, {"encoding": "rows", "compact": False}, {"weighting": "slowness", "mu": "best"}],
    ids=str,
)
def test_counts_equal_those_of_the_real_decomposition(options):
    X, y = two_clusters()
    model = QSFAClassifier(random_state=0, **LOOSE, **options).fit(X, y)
    cost = estimate_resources(model, X[:1])
    tape, gates = built(model, X[0])
    assert (cost.extracted_qubits, cost.extracted_gates) == (tape.num_wires, gates)

    tape, gates = built(model.set_params(mode="coherent"), X[0])
    found = templates_in(tape.operations[0])
    assert (cost.qubits, cost.gates, cost.designed) == (tape.num_wires, gates, True)
    assert cost.rounds > 0
    assert found["FrobeniusTest"] == 2 * cost.rounds + 1
    assert cost.qram_queries == 2 * found["QRAMBlockEncode"] + 3 * found["FrobeniusTest"]
    assert found["Whitening"] == found["FrobeniusTest"] * (1 + cost.projection_degree)
    of_xdot = found["FrobeniusTest"] * cost.projection_degree
    assert found["QRAMBlockEncode"] == of_xdot + found["Whitening"] * cost.whitening_degree


@pytest.mark.parametrize("options", [{}, {"encoding": "rows", "compact": False}], ids=str)
def test_polar_counts_equal_those_of_the_real_decomposition(options):
    X, y = two_clusters()
    X[:, 1] = X[:, 0] + 0.12 * X[:, 1]  # a whitening that is worth amplifying on its own
    model = QSFAClassifier(mode="coherent", construction="polar", **LOOSE, **options).fit(X, y)
    cost = estimate_resources(model, X[:1])
    tape, gates = built(model, X[0])
    found = templates_in(tape.operations[0])
    assert (cost.qubits, cost.gates) == (tape.num_wires, gates)
    assert cost.qram_queries == 2 * found["StackedEncoding"] + 3 * found["FrobeniusTest"]
    assert cost.whitening_rounds > 0
    whitenings = (2 * cost.whitening_rounds + 1) * cost.whitening_degree
    one_map = whitenings + cost.projection_degree * cost.sign_degree
    assert found["StackedEncoding"] == (2 * cost.rounds + 1) * one_map


@pytest.mark.parametrize("options", [{"rule": "frobenius"}, {"mu": "best"}], ids=str)
def test_stack_counts_equal_those_of_the_real_decomposition(options):
    X, y = blobs(sizes=(4, 5, 3), d=2)
    model = QSFAClassifier(mode="coherent", construction="stack", epsilon=0.2, shots=20, **options)
    cost = estimate_resources(model.fit(X, y), X[:1])
    tape, gates = built(model, X[0], 1)
    assert (cost.qubits, cost.gates) == (tape.num_wires, gates)
    whitenings = 2 * cost.whitening_rounds + 1
    encodings = whitenings * cost.whitening_degree + cost.projection_degree * cost.sign_degree
    assert templates_in(tape.operations[0])["QRAMBlockEncode"] == (2 * cost.rounds + 1) * encodings
    assert cost.map_queries == 2 * encodings + 3 * whitenings


def test_the_total_is_what_the_executed_circuits_query(monkeypatch):
    from qsfa_pl.emulator import Emulator

    X, y = two_clusters()
    model = QSFAClassifier(random_state=0, **LOOSE | {"shots": None}).fit(X, y)
    tapes, execute = [], Emulator._run
    monkeypatch.setattr(Emulator, "_run", lambda self, t: tapes.append(t) or execute(self, t))
    cost = estimate_resources(model, X[:1])
    counts = [(t.shots.total_shots, templates_in(t.operations[0])) for t in tapes]
    assert {shots for shots, _ in counts} == {185}
    assert cost.total_queries == sum(
        shots * (2 * found["QRAMBlockEncode"] + 3 * found["FrobeniusTest"])
        for shots, found in counts
    )


@pytest.mark.parametrize(("estimation", "repeats"), [("sampling", 300), ("amplitude", 30)])
@pytest.mark.parametrize("small", [1024, 5])
def test_the_papers_formula_against_numpy(monkeypatch, estimation, repeats, small):
    for module in ("analysis.cost.formulas", "linalg.conditioning"):
        monkeypatch.setattr(f"qsfa_pl.{module}.SMALL", small)
    X, y = WINE
    model = QSFAClassifier(rule="frobenius", estimation=estimation, eta=0.1, random_state=0).fit(
        X, y
    )
    cost = estimate_resources(model, X[:2])
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    pairs = np.array([a - b for k in range(3) for a, b in combinations(Z[y == k], 2)])
    s, t = (np.linalg.svd(M / len(M) ** 0.5, compute_uv=False) for M in (Z, pairs))
    mu, mu_dot = np.linalg.norm(s) / s[0], np.linalg.norm(t) / t[0]
    step = model.delta_ * model.theta_ * s[0] / t[0]
    theorem = (s[0] / s[-1] * mu * np.log(1e5) + (mu + mu_dot) / step) * (13 / 2) ** 0.5
    assert cost.paper_formula == pytest.approx(theorem * repeats, rel=1e-3)
    projection = (s[0] / s[-1] + t[0] / t[-1]) * (mu + mu_dot) / step
    book = (s[0] / s[-1] * mu * np.log(1e5) + projection) * (13 / 2) ** 0.5
    assert cost.book_formula == pytest.approx(book * repeats, rel=1e-3)
    assert cost.classical_training == 178 * 13**2 + 13**3
    assert cost.classical_prediction == 13 * 2 + 3 * 2  # two slow features, and three distances


def test_high_degrees_are_estimated_and_said_to_be(monkeypatch):
    model = QSFAClassifier(polynomials="ideal", random_state=0).fit(*WINE)
    params, exact = model.get_params(), estimate_resources(model, WINE[0])
    assert model.get_params() == params
    assert "X" not in vars(model._state.model.problem)
    monkeypatch.setattr("qsfa_pl.polynomials._target.HIGHEST_COUNTED_DEGREE", 10)
    monkeypatch.setattr("qsfa_pl.polynomials._target.Target.polynomial", None)
    rough = estimate_resources(model, WINE[0])
    assert not rough.designed
    assert "estimated" in str(rough)
    assert rough.gates["CNOT"] == pytest.approx(exact.gates["CNOT"], rel=0.3)


def test_what_cannot_be_counted_is_refused():
    with pytest.raises(TypeError, match="not StandardScaler"):
        estimate_resources(make_pipeline(StandardScaler()), WINE[0])
    with pytest.raises(NotFittedError):
        estimate_resources(QSFA())
    with pytest.raises(ValueError, match="Pass some as X"):
        estimate_resources(DirectClassifier(depth=5).fit(*WINE))


def command(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(["resources", *words])
    return stop.value.code, *capsys.readouterr()


def test_the_command_counts_a_users_table(capsys, tmp_path):
    path = tmp_path / "wine.csv"
    header = ",".join([*"abcdefghijklm", "kind"])
    np.savetxt(path, np.column_stack(WINE), "%g", ",", header=header, comments="")
    words = [str(path), "--label", "kind", "--rule", "frobenius", "--shots", "100", "--json"]
    once, thrice = (json.loads(command(capsys, *words, "--votes", n)[1]) for n in "13")
    assert once["qubits"] == 2 + 5 + (4 + 4) + 4  # test and flag, index, work, feature
    assert thrice["total_queries"] == pytest.approx(3 * once["total_queries"])
    status, text, _ = command(capsys, "iris")
    assert status == 0
    assert "our QRAM queries   classical operations" in text
    assert "The paper's formula gives" in text


def test_amplitude_estimation_takes_the_default_eta(capsys):
    plain, amplitude = (
        json.loads(command(capsys, "iris", "--json", *words)[1])
        for words in ([], ["--estimation", "amplitude"])
    )
    assert plain["paper_formula"] == pytest.approx(amplitude["paper_formula"] / 0.1)


@pytest.mark.parametrize("words", [["--votes", "3"], ["--adaptive"]])
def test_options_that_sample_take_the_default_eta(capsys, words):
    implied, stated = (
        command(capsys, "iris", "--json", *words, *e) for e in ([], ["--eta", "0.1"])
    )
    assert (implied[0], stated[0]) == (0, 0)
    assert json.loads(implied[1])["total_queries"] == json.loads(stated[1])["total_queries"]


def test_the_command_refuses_options_that_it_would_ignore(capsys):
    status, _, error = command(capsys, "--device", "lightning.qubit")
    assert (status, error.count("\n")) == (1, 1)
    assert "--device does not apply" in error
