"""Moved to `threshold`."""

from qsfa_pl.circuits.threshold import MOST_GAP_COUNTS, whole_gap  # noqa: F401
