"""Moved to the package itself."""

from qsfa_pl.presets import best_settings  # noqa: F401
