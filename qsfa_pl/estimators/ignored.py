"""Find the settings that have no effect, and warn of them.

A combination that cannot work is refused in `parameters.py`. Those here give a valid model, but
not the one that the user seems to expect.
"""

import inspect
import os
import warnings
from collections.abc import Collection, Iterator, Mapping
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from qsfa_pl.backends.backend import Backend
from qsfa_pl.errors import IgnoredSettingWarning

# These say how a call may run, and not what it computes, so they may change at any time.
_ABOUT_THE_RUN = ("random_state", "max_cost", "journal")


def comparable(params: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters as plain values that can be kept and pickled. Other objects give a name."""
    plain = Number | str | os.PathLike | type | np.generic | np.dtype | None
    return {name: v if isinstance(v, plain) else type(v).__name__ for name, v in params.items()}


def warn_of_ignored(params: Mapping[str, Any], among: Collection[str]) -> None:
    """Warn of each combination without an effect that involves a parameter `among` these."""
    for names, reason in _ignored(params):
        if any(name in among for name in names):
            warn_caller(reason)


def warn_of_changes(
    params: Mapping[str, Any], at_fit: Mapping[str, Any], live: Collection[str]
) -> None:
    """Warn of the parameters that were changed since the fit to no effect.

    `at_fit` is from `comparable`, and `live` names those that a fitted model still reads.
    """
    changed = [name for name, value in comparable(params).items() if value != at_fit[name]]
    if late := [name for name in changed if name not in (*live, *_ABOUT_THE_RUN)]:
        warn_caller(
            f"This model keeps {', '.join(f'{name}={at_fit[name]!r}' for name in late)} from its "
            "fit, and the parameters have since changed to ask for something else. Call fit again."
        )
    if changed:
        warn_of_ignored(params, set(changed) - set(late))


def _ignored(params: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], str]]:
    """The parameters of each combination that has no effect, and the warning's text."""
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
    if get("journal") is not None:
        devices = [params[name] for name in ("device", "sfa_device") if name in params]
        if not any(Backend(device).paid for device in devices):
            reason = "on a free device: only paid tasks are recorded and resumed. Leave it out."
            yield ("journal",), f"journal has no effect {reason}"


def warn_caller(message: str, category: type[Warning] = IgnoredSettingWarning) -> None:
    """Warn at the first line outside this package, however deep within it the check ran."""
    package, frame, level = str(Path(__file__).parents[1]) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
