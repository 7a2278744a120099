"""Draw the picture of the time series guide: ``python docs/figures/time_series.py``."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import lfilter

from qsfa_pl import SlowMonitor, TemporalQSFA


def simulate(n_frames: int, seed: int) -> np.ndarray:
    """The three sensors of the guide."""
    noise = np.random.default_rng(seed).normal(size=(3, n_frames))
    memories = np.exp(-1 / 100), np.exp(-1 / 10), 0
    pairs = zip(memories, noise, strict=True)
    sources = [lfilter([np.sqrt(1 - m**2)], [1, -m], row) for m, row in pairs]
    return np.transpose(sources) @ [[1, 1, 0], [1, -1, 1], [0, 1, 2]]


if __name__ == "__main__":
    monitor = SlowMonitor(TemporalQSFA(2)).fit(simulate(20_000, 0)).calibrate(simulate(20_000, 1))
    new = simulate(2000, 4)
    new[1000:, 0] += 10
    slow, alarms = monitor.estimator_.transform(new)[:, 0], monitor.predict(new) == -1
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True)
    for column in (2, 1, 0):
        top.plot(new[:, column], linewidth=0.4, color=f"C{column}")
    top.set(title="Three sensors, of which one fails at frame 1,000", ylabel="reading")
    bottom.plot(slow, color="0.2", linewidth=0.7)
    bottom.plot(np.flatnonzero(alarms), np.full(alarms.sum(), slow.min() - 1), "|", color="C3")
    bottom.set(title="The slowest feature, and the alarms in red", xlabel="frame", xlim=(0, 2000))
    for ax in (top, bottom):
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).with_name("time-series.png"), dpi=90)
