"""The base of all estimators: how they check their settings, and keep their fitted state."""

import copy
import os
from collections.abc import Collection, Iterator, Mapping
from numbers import Integral, Number
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

import qsfa_pl
from qsfa_pl.backends.backend import Backend
from qsfa_pl.errors import IgnoredSettingWarning, warn_caller
from qsfa_pl.estimators.devices import (
    device_objects,
    for_pickling,
    is_paid,
    warn_if_budget_is_copied,
)
from qsfa_pl.estimators.fitted import State
from qsfa_pl.estimators.parameters import Rule, check_parameters, resolved

Fitted = TypeVar("Fitted", bound=State, covariant=True)

# These say how a call may run, and not what it computes, so they may change at any time.
_ABOUT_THE_RUN = ("random_state", "max_cost", "journal")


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
        return self._state is not None and not self._state.reason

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
        _warn_of_ignored(params := self._params(), params)

    def _check_batch(self) -> None:
        """Warn if a batch asks for another scaling of the PCA than the first one has fixed."""
        if self._params_at_fit is not None and (params := self._params())["n_pca"]:
            _warn_of_changes(params, self._params_at_fit, params.keys() - {"standardize"})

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
            attributes["_params_at_fit"] = _comparable(self._params())
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(attributes, _state=state)
        return self

    def _fitted(self) -> Fitted:
        """The state, if it holds a model."""
        if self._state is not None and self._state.reason:
            raise NotFittedError(
                f"The batches so far have not given this {type(self).__name__} a model. "
                + self._state.reason
            )
        check_is_fitted(self)
        if self._params_at_fit is not None:
            _warn_of_changes(self._params(), self._params_at_fit, self._live_params())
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


def _comparable(params: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters as plain values that can be kept and pickled. Other objects give a name."""
    plain = Number | str | os.PathLike | type | np.generic | np.dtype | None
    return {name: v if isinstance(v, plain) else type(v).__name__ for name, v in params.items()}


def _warn_of_ignored(params: Mapping[str, Any], among: Collection[str]) -> None:
    """Warn of each combination without an effect that involves a parameter `among` these."""
    for names, reason in _ignored(params):
        if any(name in among for name in names):
            warn_caller(reason, IgnoredSettingWarning)


def _warn_of_changes(
    params: Mapping[str, Any], at_fit: Mapping[str, Any], live: Collection[str]
) -> None:
    """Warn of the parameters that were changed since the fit to no effect.

    `at_fit` is from `_comparable`, and `live` names those that a fitted model still reads.
    """
    changed = [name for name, value in _comparable(params).items() if value != at_fit[name]]
    if late := [name for name in changed if name not in (*live, *_ABOUT_THE_RUN)]:
        warn_caller(
            f"This model keeps {', '.join(f'{name}={at_fit[name]!r}' for name in late)} from its "
            "fit, and the parameters have since changed to ask for something else. Call fit again.",
            IgnoredSettingWarning,
        )
    if changed:
        _warn_of_ignored(params, set(changed) - set(late))


def _ignored(params: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], str]]:
    """The parameters of each combination that has no effect, and the warning's text.

    A combination that cannot work is refused in `parameters.py`. These give a valid model.
    """
    get = params.get
    if get("standardize") not in (None, False, "auto") and get("n_pca") is None:
        reason = "without n_pca, since the features are always standardised. Set n_pca."
        yield ("standardize",), f"standardize=True has no effect {reason}"
    if get("rule") == "centroid" and not get("compact", True):
        reason = "with rule='centroid', which prepares only each class's mean. Leave one out."
        yield ("compact", "rule"), f"compact=False has no effect {reason}"
    if get("expansion") == "classical" and params["polynomials"] != "auto":
        reason = "with expansion='classical', which always gets its real polynomial. Leave it out."
        yield ("polynomials",), f"polynomials has no effect {reason}"
    elif get("polynomials") == "exact":
        running = ["sfa_device"] if get("mode") == "extracted" else ["sfa_device", "device"]
        if not any(Backend(params[name]).is_emulator for name in running if name in params):
            reason = "off the emulator, since gates always apply the real ones. Leave it out."
            yield ("polynomials",), f"polynomials has no effect {reason}"
    if get("amplify") is not None and get("shots") is None:
        reason = "with exact probabilities, which are never amplified. Set shots."
        yield ("amplify",), f"amplify has no effect {reason}"
    if get("ridge") is not None and get("rule") != "least_squares":
        reason = "with this rule. Set rule='least_squares', or leave it out."
        yield ("ridge",), f"ridge has no effect {reason}"
    if get("journal") is not None and not is_paid(params):
        reason = "on a free device: only paid tasks are recorded and resumed. Leave it out."
        yield ("journal",), f"journal has no effect {reason}"
