"""The count of a circuit's QRAM queries."""

from qsfa_pl.templates.plumbing.walk import QueryCounter, too_long_to_design

__all__ = ["QueryCounter", "too_long_to_design"]
