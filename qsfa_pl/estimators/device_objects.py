"""Device objects as parameters: many can be neither copied nor pickled, and none can be saved."""

import os
import pickle
import warnings
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.lookup import Profiled
from qsfa_pl.backends.profiles import StoredName

# What a model file holds for a device object that no name can open.
NAMELESS = "object: "


def device_objects(params: Mapping[str, Any]) -> dict[str, Any]:
    """The device parameters that are not names or paths."""
    devices = {name: params[name] for name in ("device", "sfa_device") if name in params}
    return {name: d for name, d in devices.items() if not isinstance(d, str | os.PathLike)}


def with_stored_devices(params: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters from a model file, with their devices marked as not the caller's choice."""
    named = [key for key in ("device", "sfa_device") if isinstance(params.get(key), str)]
    return {**params, **{key: StoredName(params[key]) for key in named}}


def name_of(device: Any) -> tuple[str, bool]:
    """The name that stands for a device object, and whether it opens the same machine and noise."""
    own = Backend(device)
    if isinstance(device, Profiled):
        return NAMELESS + own.name, False
    try:
        named = Backend(own.name).profile
    except ValueError:
        return NAMELESS + own.name, False
    if own.is_emulator:
        from qsfa_pl.emulator import Emulator

        return own.name, device._evaluation == Emulator()._evaluation
    return own.name, (own.profile.options, own.profile.noisy) == (named.options, named.noisy)


def warn_if_budget_is_copied(params: Mapping[str, Any]) -> None:
    """Warn when an estimator is cloned whose paid device has a plain number as its budget."""
    amount = params.get("max_cost")
    if not (isinstance(amount, Real) and amount):
        return
    devices = [params[name] for name in ("device", "sfa_device") if name in params]
    with suppress(ValueError):  # `fit` tells of a device that does not exist
        if any(Backend(device).paid for device in devices):
            warnings.warn(
                f"Each clone of this model may spend max_cost={amount} in each of its calls, so "
                "cross-validation or a search can cost many times that. To limit the total, pass "
                f"max_cost=qsfa_pl.backends.SharedBudget({amount}).",
                stacklevel=3,
            )


def for_pickling(state: Mapping[str, Any]) -> dict[str, Any]:
    """An object's attributes, with the name of each device that cannot be pickled."""
    state = dict(state)
    for key, device in device_objects(state).items():
        try:
            pickle.dumps(device)
        except (AttributeError, TypeError, pickle.PicklingError) as error:
            state[key], is_alike = name_of(device)
            if not is_alike:
                raise pickle.PicklingError(
                    f"{key} is an object that cannot go to another process ({error}), and has "
                    "options that its name lacks. Use n_jobs=1, or describe it in a profile."
                ) from error
    return state
