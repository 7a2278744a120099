"""A classifier of quantum states, which compares their density matrices."""

import os
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from qsfa_pl._limits import require_memory
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.quote import Quote
from qsfa_pl.backends.readout_correction import nearest_distribution
from qsfa_pl.estimators.base import Estimator
from qsfa_pl.estimators.descriptions import described
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import State
from qsfa_pl.estimators.inputs import Columns, require_two_classes
from qsfa_pl.estimators.parameters import (
    POSITIVE,
    Rule,
    check_parameters,
    draw_seed,
    one_of,
    or_none,
)
from qsfa_pl.estimators.reports import Classification, RunReport
from qsfa_pl.estimators.saved import Arrays, labels_in, labels_out, report_in, require, saved_array
from qsfa_pl.quantum_data.overlaps import Overlaps, States, wires_out

# Overlaps are at most 1. This ridge keeps the weights below 1,000 where training states coincide.
_LEAST_RIDGE = 1e-3
# Square matrices alive in a fit that measures overlaps: those, their eigenvectors, and workspace.
_SQUARES = 5


@dataclass(frozen=True)
class _FittedStates(State):
    """The training states. Under each rule, the scores are ``overlaps @ weights + offsets``."""

    states: States
    classes: np.ndarray
    labels: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    report: RunReport

    @property
    def full_lead(self) -> float:
        """By how much a state's own class leads in the scores, if the classes are orthogonal."""
        # Only least squares has no offsets. The other rules give each class the same total weight.
        return float(self.weights[:, 0].sum()) if self.offsets.any() else 1.0

    def attributes(self) -> dict[str, Any]:
        own = {"classes_": self.classes, "wires_": self.states.wires, "report_": self.report}
        return super().attributes() | own


@described
class StateClassifier(ClassifierMixin, Estimator[_FittedStates]):
    r"""Label states that circuits prepare, by the Frobenius distance between density matrices.

    For pure states, :math:`\|\rho - \sigma\|_F^2 = 2 - 2 |\langle\psi|\phi\rangle|^2`, so a global
    phase changes nothing. Each overlap is measured by one circuit, which prepares a state and
    undoes a training state. No QRAM is needed. Averaging the overlaps and solving for the weights
    are classical steps, and no speed-up is claimed.

    Parameters
    ----------
    {device}
    shots : int, optional
        For each pair of states. On a free device, a state to classify in which no shot saw an
        overlap gets more. Default: exact overlaps, which a simulator takes from its state vectors.
    rule : {"frobenius", "centroid", "least_squares"}
        ``"frobenius"`` takes the smallest ``F_k`` of the paper, which is the mean of
        :math:`\|\rho - \sigma_i\|_F^2 / 4` over the class; `fit` runs no circuit for it.
        ``"centroid"`` takes the nearest mean density matrix, and `fit` measures the overlaps within
        each class. ``"least_squares"`` fits each class's indicator by a linear function of
        :math:`\rho`, and `fit` measures all overlaps.
    ridge : float, optional
        Added to the diagonal of the overlaps for least squares. Default: ``sqrt(n / shots)`` for
        n states, about the largest norm that shot noise has in that matrix, and at least 0.001.
    random_state : int, optional
        Fixes the shots, where the device allows it.
    {max_cost journal}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    wires_ : tuple
        The wires that the training circuits act on. Later circuits must keep to them.
    report_ : RunReport
        What `fit` ran.

    Examples
    --------
    >>> training = [qp.RY(angle, 0) for angle in (0.0, 0.4, 2.8, 3.1)]
    >>> model = StateClassifier(shots=100, random_state=0).fit(training, ["up"] * 2 + ["down"] * 2)
    >>> model.predict([qp.RX(0.3, 0), [qp.X(0), qp.GlobalPhase(2.0)]]).tolist()
    ['up', 'down']
    """

    _rules: ClassVar[Mapping[str, Rule]] = {
        "rule": one_of("frobenius", "centroid", "least_squares"),
        "ridge": or_none(POSITIVE),
    }

    shots: int | None
    rule: str
    ridge: float | None

    def __init__(
        self,
        device: Any = "lightning.qubit",
        shots: int | None = None,
        *,
        rule: str = "frobenius",
        ridge: float | None = None,
        random_state: Any = None,
        max_cost: Any = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        self._store(locals())

    def fit(self, preparations: Any, y: Any) -> Self:
        """Store the training circuits, and measure the overlaps that `rule` needs.

        Parameters
        ----------
        preparations : sequence of circuits
            Each is an operator, a list of operators or a quantum function without arguments, and
            prepares a state from ``|0>``.
        y : array-like of shape (n_states,)
        """
        self._check_settings()
        seed = draw_seed(self.random_state)
        overlaps = self._training(preparations, y, None if self.random_state is None else seed)
        classes, labels = np.unique(overlaps.labels, return_inverse=True)
        weights, offsets = self._solved(overlaps, _members(labels))
        report = overlaps.report(["weights from the overlaps"] if overlaps.chosen.any() else [])
        common = Columns(len(overlaps.first.wires), None), seed, overlaps.first
        return self._keep(_FittedStates(*common, classes, labels, weights, offsets, report))

    def classify(self, preparations: Any) -> Classification:
        """Labels, distances and scores from one run of the circuits, and a report of it.

        The standard errors are those of this run's shots, for the weights that `fit` found.
        ``guessed`` marks a state in which no shot saw an overlap, or whose counts cannot be told
        from those of a fully mixed state. In the ``record``, ``state`` numbers the training state.
        """
        return self._classified(preparations, keeps_log=True)

    def _classified(self, preparations: Any, keeps_log: bool = False) -> Classification:
        fitted, overlaps = self._fitted(), self._testing(preparations)
        log = overlaps.backend.keep_log() if keeps_log else None
        if log is not None:
            log.seed = self._shot_seed()
        # The distances and the scores are both weighted sums of the overlaps.
        members = _members(fitted.labels)
        weights = np.hstack([-members / (2 * members.sum(axis=0)), fitted.weights])
        sums, errors, guessed = overlaps.sums(weights)
        distances, scores = np.hsplit(sums, 2)
        distance_errors, score_errors = np.hsplit(errors, 2)
        scores += fitted.offsets
        return Classification(
            labels=fitted.classes[scores.argmax(axis=1)],
            distances=(0.5 + distances).clip(0),
            scores=scores,
            report=overlaps.report(["weighted sums of the overlaps"]),
            score_errors=score_errors,
            distance_errors=distance_errors,
            guessed=guessed,
            _log=log,
        )

    def predict(self, preparations: Any) -> np.ndarray:
        """The class of each state."""
        return self._classified(preparations).labels

    def predict_proba(self, preparations: Any) -> np.ndarray:
        """A probability for each class, with shape (n_states, n_classes). It is not calibrated.

        These are the probabilities nearest to the scores, on a scale where a state is certain if it
        equals all states of one class and is orthogonal to the others. They rank as the scores do.
        """
        scores = self._classified(preparations).scores
        return nearest_distribution(scores / self._fitted().full_lead)

    def distances(self, preparations: Any) -> np.ndarray:
        """``F_k`` between density matrices, from 0 to 1/2, with shape (n_states, n_classes)."""
        return self._classified(preparations).distances

    def decision_function(self, preparations: Any) -> np.ndarray:
        """Scores that are highest for the predicted class; for two classes, their difference."""
        scores = self._classified(preparations).scores
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    def quote(self, preparations: Any, y: Any = None) -> Quote:
        """The ``circuits``, ``tasks``, ``shots``, ``cost`` and ``qubits`` of `predict`, unrun.

        With labels `y`, it is the price of `fit` instead.
        """
        overlaps = self._testing(preparations) if y is None else self._training(preparations, y, 0)
        return overlaps.quote()

    def circuit(self, preparation: Any, index: int) -> Any:
        """A QNode without arguments, to run, draw or count. Its wires number those in `wires_`.

        The first of its probabilities is the overlap with the training state of that `index`.
        """
        overlaps = self._testing([preparation])
        if index not in range(len(overlaps.second)):
            raise ValueError(f"index must be from 0 to {len(overlaps.second) - 1}, not {index!r}.")
        return overlaps.backend.qnode(overlaps.circuit([0], [index]), overlaps.shots)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = tags.input_tags.sparse = False
        return tags

    def _live_params(self) -> Collection[str]:
        return "device", "shots"

    def _device(self, seed: int | None, is_fit: bool) -> tuple[Backend, int | None]:
        """A backend, and the shots. Those in `fit` are independent of those in a prediction."""
        check_parameters(self)
        if seed is not None:
            seed = int(np.random.SeedSequence([seed, is_fit]).generate_state(1)[0])
        backend = DeviceSettings.plain(self).open(seed)
        backend.signed = True  # sums of overlaps from corrected counts are then without bias
        return backend, None if self.shots is None else int(self.shots)

    def _testing(self, preparations: Any) -> Overlaps:
        fitted = self._fitted()
        states, labels = States.of(preparations, fitted.states.wires), fitted.classes[fitted.labels]
        chosen = np.broadcast_to(True, (len(states), len(labels)))
        backend, shots = self._device(self._shot_seed(), is_fit=False)
        return Overlaps(backend, shots, states, fitted.states, labels, chosen)

    def _training(self, preparations: Any, y: Any, seed: int | None) -> Overlaps:
        """The overlaps that the rule needs, above the diagonal."""
        states, y = States.of(preparations), column_or_1d(y)
        if len(y) != len(states):
            raise ValueError(f"y has {len(y)} labels for {len(states)} states. Give one each.")
        check_classification_targets(y)
        require_two_classes(np.unique(y))
        chosen = np.broadcast_to(False, (len(y), len(y)))
        if self.rule != "frobenius":
            what = f"The overlaps of {len(y):,} training states"
            require_memory(8 * _SQUARES * chosen.size, what, "Use fewer, or rule='frobenius'.")
            chosen = np.triu((y[:, None] == y) | (self.rule == "least_squares"), 1)
        return Overlaps(*self._device(seed, is_fit=True), states, states, y, chosen)

    def _solved(self, overlaps: Overlaps, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The weights and offsets of the scores."""
        means = members / members.sum(axis=0)
        if self.rule == "frobenius":  # the scores are -F_k
            return means / 2, np.full(means.shape[1], -0.5)
        gram = np.eye(len(members))
        if overlaps.chosen.any():
            above = np.vstack([*overlaps.run()])
            gram += above + above.T
        if self.rule == "centroid":  # they are minus the squared distance to the class's mean
            return 2 * means, -1 - np.einsum("ik,ij,jk->k", means, gram, means)
        noise = np.sqrt(len(gram) / self.shots) if self.shots else 0.0
        ridge = max(noise, _LEAST_RIDGE) if self.ridge is None else self.ridge
        values, vectors = np.linalg.eigh(gram)  # only noise can make a value negative
        weights = (vectors / (values.clip(0) + ridge)) @ (vectors.T @ members)
        return weights, np.zeros(members.shape[1])

    def _write_state(self) -> tuple[dict[str, Any], Arrays]:
        fitted = self._fitted()
        entry = {"classes": labels_out(fitted.classes), "wires": wires_out(fitted.states.wires)}
        arrays = {name: getattr(fitted, name) for name in ("labels", "weights", "offsets")}
        return entry | {"report": asdict(fitted.report)}, arrays | fitted.states.arrays()

    @classmethod
    def _read_state(cls, common: State, entry: dict[str, Any], arrays: Arrays) -> _FittedStates:
        states, classes = States.read(arrays, entry["wires"]), labels_in(entry["classes"])
        if classes is None:
            raise ValueError("'classes' is missing")
        labels = saved_array(arrays, "labels", len(states), kind="i")
        require(set(labels.tolist()) == set(range(len(classes))), "labels")
        weights = saved_array(arrays, "weights", len(states), len(classes))
        rest = weights, saved_array(arrays, "offsets", len(classes)), report_in(entry["report"])
        return _FittedStates(common.columns, common.seed, states, classes, labels, *rest)


def _members(labels: np.ndarray) -> np.ndarray:
    """For each state, a row with a 1 for its class."""
    return np.eye(labels.max() + 1)[labels]
