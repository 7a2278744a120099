"""What `QSFA` and `QSFAClassifier` share: gathering a training set, and running QSFA on it."""

from collections.abc import Hashable, Iterable
from typing import Any, Self

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from qsfa_pl.backends.backend import Backend
from qsfa_pl.circuits.qsfa import registers_for
from qsfa_pl.circuits.size import require_state_fits
from qsfa_pl.emulator import Emulator
from qsfa_pl.estimators import distributed
from qsfa_pl.estimators.base import Estimator, require_two_classes
from qsfa_pl.estimators.parameters import check_parameters, draw_seed
from qsfa_pl.estimators.reports import RunReport, report_of
from qsfa_pl.estimators.slow_model import Problem, SlowModel, solve
from qsfa_pl.estimators.training import TrainingSet, require_room
from qsfa_pl.linalg.conditioning import SMALL
from qsfa_pl.linalg.memory_maps import release_pages
from qsfa_pl.linalg.monomials import count_features
from qsfa_pl.linalg.reduction import Reduction
from qsfa_pl.linalg.threads import one_thread_if
from qsfa_pl.templates import Registers, SlowFeatureMap
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.registers import feature_qubits


class SlowEstimator(Estimator):
    """An estimator that runs QSFA."""

    n_derivatives: int | str | None
    shrinkage: float
    kappa_t: float | None
    encoding: str
    polynomials: str
    noise: float
    _model: SlowModel
    _training: TrainingSet
    _labels: np.ndarray | None

    def _expansion(self) -> tuple[int | None, int]:
        """The PCA size and the degree."""
        raise NotImplementedError

    def _map_devices(self) -> list[Any]:
        """The device that runs QSFA during `fit`, then any other that will run the map."""
        raise NotImplementedError

    def _finish(self, training: TrainingSet, classes: np.ndarray) -> Self:
        """Run QSFA, and keep the result."""
        raise NotImplementedError

    def _needs_rows(self) -> bool:
        return self.encoding == "rows" or self.n_derivatives is not None

    def _map_backend(self, device: Any, seed: int | None) -> Backend:
        """A backend for circuits that hold the map, with the emulator's options."""
        backend = self._backend(device, seed)
        if self.polynomials == "auto" and not self.noise:
            return backend
        if backend.is_emulator and isinstance(device, str):
            options: dict[str, Any] = {"polynomials": self.polynomials, "noise": self.noise}
            return self._backend(Emulator(seed=seed, noise_seed=self._seed, **options), seed)
        if backend.is_emulator or self.noise or self.polynomials == "ideal":
            raise ValueError(
                "noise and polynomials are options of the device named 'qsfa.emulator', and QSFA "
                f"would run on {device!r}. Leave them out, or use that name."
            )
        return backend

    def _check_size(self, shape: tuple[int, ...], n_kept_moments: int) -> None:
        """Refuse from the shape alone what cannot fit, before any pass over the data."""
        (n_rows, n_columns), (n_pca, degree) = shape, self._expansion()
        if n_pca is not None and n_pca > (most := min(n_rows, n_columns)):
            raise ValueError(
                f"n_pca={n_pca} is more than {n_rows} sample(s) with {n_columns} feature(s) can "
                f"give. The largest possible value is {most}."
            )
        spectral = self.polynomials == "exact" or self.noise > 0 or self.kappa_t is not None
        kept_rows = 0 if n_kept_moments else n_rows
        require_room(n_pca or n_columns, degree, kept_rows, n_kept_moments, spectral)
        feature = feature_qubits(count_features(n_pca or n_columns, degree))
        stored = feature_qubits(n_rows) if self.encoding == "rows" else feature
        # The flag, four nesting wires, the encoding's rows, the features, and an index over them.
        qubits = 5 + stored + 2 * feature
        job = (
            f"QSFA on this data has circuits of at least {qubits} qubits, which repeat an encoding "
            f"of {2.0 ** (1 + stored + feature):.2g} gates thousands of times"
        )
        for device in self._map_devices():
            backend = self._map_backend(device, 0)
            if not backend.is_emulator:
                require_state_fits(job, qubits, backend.name)

    def _start(self, X: Any, y: Any, streaming: bool) -> tuple[TrainingSet, np.ndarray]:
        """The training set of labelled data, and its classes."""
        check_parameters(self)
        self._seed = draw_seed(self.random_state)
        n_pca, degree = self._expansion()
        if distributed.is_dask(X):
            if self._needs_rows():
                raise ValueError(
                    "A Dask fit keeps class statistics alone. Leave out n_derivatives, "
                    "encoding='rows' and compact=False, or pass X.compute()."
                )
            X, classes = self._checked(X, reset=True), distributed.distinct_labels(y)
            check_classification_targets(np.repeat(classes, 3))
            self._check_size(X.shape, n_kept_moments=len(classes))
            reduction = distributed.fit_reduction(X, n_pca)
            return distributed.training_set(X, y, classes, reduction, degree), classes
        X, classes, labels = self._labelled(X, y, reset=True)
        if not streaming:
            require_two_classes(classes)
        self._check_size(X.shape, n_kept_moments=2 * len(classes) * streaming)
        reduction = Reduction.fit(X, n_pca)
        training = TrainingSet(reduction, degree, reduction(X), labels)
        release_pages(X)
        if not self._needs_rows():
            training = training.summarised() if streaming else training.smallest()
        return training, classes

    def _add_batch(self, X: Any, y: Any, allowed: Any, solve_now: bool) -> Self:
        """Extend the training set. After an error, the estimator is as it was."""
        if distributed.is_dask(X):
            raise ValueError("partial_fit takes batches in memory. Pass a Dask array to fit.")
        if getattr(self, "_labels", None) is None:
            training, classes = self._start(X, y, streaming=True)
        else:
            check_parameters(self)
            training, known = self._training, np.asarray(self._labels)
            if self._expansion()[1] != training.degree:
                raise ValueError("degree has changed since the first batch. Call fit instead.")
            X, seen, labels = self._labelled(X, y, reset=False)
            if (seen.dtype.kind in "OUS") != (known.dtype.kind in "OUS"):
                raise ValueError(
                    f"Labels like {seen[0]!r} do not mix with those like {known[0]!r}."
                )
            classes = np.union1d(known, seen)
            training = (training if self._needs_rows() else training.summarised()).extended(
                training.reduction(X),
                classes.searchsorted(seen)[labels],
                classes.searchsorted(known),
            )
        if allowed is not None and len(unknown := np.setdiff1d(classes, allowed)):
            raise ValueError(f"The labels {unknown.tolist()} are not among classes={allowed!r}.")
        if solve_now and len(classes) > 1:
            return self._finish(training, classes)
        self._training, self._labels = training, classes
        return self

    def _solve(
        self, training: TrainingSet, classes: np.ndarray | None, shots: int | None
    ) -> tuple[SlowModel, RunReport]:
        if classes is not None:
            require_two_classes(classes)
            training = training.with_sample(self.n_derivatives, self._seed)
        problem = Problem(training, self.shrinkage)
        backend = self._map_backend(self._map_devices()[0], self._seed)
        default = 1 if classes is None else len(classes) - 1
        with one_thread_if(training.basis.size <= SMALL / 2):
            model = solve(backend, problem, self.get_params(deep=False), shots, default)
        steps = [
            *self._preprocessing(training),
            *["triangular factors of X and Xdot"] * (self.encoding == "triangular"),
            "condition number of X",
            "phase and rotation angles",
            "assembling and ordering the measured slow features",
        ]
        return model, report_of(backend, steps)

    @staticmethod
    def _preprocessing(training: TrainingSet) -> list[str]:
        return [
            *["PCA"] * (training.reduction.axes.ndim == 2),
            *["polynomial expansion"] * (training.degree > 1),
            "standardisation",
        ]

    def _adopt(self, model: SlowModel, report: RunReport, classes: np.ndarray | None) -> None:
        self._model, self._training, self._labels = model, model.problem.training, classes
        self.fit_report_ = report
        self.n_components_ = len(model.weights)
        self.delta_values_ = model.delta_values
        self.theta_, self.delta_ = model.settings["theta"], model.settings["delta"]
        self.epsilon_ = model.settings["epsilon"]
        self.success_probability_, self.slow_norm_ = model.success, model.norm

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def _slow_features(self, X: Any) -> Any:
        check_is_fitted(self)
        X, model = self._checked(X), self._model
        if distributed.is_dask(X):
            portable = model.portable()
            shape = (len(model.weights),)
            return distributed.map_rows(X, lambda rows, _: portable.transform(rows), shape, float)
        return model.transform(X)

    def encode(self, X: Any) -> np.ndarray:
        """The vectors that the circuits load for the rows of `X`: the input of `template`."""
        check_is_fitted(self)
        return self._model.features(validate_data(self, X, reset=False))

    def registers(self, n_rows: int = 1, labels: Iterable[Hashable] | None = None) -> Registers:
        """The wires that `template` needs; `n_rows` and `labels` are as in `layout`."""
        with quietly():
            return registers_for(self.template(), n_rows, labels)

    def template(self, registers: Registers | None = None) -> SlowFeatureMap:
        """The fitted `SlowFeatureMap`, to place in a circuit of your own."""
        check_is_fitted(self)
        return self._model.template(registers)
