"""The experiments. Accuracies come from the estimator's circuits on the emulator."""

import gc
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh
from sklearn.neighbors import KNeighborsClassifier

from qsfa_pl._progress import report
from qsfa_pl.analysis.cost.formulas import matrix_parameters
from qsfa_pl.analysis.reproduction import paper
from qsfa_pl.analysis.reproduction.plan import Data, Record, Size
from qsfa_pl.emulator.evaluation import forget
from qsfa_pl.errors import NoGapWarning, NoSuccessError
from qsfa_pl.estimators.classifier import QSFAClassifier
from qsfa_pl.estimators.fitted import Gathered
from qsfa_pl.estimators.inputs import Columns
from qsfa_pl.estimators.training.slow_model import Problem

SETTINGS: dict[str, Any] = {
    "n_derivatives": paper.PAIRS,
    "epsilon": paper.EPSILON,
    "noise": paper.NOISE,
    "delta": paper.DELTA,
}
NEIGHBOURS = 5  # scikit-learn's default
_ROWS_FOR_RATIO = 2000  # They give a mean to 2% of the spread, and each is expanded in full.


def _problem(X: np.ndarray, y: np.ndarray, size: Size, seed: int) -> Problem:
    """``X`` and ``Xdot`` as `QSFAClassifier.fit` makes them, with the paper's sample of pairs."""
    model = QSFAClassifier(*size, rule="frobenius", n_derivatives=paper.PAIRS, random_state=seed)
    plan = model._plan()
    return plan.problem(plan.gather(model, X, y))


def _fitted(data: Data, problem: Problem, size: Size, seed: int, **params: Any) -> QSFAClassifier:
    """A classifier fitted to given matrices, so that variants share the costly decompositions."""
    # In extracted mode, the model would build its own matrices for a later coherent run.
    model = QSFAClassifier(*size, mode="coherent", rule="frobenius", random_state=seed)
    model.set_params(**SETTINGS | params)
    gathered = Gathered(Columns(data.X.shape[1], None), seed, problem.training, np.unique(data.y))
    model._keep(model._solved(model._plan(), gathered, problem))
    return model.set_params(mode="extracted")


def _accuracy(model: QSFAClassifier, data: Data, **params: Any) -> float:
    model.set_params(**{"shots": None, "eta": None, "n_votes": 1} | params)
    return _percent(model.predict(data.X_test), data)


def _percent(predicted: np.ndarray, data: Data) -> float:
    return round(100 * float(np.mean(predicted == data.y_test)), 6)


def _parameters(problem: Problem) -> Record:
    report("Norms and condition numbers")
    found = {name: matrix_parameters(getattr(problem, name), paper.SHARE) for name in ("X", "Xdot")}
    return {f"{key}_{name}": found[name][key] for key in found["X"] for name in found}


def one_size(data: Data, size: Size, seed: int, shots: tuple[int, ...]) -> Record:
    """Every column of the paper's table at one size, and accuracy against shots."""
    gc.collect()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NoGapWarning)
        problem = _problem(data.X, data.y, size, seed)
        record = _under_the_papers_settings(data, problem, size, seed, shots)
        problem = Problem(problem.training.with_sample(None, seed), 0.0)
        gc.collect()  # the old matrices take gigabytes
        model = _fitted(data, problem, size, seed, n_derivatives=None, noise=0.0, delta=None)
        record["accuracy_all_pairs"] = _accuracy(model, data)
    return record | {"in_gap": not any(w.category is NoGapWarning for w in caught)}


def _under_the_papers_settings(
    data: Data, problem: Problem, size: Size, seed: int, shots: tuple[int, ...]
) -> Record:
    record: Record = {"pca": size[0], "degree": size[1], "d": problem.X.shape[1]}
    model = _fitted(data, problem, size, seed, polynomials="exact")
    forget(problem.X)
    for suffix, one in (("_t", _with_kappa_t(data, problem, size, seed, model)), ("", model)):
        record[f"accuracy{suffix}"] = _accuracy(one, data, eta=paper.ETA)
        record[f"accuracy{suffix}_vote"] = _accuracy(one, data, eta=paper.ETA, n_votes=paper.VOTES)
        record[f"accuracy{suffix}_exact"] = _accuracy(one, data)
        record[f"method{suffix}"] = one.fit_report_.method
    record["shots"] = [[count, _accuracy(model, data, shots=count)] for count in shots]
    record |= {"theta": model.theta_, "largest_slow_value": float(model.delta_values_[-1] ** 0.5)}
    forget(problem.X)
    values, vectors = problem.X.spectrum
    whitening = vectors[:, values > 0] / values[values > 0]
    record |= _projection(model, data, whitening) | _parameters(problem)
    record["accuracy_knn"] = _classical(problem, data, whitening, model.n_components_)
    return record


def _with_kappa_t(
    data: Data, problem: Problem, size: Size, seed: int, whole: QSFAClassifier
) -> QSFAClassifier:
    """The fit with kappa_t, at the theta of the `whole` spectrum if that still lies in a gap.

    The paper has one theta a row too. A step in the gap needs only the slow end of the spectrum,
    where a search would also place steps among the rest. The polynomials are left to ``"auto"``:
    at large sizes the gap at the cut is too narrow for one that can be designed.
    """
    fit = partial(_fitted, data, problem, size, seed, kappa_t=paper.SHARE)
    with warnings.catch_warnings(), suppress(NoGapWarning, ValueError):
        warnings.simplefilter("error", NoGapWarning)
        return fit(theta=whole.theta_, n_components=whole.n_components_)
    return fit()


def _projection(model: QSFAClassifier, data: Data, whitening: np.ndarray) -> Record:
    """``|Z| / |Y|`` from the measured success probability, and ``|y| / |z|`` row by row."""
    rows = data.X[:_ROWS_FOR_RATIO]
    slow, white = model.slow_features(rows), model.encode(rows) @ whitening
    shares = np.linalg.norm(slow, axis=1) / np.linalg.norm(white, axis=1)
    return {
        "projection_ratio": whitening.shape[1] ** 0.5 / model.slow_norm_,
        "row_share_mean": float(shares.mean()),
        "row_share_variance": float(shares.var()),
    }


def _classical(problem: Problem, data: Data, whitening: np.ndarray, count: int) -> float:
    """SFA by Lanczos iteration on the same pairs, then k nearest neighbours. No circuit runs."""
    report("Classical SFA and kNN")
    A, rank, features = problem.Xdot.gram, whitening.shape[1], problem.matrices.features
    operator = LinearOperator(
        (rank, rank), lambda v: A.times(whitening @ v) @ whitening, dtype=float
    )
    start = np.random.default_rng(0).standard_normal(rank)
    weights = (whitening @ eigsh(operator, count, which="SA", v0=start, tol=1e-6)[1]).T
    train, test = (features.project(features.reduction(X), weights) for X in (data.X, data.X_test))
    return _percent(KNeighborsClassifier(NEIGHBOURS).fit(train, data.y).predict(test), data)


def against_rows(data: Data, size: Size, seed: int, n: int) -> Record:
    """Norms and condition numbers of `n` rows. As in the paper, the test rows come last."""
    X, y = np.vstack([data.X, data.X_test])[:n], np.concatenate([data.y, data.y_test])[:n]
    problem = _problem(X, y, size, seed)
    about = {"pca": size[0], "degree": size[1], "d": problem.X.shape[1], "n": n}
    return about | _parameters(problem)


def against_epsilon(data: Data, size: Size, seed: int, epsilons: tuple[float, ...]) -> list[Record]:
    """Accuracy with exact probabilities and real polynomials, under two readings of the noise.

    Theta stays where the paper's settings put it, because a search would tighten epsilon.
    """
    problem = _problem(data.X, data.y, size, seed)
    fit, values = partial(_fitted, data, problem, size, seed), problem.X.spectrum[0]
    kappa, records = values[-1] / values[values > 0][0], []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoGapWarning)
        first = fit()
        fixed = {"theta": first.theta_, "n_components": first.n_components_, "polynomials": "exact"}
        for epsilon in epsilons:
            for reading, noise in (("epsilon / kappa", epsilon / kappa), ("epsilon", epsilon)):
                record: Record = {"pca": size[0], "degree": size[1], "epsilon": epsilon}
                record |= {"noise": reading, "extracted": None, "coherent": None, "refused": None}
                try:
                    model = fit(epsilon=epsilon, noise=noise, **fixed)
                    for mode in ("extracted", "coherent"):
                        record[mode] = _accuracy(model, data, mode=mode)
                except (ValueError, NoSuccessError) as error:
                    record["refused"] = str(error)
                records.append(record)
    return records
