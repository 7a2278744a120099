"""The errors and warnings that callers may want to catch."""

import inspect
import os
import warnings


class DataError(ValueError):
    """A data, model, profile or journal file cannot be read, fetched or written."""


class TooLargeError(ValueError):
    """Work was refused before it started, because it would not fit or not finish."""


class NoSuccessError(RuntimeError):
    """No shot passed the postselection, so there is nothing to estimate from."""


class NoGapWarning(UserWarning):
    """No threshold separates the requested number of slow directions from the rest."""


class PrecisionWarning(UserWarning):
    """Rounding or shot noise limits a result, or a fit needed more precision than was asked for."""


class TimescaleWarning(UserWarning):
    """A timescale is not resolved, or a series is too short for the lag."""


class ShotNoiseWarning(UserWarning):
    """Shot noise is too large to tell slow features from fast ones. More shots would help."""


class IgnoredSettingWarning(UserWarning):
    """A parameter was set, and has no effect with the other settings or until the next fit."""


class ChanceWarning(UserWarning):
    """On held-out rows the direct classifier is near chance, or loses a class that it masks."""


def warn_caller(message: str, category: type[Warning]) -> None:
    """Warn at the first line outside this package, however deep within it the check ran."""
    package, frame, level = os.path.dirname(__file__) + os.sep, inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
