"""Warn where a data frame's own times contradict reading its rows as evenly spaced frames."""

from typing import Any

import numpy as np

from qsfa_pl.datasets.series.clock import jumps, rises_evenly
from qsfa_pl.datasets.tables.header import HEAD_ROWS
from qsfa_pl.errors import TimescaleWarning
from qsfa_pl.estimators.ignored import warn_caller


def warn_of_timing(X: Any) -> None:
    """For one series or a list of them. Only pandas objects carry times and names to check."""
    frames = [one for one in (X if isinstance(X, list | tuple) else [X]) if hasattr(one, "iloc")]
    for find in (_uneven_index, _clock_column):
        if message := next(filter(None, map(find, frames)), None):
            warn_caller(message, TimescaleWarning)


def _uneven_index(frame: Any) -> str | None:
    index = frame.index
    # A calendar that pandas recognises, such as working days, is even by its own count.
    if not hasattr(index, "asi8") or len(index) < 3 or getattr(index, "inferred_freq", None):
        return None
    if not len(rows := jumps(index.asi8)):
        return None
    return (
        f"The times in the index jump, stand still or turn back {len(rows):,} time(s), first at "
        f"{index[rows[0]]}. The rows count as evenly spaced all the same, which distorts the slow "
        "features and their timescales. Pass the stretches between the jumps as a list. Or sort "
        "the rows, and give X.asfreq(STEP) to TemporalQSFA(gaps='split')."
    )


def _clock_column(frame: Any) -> str | None:
    for name, column in frame.head(HEAD_ROWS).items() if frame.ndim == 2 else ():
        if column.dtype.kind in "iuf" and rises_evenly(column.to_numpy(float, na_value=np.nan)):
            return (
                f"The column {name!r} rises in even steps, so it will come out as the slowest "
                "feature. If it is a clock, drop it or make it the index."
            )
    return None
