"""Moved to `lookup`."""

from qsfa_pl.templates.data.lookup import Shape

__all__ = ["Shape"]
