"""The polar construction and the error bound of both, against SciPy."""

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg

from qsfa_pl.templates import (
    Amplify,
    FrobeniusTest,
    PolarFactor,
    QRAMBlockEncode,
    QRAMStatePrep,
    SlowFeatureMap,
    StackedEncoding,
    layout,
)
from qsfa_pl.templates.algorithms.staged_test import StagedTest, first_stage
from qsfa_pl.templates.plumbing.walk import QueryCounter
from tests.oracles import corner, on_gates

CONSTRUCTIONS = ["nested", "polar"]


def orthonormal(rng, n, d):
    return np.linalg.qr(rng.normal(size=(n, d)))[0]


def problem(rng, slowness, null=0, spread=4.0):
    """X and Xdot whose Zdot has the given singular values, in `null` more dimensions."""
    rank = len(slowness)
    d = rank + null
    root = np.geomspace(1, 1 / spread, rank)[:, None] * orthonormal(rng, d, rank).T
    X = orthonormal(rng, rank + 1, rank) @ root
    return X, np.diag(slowness) @ orthonormal(rng, rank, rank) @ root


def exact_map(X, Xdot, theta, delta, construction, rank=None, weighted=False):
    """The generalised eigenproblem on the leading directions of X, in the construction's basis."""
    kept = scipy.linalg.svd(X)[2][: rank or np.linalg.matrix_rank(X)].T
    B, A = ((M @ kept).T @ (M @ kept) for M in (X, Xdot))
    squares, W = scipy.linalg.eigh(A, B)
    slow = squares < theta**2 * (1 + delta)
    whitened = B + A / (theta**2 * (1 + delta)) if construction == "polar" else B
    outputs = scipy.linalg.sqrtm(whitened) @ W[:, slow]
    outputs /= np.linalg.norm(outputs, axis=0)
    weights = squares[slow] ** -0.5 if weighted else 1
    return kept @ (outputs * weights) @ W[:, slow].T @ kept.T


def error_of(op, X, exact):
    return np.linalg.norm((op.normalisation * op.block() - exact) @ X.T, 2) / np.linalg.norm(
        exact @ X.T, 2
    )


@pytest.mark.parametrize("options", [{}, {"encoding": "triangular"}, {"mu": 0.5}], ids=str)
def test_the_stack_holds_both_matrices(options):
    rng = np.random.default_rng(0)
    top, bottom = rng.normal(size=(5, 3)), rng.normal(size=(2, 3))
    op = StackedEncoding(top, bottom, weight=0.7, **options)
    upper, lower = np.split(op.normalisation * corner(op).real, 2)
    if "encoding" in options:
        np.testing.assert_allclose(upper.T @ upper, top.T @ top, atol=1e-9)
        np.testing.assert_allclose(lower.T @ lower, 0.49 * bottom.T @ bottom, atol=1e-9)
    else:
        np.testing.assert_allclose(upper, np.pad(top, ((0, 3), (0, 0))), atol=1e-9)
        np.testing.assert_allclose(lower, np.pad(0.7 * bottom, ((0, 6), (0, 0))), atol=1e-9)


def test_the_stack_can_be_trained():
    bottom = np.array([[0.3, 1.0]])

    @qp.qnode(qp.device("default.qubit"))
    def first_amplitude(top):
        op = StackedEncoding(top, bottom, weight=2)
        return qp.probs(op.wires)

    def formula(top):
        return top[0, 0] ** 2 / ((top**2).sum() + 4 * (bottom**2).sum())

    top = qp.numpy.array([[1.0, -0.5], [0.2, 0.7]], requires_grad=True)
    gradient = qp.grad(lambda M: first_amplitude(M)[0])(top)
    np.testing.assert_allclose(gradient, qp.grad(formula)(top), atol=1e-9)


@pytest.mark.parametrize("shape", [(3, 3), (5, 2), (2, 3)])
def test_the_polar_factor_is_scipys(shape):
    M = np.random.default_rng(1).normal(size=shape)
    op = PolarFactor(QRAMBlockEncode(M), epsilon=1e-3)
    assert op.normalisation == 1
    assert np.linalg.norm(corner(op) - scipy.linalg.polar(M)[0], 2) <= op.error == 1e-3


def test_the_polar_factor_removes_what_is_null_or_below_the_threshold():
    rng = np.random.default_rng(2)
    U, V = orthonormal(rng, 4, 3), orthonormal(rng, 4, 3)
    stored = QRAMBlockEncode(U * [1, 0.7, 0.1] @ V.T)
    for rank, options in [(3, {}), (3, {"smallest": 0.05}), (2, {"kappa_t": 3})]:
        block = PolarFactor(stored, epsilon=1e-4, **options).block()
        assert np.linalg.norm(block - U[:, :rank] @ V[:, :rank].T, 2) <= 1e-4


def random_case(seed):
    """Often with singular values right at the ends of the step, which is the worst case."""
    rng = np.random.default_rng(seed)
    theta, delta = np.exp(rng.uniform([-2, -1.5], [0.5, 1.5]))
    n_slow, n_fast = rng.integers(1, 4, 2)
    slow = theta * np.append(rng.uniform(0.35, 1, n_slow - 1), rng.choice([1, 0.8]))
    fast = theta * (1 + delta) * np.append(rng.uniform(1, 3, n_fast - 1), rng.choice([1, 1.2]))
    X, Xdot = problem(rng, np.append(slow, fast), null=rng.integers(2))
    options, rank = {"theta": theta, "delta": delta}, None
    if rng.random() < 0.3:
        options["floor"] = min(slow.min(), 0.9 * theta)
    if (extra := rng.choice(["cut", "unseen", "none"], p=[0.25, 0.15, 0.6])) != "none":
        # A direction that X hardly has, or has not at all, and in which Xdot moves.
        rank, turn = n_slow + n_fast, orthonormal(rng, X.shape[1] + 1, X.shape[1] + 1)
        X = scipy.linalg.block_diag(X, 0.05 if extra == "cut" else 0) @ turn
        Xdot = np.column_stack([Xdot, rng.normal(size=len(Xdot)) * theta / 4]) @ turn
        options["kappa_t"] = 8 if extra == "cut" else None
    options["encoding"] = rng.choice(["triangular", "rows"])
    options["mu"] = rng.choice(["frobenius", "best"], p=[0.8, 0.2])
    return X, Xdot, options, rank


@pytest.mark.parametrize("construction", CONSTRUCTIONS)
@pytest.mark.parametrize("n_cases", [25, pytest.param(400, marks=pytest.mark.slow)])
def test_the_error_bound_holds_and_is_not_idle(construction, n_cases):
    shares = []
    for seed in range(n_cases):
        X, Xdot, options, rank = random_case(seed)
        epsilon = [1e-7, 1e-4, 5e-4, 0.02, 0.2][seed % 5]
        op = SlowFeatureMap(X, Xdot, epsilon=epsilon, construction=construction, **options)
        step = options["theta"], options["delta"]
        exact = exact_map(X, Xdot, *step, construction, rank, "floor" in options)
        shares.append(error_of(op, X, exact) / op.error)
    assert 0.2 < max(shares) <= 1


@pytest.mark.parametrize("construction", CONSTRUCTIONS)
@pytest.mark.parametrize("seed", range(4))
def test_the_map_to_a_given_error(construction, seed):
    X, Xdot, options, rank = random_case(seed)
    asked = [1e-2, 1e-5][seed % 2]
    op = SlowFeatureMap(X, Xdot, max_error=asked, construction=construction, **options)
    step = options["theta"], options["delta"]
    exact = exact_map(X, Xdot, *step, construction, rank, "floor" in options)
    assert error_of(op, X, exact) <= op.error <= asked < 3 * op.error


@pytest.mark.parametrize("polynomials", ["exact", "ideal"])
def test_the_emulator_solves_the_generalised_eigenproblem(polynomials):
    for seed in range(12):
        X, Xdot, options, rank = random_case(seed)
        r = layout(X, Xdot, encoding=options["encoding"], mu=options["mu"])
        op = SlowFeatureMap(X, Xdot, r, construction="polar", **options)

        @qp.qnode(qp.device("qsfa.emulator", polynomials=polynomials))
        def success(x=X, op=op, r=r):
            QRAMStatePrep(x, r.feature)
            qp.apply(op)
            return qp.probs(r.flag)

        step = options["theta"], options["delta"]
        Y = X @ exact_map(X, Xdot, *step, "nested", rank, "floor" in options).T
        rows = np.linalg.norm(X, axis=1) > 0
        norms = np.sqrt(success(X[rows])[:, 1] * (X[rows] ** 2).sum(axis=1)) * op.normalisation
        allowed = op.error * np.linalg.norm(Y, 2)
        np.testing.assert_allclose(norms, np.linalg.norm(Y[rows], axis=1), atol=allowed, rtol=0)


CASES = {
    "plain": {},
    "rows and slowness": {"encoding": "rows", "floor": 0.3},
    "mu": {"mu": 0.5},
    "kappa_t": {"kappa_t": 1.3},
}


def small_map(options, null=1):
    X, Xdot = problem(np.random.default_rng(0), [0.3, 2.0], null=null, spread=1.5)
    op = SlowFeatureMap(X, Xdot, theta=0.4, delta=3, epsilon=0.2, construction="polar", **options)
    return X, op


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=pytest.mark.slow) if c == "mu" else c for c in CASES]
)
def test_gates_equal_the_emulator_and_the_block(case):
    X, op = small_map(CASES[case])
    device = qp.device("qsfa.emulator")

    def circuit():
        test = FrobeniusTest([0.2, -1, 0.4], X[:2], feature_map=op)
        return qp.probs([0, 1, *test.index_wires])

    np.testing.assert_allclose(qp.QNode(circuit, device)(), on_gates(circuit), atol=1e-9, rtol=0)
    assert device.polynomials_used == {"exact polynomials"}
    np.testing.assert_allclose(corner(op.template), op.block(), atol=1e-9)


def test_padding_is_removed():
    _, op = small_map({})

    def circuit():
        QRAMStatePrep([0, 0, 0, 1], op.template.feature_wires)
        qp.apply(op)
        return qp.probs(op.flag)

    assert on_gates(circuit)[1] < 1e-18


@pytest.mark.parametrize("measured", [[0, 1], [1, 2, 0]])
def test_a_staged_test_as_gates_and_on_the_emulator(measured):
    X, op = small_map({}, null=0)
    points, device = [[0.2, -1], [1, 1]], qp.device("qsfa.emulator")

    def circuit():
        Amplify([StagedTest(FrobeniusTest(points, X[:2], feature_map=op), 1)], {1: 1}, rounds=1)
        return qp.probs(measured)

    np.testing.assert_allclose(qp.QNode(circuit, device)(), on_gates(circuit), atol=1e-9, rtol=0)
    assert device.polynomials_used == {"exact polynomials"}


def test_the_first_stage_keeps_the_distance_and_gains_what_it_plans():
    X, Xdot = problem(np.random.default_rng(3), [0.4, 1.3, 1.4, 1.4, 1.4, 1.4], spread=60)
    op = SlowFeatureMap(X, Xdot, theta=0.5, delta=1.5, construction="polar")
    stage = first_stage(op)

    @qp.qnode(qp.device("qsfa.emulator"))
    def successes(rounds):
        StagedTest(FrobeniusTest(X[0], X, feature_map=op), rounds)
        return qp.probs([1, 0])

    plain, staged = successes(0)[2:], successes(stage.rounds)[2:]
    assert staged[0] / plain[0] == pytest.approx(staged[1] / plain[1])
    assert np.sqrt(staged[0] / plain[0]) == pytest.approx(stage.gain, rel=0.15)
    count, test = QueryCounter(), FrobeniusTest(X[0], X, feature_map=op)
    assert count(StagedTest(test, stage.rounds)) / stage.gain < count(test) / 5


def test_many_features_are_whitened_without_a_spectrum(monkeypatch):
    for module in ("emulator.nested", "linalg.stacked"):
        monkeypatch.setattr(f"qsfa_pl.{module}.SMALL", 2)
    X, Xdot = problem(np.random.default_rng(4), [0.4, 1.3, 1.4, 1.5], spread=20)
    op = SlowFeatureMap(X, Xdot, theta=0.5, delta=1.5, construction="polar")
    points, rows = X[[0, 1, 0]], X[2:]

    @qp.qnode(qp.device("qsfa.emulator", polynomials="ideal"))
    def success():
        StagedTest(FrobeniusTest(points, rows, feature_map=op), 2)
        return qp.probs(1)

    def share(T):
        """Of the test's state that the matrix T lets through."""
        kept, whole = (
            ((points @ M.T) ** 2).sum(axis=1) + ((rows @ M.T) ** 2).sum() / len(rows)
            for M in (T, np.eye(4))
        )
        return kept / whole

    root = scipy.linalg.sqrtm(X.T @ X + Xdot.T @ Xdot / (0.5 * 1.25))
    whitened = share(np.linalg.inv(root) / op.whitening.normalisation)
    mapped = share(exact_map(X, Xdot, 0.5, 1.5, "polar") / op.normalisation)
    expected = mapped * np.sin(5 * np.arcsin(np.sqrt(whitened))) ** 2 / whitened
    for _ in range(2):  # the second time, the points are known
        np.testing.assert_allclose(success()[:, 1], expected, rtol=1e-9)


def test_the_step_does_not_grow_with_the_condition_number():
    degrees = []
    for spread in (2, 2000):
        X, Xdot = problem(np.random.default_rng(0), [0.4, 1.3, 1.4], spread=spread)
        op = SlowFeatureMap(X, Xdot, theta=0.46, delta=1.8, construction="polar")
        degrees.append(op.projection.degree)
    assert degrees[0] == degrees[1] < 60


M = np.eye(2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: StackedEncoding(M, np.ones((2, 3))), "must be the same"),
        (lambda: StackedEncoding(M, M, weight=0), "weight must be positive"),
        (lambda: PolarFactor(QRAMBlockEncode(M), smallest=2), "exceeds the normalisation"),
        (lambda: PolarFactor(QRAMBlockEncode(M), smallest=1, kappa_t=2), "either"),
        (
            lambda: SlowFeatureMap(M, M, theta=1, construction="direct"),
            "'nested', 'polar' or 'stack'",
        ),
        (lambda: SlowFeatureMap(M, M, theta=-1, construction="polar"), "must be positive"),
        (lambda: SlowFeatureMap(M, M, theta=1, max_error=0), "between 0 and 1"),
        (lambda: SlowFeatureMap(M, M, theta=1, max_error=1e-12), "out of reach"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
