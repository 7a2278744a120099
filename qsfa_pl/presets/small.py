"""Moved to the package itself."""

from qsfa_pl.presets import GRADIENTS, small_steps  # noqa: F401
