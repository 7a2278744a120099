"""`SlowObservables` against known conservation laws and against dense linear algebra."""

from functools import reduce
from itertools import combinations

import networkx as nx
import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
from scipy.linalg import expm
from scipy.stats import unitary_group

from qsfa_pl import SlowObservables, load
from qsfa_pl.backends import Backend, BudgetError, TaskError, with_profile
from qsfa_pl.errors import ShotNoiseWarning, TooLargeError
from qsfa_pl.quantum_data.candidates import Candidates, covers, measurement_settings
from qsfa_pl.quantum_data.experiment import Experiment, chosen_starts, expectations, merged
from qsfa_pl.quantum_data.slowness import slowest
from tests.backends.braket_stand_in import StandIn

PAULIS = [np.eye(2), qp.X(0).matrix(), qp.Y(0).matrix(), qp.Z(0).matrix()]


def chain(n):
    return [(i, i + 1) for i in range(n - 1)]


def xxz(edges):
    terms = ((1.0, qp.X), (1.0, qp.Y), (0.5, qp.Z))
    return qp.sum(*[c * (P(a) @ P(b)) for a, b in edges for c, P in terms])


def ising(n):
    fields = [c * P(i) for i in range(n) for c, P in ((0.9, qp.X), (0.8, qp.Z))]
    return qp.sum(*[qp.Z(a) @ qp.Z(b) for a, b in chain(n)], *fields)


def total_z(wires):
    return qp.sum(*map(qp.Z, wires))


def hopping(edges):
    """A step of gates, each of which conserves the total Z."""
    return [gate for edge in edges for gate in (qp.IsingXY(1.9, edge), qp.IsingZZ(0.7, edge))] + [
        qp.RZ(0.4 * k, edge[0]) for k, edge in enumerate(edges)
    ]


def cosine(found, known):
    """Of the largest angle between the spans of two lists of operators."""
    sums = [operator.pauli_rep for operator in (*found, *known)]
    words = list({word for terms in sums for word in terms})
    table = np.array([[terms.get(word, 0) for terms in sums] for word in words]).real
    return np.cos(
        scipy.linalg.subspace_angles(table[:, : len(found)], table[:, len(found) :]).max()
    )


@pytest.mark.parametrize(("n_starts", "shots"), [(100, 1000), (200, 55)])
@pytest.mark.parametrize("known", [[xxz(chain(8)), total_z(range(8))], [ising(8)]])
def test_the_conserved_operators_of_eight_spins(known, n_starts, shots):
    model = SlowObservables(len(known) + 1, n_starts=n_starts, shots=shots, random_state=0)
    model.fit(qp.evolve(known[0], 2.0), range(8))
    assert cosine(model.observables_[:-1], known) > 0.98
    assert model.conserved_.tolist() == [True] * len(known) + [False]
    assert (len(model.words_), model.n_settings_) == (87, 9)
    assert model.fit_report_.shots == 27 * n_starts * shots


def test_a_random_circuit_conserves_nothing():
    rng = np.random.default_rng(0)
    bricks = 3 * (chain(8)[::2] + chain(8)[1::2])
    step = [qp.QubitUnitary(unitary_group.rvs(4, random_state=rng), edge) for edge in bricks]
    model = SlowObservables(random_state=0).fit(step, range(8))
    assert not model.conserved_.any()
    assert (model.delta_values_ > 5 * model.delta_errors_).all()


def test_exact_delta_values_are_those_of_dense_matrices():
    unitary = unitary_group.rvs(8, random_state=1)
    model = SlowObservables(4, n_starts=60, n_steps=2, shots=None, random_state=3)
    model.fit(qp.QubitUnitary(unitary, range(3)), range(3))
    words = np.array([qp.matrix(word, wire_order=range(3)) for word in model.words_])
    starts = chosen_starts(Candidates.local((0, 1, 2), None, 2, False), 60, 3)
    spins = (np.eye(2) + np.tensordot(starts / np.sqrt(3), PAULIS[1:], 1)) / 2
    states, values = np.array([reduce(np.kron, start) for start in spins]), []
    for _ in range(3):
        values.append(np.einsum("sij,wji->sw", states, words).real)
        states = unitary @ states @ unitary.conj().T
    changes = np.vstack(values[1:] - values[0])
    deltas, vectors = scipy.linalg.eigh(changes.T @ changes / 120, np.cov(values[0].T, bias=True))
    np.testing.assert_allclose(model.delta_values_, deltas[:4], atol=1e-10)
    vectors /= np.linalg.norm(vectors, axis=0)
    np.testing.assert_allclose(np.abs(model.components_ @ vectors[:, :4]).diagonal(), 1)


def test_the_noise_covariance_is_that_of_repeated_experiments():
    candidates = Candidates.local((0, 1), None, 2, False)
    start = chosen_starts(candidates, 60, 0)[:1]
    experiment = Experiment(hopping([(0, 1)]), candidates.words, start.repeat(1500, 0), 1, shots=4)
    values, noise = experiment.run(Backend("lightning.qubit", seed=0))
    np.testing.assert_allclose(noise, np.cov(values[0].T), atol=0.03)
    assert noise.diagonal().max() > 0.2


@pytest.mark.parametrize("n_conserved", [1, 2])
def test_delta_values_are_unbiased_and_their_errors_honest(n_conserved):
    rng, (n, d) = np.random.default_rng(0), (120, 60)
    kept = np.r_[[1.0] * n_conserved, 0.75, np.zeros(d - n_conserved - 1)]
    scores, verdicts = [], []
    for _ in range(100):
        first = rng.choice([-1.0, 1.0], (n, d))
        later = kept * first + 0.2 * rng.normal(size=(3, n, d))
        found = slowest(first, later, 0.04 * np.eye(d), n_conserved + 1)
        changes = (kept - 1) * first
        exact = scipy.linalg.eigvalsh(changes.T @ changes / n, np.cov(first.T, bias=True))
        scores.append((found.delta_values[-1] - exact[n_conserved]) / found.errors[-1])
        verdicts.append(found.conserved)
    assert abs(np.mean(scores)) < 0.5
    assert 0.5 < np.std(scores) < 1.2
    assert np.mean(verdicts, axis=0)[:-1].min() > 0.97
    assert not np.any(verdicts, axis=0)[-1]


@pytest.mark.filterwarnings("ignore::qsfa_pl.errors.ShotNoiseWarning")
@pytest.mark.parametrize("shots", [None, 200])
def test_the_fewest_starts_claim_nothing_by_chance(shots):
    for seed in range(8):
        step = qp.QubitUnitary(unitary_group.rvs(8, random_state=seed), range(3))
        model = SlowObservables(n_starts=28, n_steps=1, shots=shots, random_state=seed)
        assert not model.fit(step, range(3)).conserved_.any()


def test_a_step_too_short_for_the_shots_gives_a_warning(recwarn):
    H = xxz(chain(4))
    matrix = qp.matrix(H, wire_order=range(4))
    short, long = (qp.QubitUnitary(expm(-1j * time * matrix), range(4)) for time in (0.02, 0.3))
    assert SlowObservables(4, random_state=0).fit(long, range(4)).conserved_.sum() == 2
    assert SlowObservables(1, random_state=0).fit(long, range(4), observables=[H]).conserved_[0]
    assert SlowObservables(4, shots=None).fit(short, range(4)).conserved_.sum() == 2
    assert not recwarn
    with pytest.warns(ShotNoiseWarning, match="Use a longer step"):
        SlowObservables(4, random_state=0).fit(short, range(4))


def test_too_few_shots_give_a_warning_and_no_claim():
    step = qp.QubitUnitary(unitary_group.rvs(16, random_state=0), range(4))
    with pytest.warns(ShotNoiseWarning, match="Raise shots"):
        model = SlowObservables(n_starts=45, n_steps=1, shots=3, random_state=0).fit(step, range(4))
    assert not model.conserved_.any()


@pytest.mark.parametrize(
    ("graph", "locality", "n_words", "n_settings"),
    [
        (nx.path_graph(20), 2, 60 + 19 * 9, 9),
        (nx.cycle_graph(7), 2, 21 + 7 * 9, 9),
        (nx.grid_2d_graph(3, 3), 2, 27 + 12 * 9, 9),
        (nx.complete_graph(4), 2, 12 + 6 * 9, 9),
        (nx.path_graph(6), 1, 18, 3),
        (nx.path_graph(6), 3, 18 + 9 * 9 + 4 * 27, 27),
        (nx.empty_graph(2), 5, 6, 3),
    ],
)
def test_few_settings_cover_all_words(graph, locality, n_words, n_settings):
    words = Candidates.local(tuple(graph), graph, locality, False).words
    settings = measurement_settings(words)
    assert (len(words), len(settings)) == (n_words, n_settings)
    assert covers(settings, words).any(axis=0).all()


def test_words_on_all_pairs_are_covered_too():
    words = Candidates.local(tuple(range(7)), list(combinations(range(7), 2)), 2, False).words
    settings = measurement_settings(words)
    assert covers(settings, words).any(axis=0).all()
    assert len(settings) < 25


def test_chosen_starts_are_far_better_conditioned_than_random_ones():
    candidates = Candidates.local(tuple(range(8)), None, 2, False)
    random = np.random.default_rng(0).choice([-1, 1], (100, 8, 3))
    chosen, random = (
        np.trace(np.linalg.inv(np.cov(expectations(starts, candidates.words).T)))
        for starts in (chosen_starts(candidates, 100, 0), random)
    )
    assert chosen < random / 2


def test_a_graph_with_named_wires():
    edges = [("hub", leaf) for leaf in "abc"] + [("a", "b")]
    model = SlowObservables(3, shots=None, n_steps=2)
    model.fit(qp.evolve(xxz(edges), 1.0), ["c", "hub", "b", "a"], graph=nx.Graph(edges))
    known = [xxz(edges), total_z(["hub", *"abc"])]
    assert model.conserved_.all()  # The third swaps a and b, which the graph cannot tell apart.
    assert cosine(model.observables_, known) == pytest.approx(1)


@pytest.mark.parametrize("edges", [chain(5), [*chain(5), (4, 0)]])
def test_translation_symmetry_leaves_twelve_candidates(edges):
    model = SlowObservables(3, translation_invariant=True, n_starts=13, shots=None)
    model.fit(qp.evolve(xxz(edges), 1.0), range(5), graph=edges)
    assert model.conserved_.tolist() == [True, True, False]
    assert cosine(model.observables_[:2], [xxz(edges), total_z(range(5))]) == pytest.approx(1)


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_own_observables_in_any_units_and_with_repeats(scale):
    own = [scale * qp.Z(0), qp.Z(1) + 5 * qp.I(0), qp.Z(0) - qp.Z(1), qp.Z(2), qp.X(0) @ qp.Y(2)]
    model = SlowObservables(2, n_starts=12, shots=None)
    model.fit(hopping(chain(3)), range(3), observables=own)
    assert model.conserved_.tolist() == [True, False]
    assert cosine(model.observables_[:1], [total_z(range(3))]) == pytest.approx(1)


def test_twenty_spins():
    model = SlowObservables(1, n_starts=3, n_steps=1, random_state=0)
    staggered = qp.sum(*[(-1) ** i * qp.Z(i) for i in range(20)])
    model.fit(hopping(chain(20)[::2]), range(20), observables=[total_z(range(20)), staggered])
    assert model.fit_report_.qubits == 20
    assert cosine(model.observables_, [total_z(range(20))]) > 0.99


def test_the_division_into_calls_changes_nothing(monkeypatch):
    model, step = SlowObservables(n_starts=30, shots=None), hopping(chain(3))
    whole = model.fit(step, range(3)).components_
    monkeypatch.setattr("qsfa_pl.quantum_data.experiment._MOST_PROBABILITIES", 24 * 50)
    np.testing.assert_allclose(model.fit(step, range(3)).components_, whole, atol=1e-9)


def test_merging_gates_keeps_the_unitary():
    rng, gates = np.random.default_rng(0), [qp.GlobalPhase(0.0)]
    for _ in range(60):
        wires = rng.permutation(4).tolist()
        gates.append([qp.RX(0.3, wires[0]), qp.CRY(0.8, wires[:2]), qp.Toffoli(wires[:3])][
            rng.choice(3, p=[0.5, 0.4, 0.1])
        ])  # fmt: skip
    first, second = (
        qp.matrix(qp.tape.QuantumScript(ops), wire_order=range(4)) for ops in (gates, merged(gates))
    )
    np.testing.assert_allclose(second, first, atol=1e-12)
    assert len(merged(gates)) < 40


@pytest.mark.parametrize("device", ["qsfa.emulator", "default.qubit", "braket.local"])
def test_other_simulators_agree_with_lightning(device):
    def step(wires):
        qp.IsingXY(1.0, wires)
        qp.RY(0.3, wires[0])

    settings = {"locality": 1, "n_starts": 8, "n_steps": 1, "shots": None}
    found, expected = (
        SlowObservables(device=name, **settings).fit(step, ["b", "a"]).components_
        for name in (device, "lightning.qubit")
    )
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_paid_fit_keeps_its_budget_and_resumes(tmp_path, monkeypatch):
    service = StandIn(tmp_path / "service").install(monkeypatch)
    model = SlowObservables(1, n_starts=4, n_steps=1, device="ionq.forte", shots=500)
    job = {"step": qp.SWAP([0, 1]), "wires": [0, 1], "observables": [qp.Z(0), qp.Z(1)]}
    cost = 4 * (0.30 + 500 * 0.08)
    assert model.set_params(journal=tmp_path / "journal").quote(**job).cost == pytest.approx(cost)
    with pytest.raises(BudgetError):
        model.set_params(max_cost=cost - 1).fit(**job)
    assert not service.tasks
    service.fates[1] = "CANCELLED"
    with pytest.raises(TaskError):
        model.set_params(max_cost=2 * cost).fit(**job)
    assert cosine(model.fit(**job).observables_, [total_z([0, 1])]) > 0.98
    assert model.fit_report_.method.startswith("hardware")
    assert len(service.tasks) == 5


def test_a_saved_model_opens(tmp_path):
    model = SlowObservables(
        np.uint8(2), n_starts=np.uint8(200), shots=np.int16(300), random_state=0
    )
    model.fit(hopping([("a", 7)]), ["a", 7]).save(tmp_path / "model")
    opened = load(tmp_path / "model")
    assert opened.observables_ == model.observables_
    assert opened.fit_report_ == model.fit_report_
    np.testing.assert_array_equal(opened.delta_errors_, model.delta_errors_)


@pytest.mark.parametrize(
    ("params", "arguments", "message"),
    [
        ({}, {"step": qp.CNOT([0, 5])}, r"wires \[5\]"),
        ({}, {"step": lambda: qp.measure(0)}, "must not measure"),
        ({}, {"step": qp.QubitUnitary(np.ones((2, 2)), 0)}, "must be unitary"),
        ({}, {"wires": 2}, "distinct wires"),
        ({}, {"wires": [0, 1, 1]}, "distinct wires"),
        ({}, {"graph": [(0, 2)]}, "does not join"),
        ({}, {"graph": [0, 1]}, "not a list of edges"),
        ({}, {"observables": [qp.Z(3)]}, r"acts on \[3\]"),
        ({}, {"observables": [1j * qp.Z(0)]}, "real"),
        ({}, {"observables": [qp.I(0)]}, "constants"),
        ({}, {"observables": [qp.Hermitian(np.eye(2), 0)]}, "pauli_decompose"),
        ({}, {"observables": [qp.Z(0), 2 * qp.Z(0)]}, "1 independent"),
        ({"translation_invariant": True}, {"observables": [qp.Z(0)]}, "no effect"),
        ({"n_starts": 15}, {}, "n_starts=30"),
        ({"n_steps": 0}, {}, "positive integer"),
        ({"shots": 1}, {}, "at least 2"),
    ],
)
def test_bad_input_is_named(params, arguments, message):
    with pytest.raises(ValueError, match=message):
        SlowObservables(**params).fit(**{"step": qp.CNOT([0, 1]), "wires": [0, 1]} | arguments)


@pytest.mark.parametrize(
    ("params", "n"), [({"translation_invariant": True}, 60), ({"locality": 14}, 14)]
)
def test_a_job_too_large_is_refused_at_once(params, n):
    with pytest.raises(TooLargeError):
        SlowObservables(**params).fit(qp.CNOT([0, 1]), range(n))


def test_readout_correction_does_not_fade_where_outcomes_outnumber_shots():
    """Uncorrected, an error of 10% shrinks each Z to 0.8, which is a delta value of 0.2**2."""
    aer, n = pytest.importorskip("qiskit_aer"), 12
    noise = aer.noise.NoiseModel()
    noise.add_all_qubit_readout_error(aer.noise.ReadoutError([[0.9, 0.1], [0.1, 0.9]]))
    device = qp.device("qiskit.remote", wires=n, backend=aer.AerSimulator(noise_model=noise))
    corrected = with_profile(device, mitigation=["readout"])
    model = SlowObservables(1, n_starts=12, n_steps=1, device=corrected, shots=300, random_state=0)
    with pytest.warns(ShotNoiseWarning, match="so little"):
        model.fit(qp.RZ(1.0, 0), range(n), observables=[qp.sum(*map(qp.Z, range(n)))])
    assert model.delta_values_[0] < 0.012
