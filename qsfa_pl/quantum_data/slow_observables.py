"""The conserved and slowest local operators of a quantum time step."""

import os
import warnings
from collections.abc import Hashable
from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pennylane as qp

from qsfa_pl._limits import require_memory
from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.quote import Quote
from qsfa_pl.errors import ShotNoiseWarning
from qsfa_pl.estimators.base import Estimator
from qsfa_pl.estimators.descriptions import described
from qsfa_pl.estimators.devices import DeviceSettings
from qsfa_pl.estimators.fitted import State
from qsfa_pl.estimators.inputs import Columns
from qsfa_pl.estimators.parameters import COUNT, SWITCH, Rule, draw_seed
from qsfa_pl.estimators.reports import RunReport, report_of
from qsfa_pl.estimators.saved import Arrays, Entry, Saved, report_in, require, saved_array
from qsfa_pl.quantum_data.candidates import LETTERS, Candidates, pauli_operators
from qsfa_pl.quantum_data.experiment import Experiment, chosen_starts, expectations, merged
from qsfa_pl.quantum_data.overlaps import wires_out
from qsfa_pl.quantum_data.slowness import Slowness, is_too_short, slowest
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.user_circuits import gates_of

_CLASSICAL_STEPS = ["the expectations in the starts", "slow feature analysis of the estimates"]
_COPIES = 6  # Of the table of estimates, alive at once.


@dataclass(frozen=True)
class ObservablesState(State):
    """A fitted `SlowObservables`. The vectors of `slowness` are coefficients of the `words`."""

    wires: tuple[Hashable, ...]
    words: np.ndarray
    slowness: Slowness
    n_settings: int
    report: RunReport

    def attributes(self) -> dict[str, Any]:
        with quietly():
            words = pauli_operators(self.words, self.wires)
            operators = [qp.ops.LinearCombination(row, words) for row in self.slowness.vectors]
        return super().attributes() | {
            "observables_": operators,
            "delta_values_": self.slowness.delta_values,
            "delta_errors_": self.slowness.errors,
            "conserved_": self.slowness.conserved,
            "words_": words,
            "components_": self.slowness.vectors,
            "n_settings_": self.n_settings,
            "fit_report_": self.report,
        }


@described
class SlowObservables(Estimator[ObservablesState]):
    """Find the conserved and the slowest local operators of a time step, from shots.

    The circuits prepare product states, apply the step a few times, and measure each wire in the X,
    Y or Z basis. They need no QRAM and no ancilla. Slow feature analysis of the measured
    expectations, which is small and classical, then gives the operators that change least.

    Parameters
    ----------
    n_components : int
        How many operators to find.
    locality : int
        The candidates are all Pauli words within this many neighbouring wires.
    translation_invariant : bool
        Give one coefficient to all words that differ by a shift along the wires. That leaves 12
        candidates on a chain of any length, and needs far fewer starts.
    n_starts : int
        Product states to start from. There must be more of them than candidates, and twice as
        many make the best use of the shots.
    n_steps : int
        Each start is measured after 1, 2, ..., `n_steps` steps.
    {device}
    shots : int or None
        For each start, number of steps and measurement setting. None gives exact probabilities.
    random_state : int, optional
        Fixes the starts and the shots. Without it the shots vary, but the starts are always the
        same, so that a journal can resume.
    {max_cost journal}

    Attributes
    ----------
    observables_ : list of PennyLane operators
        Slowest first. Each has coefficients of length 1, and their values in the starts are
        uncorrelated. Several conserved operators come as combinations of each other.
    delta_values_ : ndarray of shape (n_components,)
        The slowness: the mean squared change of an operator's expectation since the start, over
        its variance among the starts, less the shot noise. It is 0 for a conserved operator, and
        about 1 for one that decays to nothing within a step. Like any training error, it is lower
        than it would be on new starts, the more so the fewer starts there are for each candidate.
    delta_errors_ : ndarray of shape (n_components,)
        Their standard errors, from the shots and from the choice of the starts.
    conserved_ : ndarray of bool, of shape (n_components,)
        Whether the delta value is 0 within three standard errors of the shot noise. Where that is
        too large to tell, this is False and `fit` gives a `ShotNoiseWarning`.
    words_ : list of PennyLane operators
        The Pauli words that were measured.
    components_ : ndarray of shape (n_components, n_words)
        The coefficient of each word in each operator.
    n_settings_ : int
        The measurement settings that covered all words.
    fit_report_ : RunReport

    Examples
    --------
    Two spins that swap their excitation conserve the total Z:

    >>> model = SlowObservables(1, locality=1, n_starts=12, shots=None)
    >>> model = model.fit(qp.IsingXY(1.0, [0, 1]), wires=[0, 1])
    >>> model.conserved_.tolist(), model.words_[4:], model.components_[0, 4:].round(3).tolist()
    ([True], [Z(0), Z(1)], [0.707, 0.707])
    """

    _rules: ClassVar[dict[str, Rule]] = {
        **dict.fromkeys(("n_components", "locality", "n_starts", "n_steps"), COUNT),
        "translation_invariant": SWITCH,
    }

    n_components: int
    locality: int
    translation_invariant: bool
    n_starts: int
    n_steps: int
    shots: int | None

    def __init__(
        self,
        n_components: int = 2,
        *,
        locality: int = 2,
        translation_invariant: bool = False,
        n_starts: int = 100,
        n_steps: int = 3,
        device: Any = "lightning.qubit",
        shots: int | None = 1000,
        random_state: Any = None,
        max_cost: float | None = None,
        journal: str | os.PathLike[str] | None = None,
    ) -> None:
        self._store(locals())

    def fit(self, step: Any, wires: Any, *, graph: Any = None, observables: Any = None) -> Self:
        """Run the circuits, and find the slowest operators.

        Parameters
        ----------
        step : operator or quantum function
            One time step, which must be unitary. A function takes no argument, or ``wires``.
        wires : sequence
            All wires of the system. Without `graph`, they form an open chain in this order.
        graph : list of pairs of wires, or a NetworkX graph, optional
            Which wires are neighbours.
        observables : list of PennyLane operators, optional
            Search among the combinations of these sums of Pauli words, instead of the local words.
        """
        seed = draw_seed(self.random_state)
        backend, candidates, experiment = self._prepared(step, wires, graph, observables, seed)
        values, noise = experiment.run(backend)

        words, basis = candidates.words, candidates.basis
        first, count = expectations(experiment.starts, words), int(self.n_components)
        found = slowest(first @ basis.T, values @ basis.T, basis @ noise @ basis.T, count)
        found = found._replace(vectors=_normalised(found.vectors @ basis))
        if (unclear := found.unclear).any():
            warnings.warn(
                f"The shots cannot tell whether {unclear.sum()} of the operators are conserved: a "
                f"delta value has a standard error of {found.errors[unclear].max():.2g}, and the "
                "operators may be noise. Raise shots or n_starts.",
                ShotNoiseWarning,
                stacklevel=2,
            )
        elif is_too_short(first, values, noise, found):
            warnings.warn(
                "This step changes the measured operators so little that the shots cannot tell "
                "slow operators from conserved ones, so conserved_ may name too many. Use a longer "
                "step, or raise n_steps or shots.",
                ShotNoiseWarning,
                stacklevel=2,
            )
        common = Columns(len(candidates.wires), None), seed, candidates.wires
        report = report_of(backend, _CLASSICAL_STEPS)
        return self._keep(ObservablesState(*common, words, found, len(experiment.settings), report))

    def quote(self, step: Any, wires: Any, *, graph: Any = None, observables: Any = None) -> Quote:
        """The ``circuits``, ``tasks``, ``shots``, ``cost`` and ``qubits`` of `fit`, unrun.

        It is exact, contacts no service and needs no account.
        """
        backend, _, experiment = self._prepared(step, wires, graph, observables, seed=0)
        return experiment.quote(backend)

    def _prepared(
        self, step: Any, wires: Any, graph: Any, observables: Any, seed: int
    ) -> tuple[Backend, Candidates, Experiment]:
        self._check_settings()
        if self.shots == 1:
            raise ValueError("One shot a circuit gives no estimate of its noise. Use at least 2.")
        backend = DeviceSettings.plain(self).open(seed)
        backend.signed = True  # expectations from corrected counts are then without bias
        candidates = self._candidates(_checked_wires(wires), graph, observables)
        places = {wire: place for place, wire in enumerate(candidates.wires)}
        gates = gates_of(step, "step", candidates.wires)
        with quietly():
            gates = [gate.map_wires(places) for gate in gates]
        profile = backend.profile
        if profile.matrices and not (profile.paid or profile.is_noisy):
            gates = merged(gates)
        n_starts, n_steps = int(self.n_starts), int(self.n_steps)
        require_memory(
            8 * _COPIES * n_starts * n_steps * max(len(candidates.words), 3 * len(places)),
            f"The estimates for {n_starts:,} starts and {n_steps:,} steps",
            "Lower n_starts or n_steps.",
        )
        starts = chosen_starts(candidates, n_starts, 0 if self.random_state is None else seed)
        shots = None if self.shots is None else int(self.shots)
        return backend, candidates, Experiment(gates, candidates.words, starts, n_steps, shots)

    def _candidates(self, wires: tuple[Hashable, ...], graph: Any, observables: Any) -> Candidates:
        if observables is None:
            translate = bool(self.translation_invariant)
            candidates = Candidates.local(wires, graph, int(self.locality), translate)
        elif graph is not None or self.translation_invariant or self.locality != 2:
            raise ValueError(
                "observables replaces the local words, so graph, locality and "
                "translation_invariant would have no effect. Leave them out."
            )
        else:
            candidates = Candidates.spanned_by(wires, observables)
        if self.n_components > (count := len(candidates.basis)):
            raise ValueError(
                f"n_components={self.n_components} is more than the {count} independent "
                "candidate operator(s). Lower it."
            )
        if self.n_starts <= count:
            raise ValueError(
                f"There are {count} candidate operators, so with n_starts={self.n_starts} some "
                f"combination of them would look conserved by chance. Set n_starts={2 * count} "
                f"(at least {count + 1}), or use fewer candidates, as with "
                "translation_invariant=True."
            )
        return candidates

    def _write_state(self) -> Saved:
        state = self._fitted()
        entry: Entry = {"wires": wires_out(state.wires), "n_settings": state.n_settings}
        entry["report"] = asdict(state.report)
        return entry, {"words": state.words, **state.slowness._asdict()}

    @classmethod
    def _read_state(cls, common: State, entry: Entry, arrays: Arrays) -> ObservablesState:
        wires = _checked_wires(entry["wires"])
        words = saved_array(arrays, "words", None, len(wires), kind="i")
        require(words.min() >= 0 and words.max() < len(LETTERS), "words")
        vectors = saved_array(arrays, "vectors", None, len(words))
        values = (saved_array(arrays, name, len(vectors)) for name in ("delta_values", "errors"))
        rest = int(entry["n_settings"]), report_in(entry["report"])
        flags = (saved_array(arrays, n, len(vectors), kind="b") for n in ("conserved", "unclear"))
        slowness = Slowness(vectors, *values, *flags)
        return ObservablesState(common.columns, common.seed, wires, words, slowness, *rest)


def _checked_wires(wires: Any) -> tuple[Hashable, ...]:
    labels = wires.tolist() if isinstance(wires, np.ndarray) else wires
    labels = () if isinstance(labels, str | Integral | None) else tuple(labels)
    if not labels or len(set(labels)) < len(labels):
        raise ValueError(f"wires must list distinct wires, such as range(8), not {wires!r}.")
    return labels


def _normalised(vectors: np.ndarray) -> np.ndarray:
    """Rows of length 1, whose largest entry is positive."""
    largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=1)[:, None], axis=1)
    return vectors * np.sign(largest) / np.linalg.norm(vectors, axis=1, keepdims=True)
