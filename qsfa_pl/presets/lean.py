"""Moved to the package itself."""

from qsfa_pl.presets import LEAN  # noqa: F401
