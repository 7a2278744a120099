"""The tables of docs/results/time-series.md that are not about speed.

python benchmarks/time_series_results.py shots
python benchmarks/time_series_results.py alanine FOLDER  (with dihedrals.npz; needs deeptime)
python benchmarks/time_series_results.py gates FOLDER    (the same folder)
python benchmarks/time_series_results.py plant FOLDER    (with d00.dat.gz and dNN_te.dat.gz)
"""

import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from measure import record
from scipy.stats import chi2
from sklearn.decomposition import PCA
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from qsfa_pl import SlowMonitor, TemporalQSFA
from qsfa_pl.errors import NoSuccessError, ShotNoiseWarning

SEEDS = 10
# The 22 continuous measurements and the 11 manipulated variables of the Tennessee Eastman process.
PLANT_COLUMNS = np.r_[:22, 41:52]
DELAYS, COMPONENTS, FALSE_ALARMS, FAULT_START = 3, 55, 0.01, 160


def shots() -> None:
    """The force that drives the logistic map, from fewer and fewer shots."""
    t = np.arange(6000) / 6000
    force, x = (np.sin(10 * np.pi * t) + np.sin(22 * np.pi * t)) / 2, np.full((len(t), 1), 0.6)
    for i in range(1, len(t)):
        x[i] = (3.8 + 0.1 * force[i]) * x[i - 1] * (1 - x[i - 1])
    rows = []
    nested = [("nested", count) for count in (None, 10**6, 10**5, 10**4, 10**3)]
    for construction, count in [*nested, ("polar", 10**6), ("polar", 10**5)]:
        settings = {"delays": 4, "degree": 2, "construction": construction, "shots": count}
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", ShotNoiseWarning)
            models, n_fits = [], SEEDS if count else 1
            for seed in range(n_fits):
                with suppress(NoSuccessError):
                    models.append(TemporalQSFA(1, random_state=seed, **settings).fit(x))
        matches = [abs(np.corrcoef(model.transform(x)[:, 0], force)[0, 1]) for model in models]
        times = [model.timescales_[0] for model in models]
        n_warned = sum(warning.category is ShotNoiseWarning for warning in said)
        reports = [model.fit_report_ for model in models]
        queries = np.median([report.qram_queries for report in reports])
        rows.append(
            {
                "construction": construction,
                "shots a circuit": f"{count:,}" if count else "exact probabilities",
                "lowest correlation": f"{min(matches):.4f}",
                "timescale, frames": " to ".join(
                    dict.fromkeys(f"{f(times):.0f}" for f in (min, max))
                ),
                "fits that warn": f"{n_warned} of {n_fits}",
                "fits refused": n_fits - len(models),
                "circuits": f"{np.median([report.circuits for report in reports]):.0f}",
                "QRAM queries": f"{queries:.1e}" if count else "",
            }
        )
    record("time_series_shots", rows)


def _dihedrals(folder: Path) -> list[np.ndarray]:
    with np.load(folder / "dihedrals.npz") as archive:
        angles = [archive[name].astype(float) for name in archive]
    return [np.hstack([np.sin(one), np.cos(one)]) for one in angles]


def alanine(folder: Path) -> None:
    """The slowest timescale, beside deeptime's on the same monomials."""
    from deeptime.decomposition import TICA

    series, rows = _dihedrals(folder), []
    for lag, degree in ((10, 1), (10, 4), (100, 1), (100, 4)):
        model, peer = TemporalQSFA(1, lag=lag, degree=degree).fit(series), TICA(lag, epsilon=1e-10)
        for one in series:
            peer.partial_fit(PolynomialFeatures(degree, include_bias=False).fit_transform(one))
        rows.append(
            {
                "lag, ps": lag,
                "degree": degree,
                "`TemporalQSFA`, ps": f"{model.timescales_[0]:.2f}",
                "deeptime, ps": f"{peer.fetch_model().timescales(1)[0]:.2f}",
                "method": model.fit_report_.method,
            }
        )
    record("time_series_alanine", rows)


def gates(folder: Path) -> None:
    """The same fit as gates and on the emulator."""
    series, devices = _dihedrals(folder), ("qsfa.emulator", "lightning.qubit")
    models = [TemporalQSFA(1, lag=10, device=device).fit(series) for device in devices]
    rows = [
        {
            "device": f"`{device}`",
            "method": model.fit_report_.method,
            "qubits": model.fit_report_.qubits,
            "circuits": model.fit_report_.circuits,
            "timescale, ps": f"{model.timescales_[0]:.6f}",
            "largest difference in a weight": (
                f"{np.abs(model.components_ - models[0].components_).max():.0e}" if n else ""
            ),
        }
        for n, (device, model) in enumerate(zip(devices, models, strict=True))
    ]
    record("time_series_gates", rows)


def _dynamic_pca(train: np.ndarray, runs: list[np.ndarray]) -> list[dict[str, np.ndarray]]:
    """Hotelling's T^2 and the squared residual Q, of a PCA of the same delayed columns."""

    def stacked(x: np.ndarray) -> np.ndarray:
        return np.hstack([x[DELAYS - 1 - back : len(x) - back] for back in range(DELAYS)])

    scaler = StandardScaler().fit(stacked(train))
    pca, found = PCA(COMPONENTS, svd_solver="full").fit(scaler.transform(stacked(train))), []
    for run in runs:
        scores = pca.transform(z := scaler.transform(stacked(run)))
        terms = {
            "t2": scores**2 / pca.explained_variance_,
            "q": (z - pca.inverse_transform(scores)) ** 2,
        }
        found.append({k: np.r_[[np.nan] * (DELAYS - 1), v.sum(axis=1)] for k, v in terms.items()})
    return found


def plant(folder: Path) -> None:
    """The share of rows with an alarm, for each fault and before the faults."""
    train = np.loadtxt(folder / "d00.dat.gz").T[:, PLANT_COLUMNS]
    runs = [np.loadtxt(folder / f"d{k:02}_te.dat.gz")[:, PLANT_COLUMNS] for k in range(11)]
    default = SlowMonitor(TemporalQSFA(), false_alarms=FALSE_ALARMS).fit(train).calibrate(runs[0])
    large = SlowMonitor(TemporalQSFA(COMPONENTS, delays=DELAYS), false_alarms=FALSE_ALARMS)
    slow = large.fit(train).calibrate(runs[0]).statistics(runs[1:])
    alarms = {}
    for name, monitor in (("defaults", default), (f"{COMPONENTS} features", large)):
        for statistic, suffix in (("any", ""), ("t2", ", `t2` alone")):
            marks = monitor.set_params(statistic=statistic).predict(runs[1:])
            alarms[name + suffix] = [one == -1 for one in marks]
    textbook = chi2.ppf(1 - FALSE_ALARMS, COMPONENTS)
    alarms[f"{COMPONENTS} features, chi-square limit"] = [one["t2"] > textbook for one in slow]
    normal, *faulty = _dynamic_pca(train, runs)
    for key, name in (("t2", "dynamic PCA, T²"), ("q", "dynamic PCA, Q")):
        limit = np.nanquantile(normal[key], 1 - FALSE_ALARMS, method="weibull")
        alarms[name] = [one[key] > limit for one in faulty]
    parts = {f"fault {k + 1}": np.s_[k, FAULT_START:] for k in range(len(faulty))}
    parts |= {"all ten faults": np.s_[:, FAULT_START:], "before the faults": np.s_[:, :FAULT_START]}
    rows = [
        {"rows": name} | {k: f"{np.array(v)[part].mean():.1%}" for k, v in alarms.items()}
        for name, part in parts.items()
    ]
    record("time_series_plant", rows)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["shots"]:
            shots()
        case ["alanine" | "gates" | "plant" as table, folder]:
            {"alanine": alanine, "gates": gates, "plant": plant}[table](Path(folder))
        case _:
            sys.exit(__doc__)
