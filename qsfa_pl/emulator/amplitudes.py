"""Moved to `qsfa_pl.templates.plumbing.tensors`."""

from qsfa_pl.templates.plumbing.tensors import unit_rows

__all__ = ["unit_rows"]
