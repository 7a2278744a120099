"""Moved to the package itself."""

from qsfa_pl.circuits.constructions import Size  # noqa: F401
