"""The base of all estimators: how they check their settings, and keep their fitted state."""

import copy
import os
from collections.abc import Collection, Mapping
from numbers import Integral
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

import qsfa_pl
from qsfa_pl.estimators.device_objects import device_objects, for_pickling, warn_if_budget_is_copied
from qsfa_pl.estimators.fitted import State, Waiting
from qsfa_pl.estimators.ignored import comparable, warn_of_changes, warn_of_ignored
from qsfa_pl.estimators.parameters import Rule, check_parameters, resolved

Fitted = TypeVar("Fitted", bound=State, covariant=True)


class Estimator(BaseEstimator, Generic[Fitted]):
    """The base of this package's estimators.

    `fit` builds a frozen `State` without touching the estimator, and ends with `_keep`. So a `fit`
    that fails changes nothing, and a lazy result that holds the state outlives a refit.

    One that can be saved also has ``_write_state()`` and ``_read_state(common, entry, arrays)``,
    and a line in `storage/steps.py`.
    """

    _rules: ClassVar[Mapping[str, Rule]] = {}
    """For parameters that `parameters.py` does not know."""

    random_state: Any
    _state: State | None = None
    _params_at_fit: Mapping[str, Any] | None = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to a file that `qsfa_pl.load` reads.

        `qsfa_pl.save` says what the file holds, and when that includes training rows.
        """
        qsfa_pl.save(self, path)

    def __sklearn_is_fitted__(self) -> bool:
        return not isinstance(self._state, Waiting | None)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_clone__(self) -> Self:
        """An unfitted copy that shares the device objects, where scikit-learn would copy them."""
        warn_if_budget_is_copied(params := self.get_params(deep=False))
        devices = device_objects(params)
        without = copy.copy(self).set_params(**dict.fromkeys(devices))
        return super(Estimator, without).__sklearn_clone__().set_params(**devices)

    def __copy__(self) -> Self:
        """A shallow copy, which unlike the default does not go through `__getstate__`."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return for_pickling(super().__getstate__())

    def _store(self, arguments: Mapping[str, Any]) -> None:
        """Keep a constructor's ``locals()`` unchanged, each as an attribute, for scikit-learn."""
        self.__dict__.update({name: v for name, v in arguments.items() if v is not self})

    def _params(self) -> dict[str, Any]:
        """The parameters, with what ``"auto"`` stands for beside the rule."""
        return resolved(self.get_params(deep=False))

    def _check_settings(self) -> None:
        """Begin a fit: refuse settings that cannot work, and warn of those that have no effect."""
        check_parameters(self)
        warn_of_ignored(params := self._params(), params)

    def _check_batch(self) -> None:
        """Warn if a batch asks for another scaling of the PCA than the first one has fixed."""
        if self._params_at_fit is not None and (params := self._params())["n_pca"]:
            warn_of_changes(params, self._params_at_fit, params.keys() - {"standardize"})

    def _live_params(self) -> Collection[str]:
        """The parameters that may be changed after `fit`. Changing another gives a warning."""
        return ()

    def _keep(self, state: State) -> Self:
        """Replace the state, and the public attributes that show it."""
        attributes = state.attributes()
        if attributes.get("standardize_", False) is None:  # files before version 4 chose nothing
            attributes["standardize_"] = self._params()["standardize"] not in (False, "auto")
        # A batch that is not solved leaves the model, and so its parameters, as they were.
        if getattr(state, "model", state) is not getattr(self._state, "model", None):
            attributes["_params_at_fit"] = comparable(self._params())
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(attributes, _state=state)
        return self

    def _fitted(self) -> Fitted:
        """The state, if it holds a model."""
        if isinstance(self._state, Waiting):
            raise NotFittedError(
                f"The batches so far have not given this {type(self).__name__} a model. "
                + self._state.reason
            )
        check_is_fitted(self)
        if self._params_at_fit is not None:
            warn_of_changes(self._params(), self._params_at_fit, self._live_params())
        return cast(Fitted, self._state)

    def _shot_seed(self) -> int | None:
        """The seed of a prediction's shots. An integer may be changed after `fit`."""
        if self.random_state is None:
            return None
        if isinstance(self.random_state, Integral):
            return int(self.random_state)
        return self._fitted().seed


class RuleEstimator(Estimator[Fitted]):
    """An estimator whose `rule` and `priors` may be changed after `fit`."""

    @property
    def rule_(self) -> str:
        """The rule in use: ``"frobenius"``, ``"distance"`` or ``"centroid"``."""
        check_is_fitted(self)
        return self._params()["rule"]

    @property
    def priors_(self) -> Any:
        """The priors in use: ``"empirical"``, the numbers that were given, or None."""
        check_is_fitted(self)
        return self._params()["priors"]
