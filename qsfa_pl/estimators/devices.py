"""An estimator's devices: opening them, and copying, pickling and saving those that are objects."""

import os
import pickle
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from qsfa_pl.backends.backend import Backend
from qsfa_pl.backends.lookup import Profiled
from qsfa_pl.backends.profiles import StoredName
from qsfa_pl.estimators.settings import Settings

# What a model file holds for a device object that no name can open.
_NAMELESS = "object: "


@dataclass(frozen=True)
class DeviceSettings(Settings):
    """A device, what it may spend, and the emulator's options for circuits with polynomials."""

    device: Any
    max_cost: Any = None
    journal: str | os.PathLike[str] | None = None
    polynomials: str = "auto"
    noise: float = 0.0

    @classmethod
    def plain(cls, estimator: Any) -> "DeviceSettings":
        """The estimator's `device`, for circuits without polynomials."""
        return cls(estimator.device, estimator.max_cost, estimator.journal)

    def __getstate__(self) -> dict[str, Any]:
        return for_pickling(vars(self))

    def open(self, seed: int | None, noise_seed: int = 0) -> Backend:
        """A backend with a budget of its own. This contacts nothing."""
        if isinstance(self.device, str) and self.device.startswith(_NAMELESS):
            raise ValueError(
                f"This model was saved with a device object, {self.device.removeprefix(_NAMELESS)},"
                " which a file cannot hold. Give it or another with set_params(device=...), or "
                "with --device. To fit again, set sfa_device too if it was an object."
            )
        money: dict[str, Any] = {"max_cost": self.max_cost, "journal": self.journal}
        backend = Backend(self.device, seed=seed, signed=False, **money)
        if self.polynomials == "auto" and not self.noise:
            return backend
        if backend.is_emulator and isinstance(self.device, str):
            from qsfa_pl.emulator import Emulator

            emulator = Emulator(
                seed=seed, polynomials=self.polynomials, noise=self.noise, noise_seed=noise_seed
            )
            return Backend(emulator, seed=seed)
        if backend.is_emulator or self.noise or self.polynomials == "ideal":
            raise ValueError(
                "noise and polynomials are options of the device named 'qsfa.emulator', and QSFA "
                f"would run on {self.device!r}. Leave them out, or use that name."
            )
        return backend

    def require_free(self) -> None:
        """Refuse a paid device for work that Dask would spread."""
        if self.open(0).paid:
            raise ValueError(
                "A paid job is priced and journalled as a whole, which the chunks of a Dask array "
                "cannot be. Pass X.compute() instead."
            )


def devices_in(params: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that are devices."""
    return {name: params[name] for name in ("device", "sfa_device") if name in params}


def is_paid(params: Mapping[str, Any]) -> bool:
    """Whether one of the devices costs money."""
    return any(Backend(device).paid for device in devices_in(params).values())


def device_objects(params: Mapping[str, Any]) -> dict[str, Any]:
    """The device parameters that are not names or paths."""
    return {key: d for key, d in devices_in(params).items() if not isinstance(d, str | os.PathLike)}


def with_stored_devices(params: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters from a model file, with their devices marked as not the caller's choice."""
    named = {key: StoredName(d) for key, d in devices_in(params).items() if isinstance(d, str)}
    return {**params, **named}


def name_of(device: Any) -> tuple[str, bool]:
    """The name that stands for a device object, and whether it opens the same machine and noise."""
    own = Backend(device)
    if isinstance(device, Profiled):
        return _NAMELESS + own.name, False
    try:
        named = Backend(own.name).profile
    except ValueError:
        return _NAMELESS + own.name, False
    if own.is_emulator:
        from qsfa_pl.emulator import Emulator

        return own.name, device._evaluation == Emulator()._evaluation
    return own.name, (own.profile.options, own.profile.noisy) == (named.options, named.noisy)


def warn_if_budget_is_copied(params: Mapping[str, Any]) -> None:
    """Warn when an estimator is cloned whose paid device has a plain number as its budget."""
    amount = params.get("max_cost")
    if not (isinstance(amount, Real) and amount):
        return
    with suppress(ValueError):  # `fit` tells of a device that does not exist
        if is_paid(params):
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
