"""Refuse values that would spoil a fit in silence: angles that wrap, and enormous glitches."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qsfa_pl._sampling import spread_rows
from qsfa_pl.qram.lagged import LaggedMoments
from qsfa_pl.series.frames import Frames

# A sample of long series: runs of this many rows, and this many rows in all.
_BLOCK_ROWS, _SAMPLE_ROWS = 1024, 1 << 15
# The periods of angles in radians and in degrees, as a message spells them.
_TURNS = {2 * np.pi: "2 * np.pi", 360.0: "360"}
# Rounded angles may overshoot their range by this share of a turn.
_OVERSHOOT = 1e-3
# A step over this share of a turn is a wrap, or else a leap from one end of the range to the other.
_WRAP = 0.75
# Fewer wraps may be leaps, and hardly change a timescale.
_FEWEST_WRAPS = 5
# An angle crosses its end in steps like its others, and so in at most this many times their ninth
# decile. A pump that switches between 0 and 340 misses a whole turn by more.
_WIDEST_CROSSING = 2
# If spikes make a column's spread this many times that of its other rows, those hold 1e-10 of its
# variance, and the rounding of a covariance nearly erases them. So many rows show their spread.
_DROWNED, _ROWS_FOR_SPREAD = 1e5, 200


def sample_of(series: list[Frames], reach: int = 1) -> list[Frames]:
    """Runs of rows from all over the series, each far longer than `reach`. Of short ones, all."""
    size = _BLOCK_ROWS + 4 * reach
    starts = [(one, start) for one in series for start in range(0, len(one), size)]
    count = max(1, round(len(starts) * _SAMPLE_ROWS / max(1, sum(map(len, series)))))
    chosen = (starts[k] for k in spread_rows(len(starts), count))
    return [one.part(start, start + size) for one, start in chosen]


def refuse_wrapping(series: list[Frames], periodic: Mapping[Any, Any]) -> None:
    """Refuse an angle that is not known as one, since each wrap would count as a leap."""
    first, variables = series[0], series[0].variables
    found = _wrapping([np.asarray(part.frames) for part in sample_of(series)])
    for k, column in enumerate(variables.kept):
        key = variables.names[k] if variables.names else column
        is_exempt = any(periodic.get(name, 1) is None for name in (column, key, str(key)))
        if column in found and column not in variables.periods and not is_exempt:
            raise ValueError(
                f"Column {first.title(column)} wraps around like an angle, which would make its "
                f"timescale far too short. Fit with its period, as in periodic={{{key!r}: "
                f"{found[column]}}} or --periodic, so that its sine and cosine are used. If "
                "it is no angle, give None for the period."
            )


def refuse_glitches(series: list[Frames], linear: LaggedMoments) -> None:
    """Refuse spikes beside which the other values of a column are lost. `linear` includes them."""
    longest = max(series, key=len)
    if len(longest) < _ROWS_FOR_SPREAD:
        return
    rows = longest.variables(
        np.asarray(longest.frames[spread_rows(len(longest), _ROWS_FOR_SPREAD)])
    )
    rows = rows[np.isfinite(rows).all(axis=1)].astype(float)
    if not (linear.count and len(rows)):
        return
    low, high = np.quantile(rows, [0.25, 0.75], axis=0)
    variances, steps = (
        m.diagonal()[: len(low)] for m in (linear.covariance, linear.step_covariance)
    )
    # A change of level is slow, and a spike has a delta value of 2.
    is_lost = (low < high) & (np.sqrt(variances) > _DROWNED * (high - low)) & (steps > variances)
    for variable in np.flatnonzero(is_lost):
        for one in filter(len, series):
            values = np.asarray(one.frames[:, (column := one.variables.sources[variable])])
            off = np.nan_to_num(np.abs(values - low[variable]))
            if off[row := int(off.argmax())] > np.sqrt(variances[variable]):
                raise ValueError(
                    f"{one.place(row)} holds {values[row]:g} in column {one.title(column)}, which "
                    "drowns all its other values. Remove that row, or make it a gap."
                )


def _wrapping(blocks: list[np.ndarray]) -> dict[int, str]:
    """The columns that are evidently angles and wrap around, each with its period as text.

    Such a column stays within one turn, and crosses nearly all of it in one step more often than
    it crosses half. A switch between two levels has too few values, or leaves a gap in the circle.
    `blocks` are runs of consecutive rows.
    """
    found = {}
    low, high = (
        extreme.reduce([extreme.reduce(block) for block in blocks]).astype(float)
        for extreme in (np.fmin, np.fmax)
    )
    for turn, text in _TURNS.items():
        slack = _OVERSHOOT * turn
        is_within = (low >= -slack) & (high <= turn + slack)
        is_within |= np.maximum(-low, high) <= turn / 2 + slack
        with np.errstate(invalid="ignore", over="ignore"):
            candidates = np.flatnonzero(is_within & (high - low > (1 + _WRAP) / 2 * turn))
        for column in candidates.tolist():
            own = [block[:, column].astype(float) for block in blocks]
            steps = np.abs(np.concatenate(list(map(np.diff, own)))) / turn
            if len(np.unique(np.concatenate(own))) > 2 * _FEWEST_WRAPS and _are_wraps(steps):
                found[column] = text
    return found


def _are_wraps(steps: np.ndarray) -> bool:
    """Whether the largest among the sizes of these steps, in turns, go round the circle."""
    crossings, usual = 1 - steps[steps > _WRAP], steps[(steps > 0) & (steps <= 0.5)]
    wraps, halves = len(crossings), np.count_nonzero((steps > 0.5) & (steps <= _WRAP))
    # The wraps must outnumber the half turns by two standard deviations of chance.
    if wraps < _FEWEST_WRAPS or wraps - halves <= 2 * np.sqrt(wraps + halves) or len(usual) < wraps:
        return False
    return bool(np.median(crossings) <= _WIDEST_CROSSING * np.quantile(usual, 0.9))
