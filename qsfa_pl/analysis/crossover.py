"""When would our circuit be faster than a classical computer? An answer from sizes alone.

Our side is the direct circuit on the training rows, the cheapest of our circuits that does the
whole training. docs/algorithms/crossover.md derives each formula.
"""

from dataclasses import dataclass, replace
from math import ceil, expm1, inf, log, sqrt
from numbers import Integral, Real
from typing import Any

import numpy as np

from qsfa_pl.analysis.cost.physical import SurfaceCode
from qsfa_pl.analysis.cost.text import number_text, table
from qsfa_pl.analysis.plots import new_axes
from qsfa_pl.qram.rounding import finer

OURS = ("free QRAM", "QRAM of gates")
RIVALS = ("exact solve", "iterative solve", "dequantized")

# The filter damps singular values below about 4 / depth of the Frobenius norm.
_DEPTH_A_CONDITION = 4
# A point takes this times depth**2 / sqrt(classes) queries. It is measured on MNIST with the preset
# small, and benchmarks/resources.py compares it with other data.
_QUERY_FACTOR = 4.6
_ANGLE_BITS = 5  # These keep the accuracy on MNIST.
_FILLING = 2  # Operations for each stored number: at least a square and a sum, for its KP-tree.
_ERROR = 0.1  # The relative error allowed to a classical solution, about that of five-bit angles.
_LARGEST = 10**15  # Of any size. No machine stores more rows, and every count still fits a float.
_ROWS = np.geomspace(100, _LARGEST, 261)  # twenty to a decade
_CLEARLY = 1.1  # Where filling the memory takes nearly all the time, a smaller lead means nothing.
# The law for the queries was measured up to these sizes, by benchmarks/resources.py.
_MEASURED_ROWS, _MEASURED_FEATURES, _MEASURED_DEPTH = 60_000, 496, 201
# The logical qubits and Toffoli gates of the shot from which a Toffoli gate's time is taken.
_TYPICAL_SHOT = 1000, 10**6
_BASIS = {
    "free QRAM": "queries from a measured law; each takes the time of one Toffoli gate",
    "QRAM of gates": "the same queries, by table lookup on any number of qubits",
    "exact solve": "operations by formula",
    "iterative solve": "operations by formula",
    "dequantized": "operations by our own optimistic formula for sampling rows",
}


@dataclass(frozen=True)
class Task:
    """A least-squares classifier's task, by its sizes alone.

    `rank` singular values matter. They are spread evenly, on a logarithmic scale, over a factor of
    `condition`.
    """

    n_rows: float
    n_features: int
    n_classes: int
    condition: float
    n_points: int
    rank: int

    @property
    def frobenius_condition(self) -> float:
        """The Frobenius norm over the smallest singular value that matters."""
        rank = min(self.rank, self.n_rows)
        if rank == 1 or self.condition == 1:
            return self.condition * sqrt(rank)
        step = 2 * log(self.condition) / (rank - 1)
        return self.condition * sqrt(expm1(-rank * step) / expm1(-step))

    @property
    def depth(self) -> int:
        """The degree of the direct circuit's polynomial."""
        return ceil(_DEPTH_A_CONDITION * self.frobenius_condition) | 1

    @property
    def queries(self) -> float:
        """For one point, over all its shots."""
        return queries_a_point(self.depth, self.n_classes)

    def seconds(self, toffoli_time: float, classical_rate: float) -> dict[str, float]:
        """The time of each of `OURS` and `RIVALS`. The data starts in ordinary memory."""
        n, d, points = self.n_rows, self.n_features, self.n_points
        filling = _FILLING * (n + points) * d / classical_rate
        # Sampling rows by their squared norms keeps the Gram matrix to the allowed error.
        sample = min(n, (self.frobenius_condition / _ERROR) ** 2)
        on_sample = _FILLING * n * d + min(self._exact(sample), self._iterative(sample))
        training = self._exact(n), self._iterative(n), on_sample
        classical = [(work + points * d * self.n_classes) / classical_rate for work in training]
        per_query = 1, encoding_toffolis(n, d) / 2
        ours = [filling + points * self.queries * steps * toffoli_time for steps in per_query]
        return dict(zip(OURS + RIVALS, ours + classical, strict=True))

    def _exact(self, n_rows: float) -> float:
        """Form and factorise the smaller of the two Gram matrices."""
        small, large = sorted([n_rows, self.n_features])
        return large * small**2 + small**3

    def _iterative(self, n_rows: float) -> float:
        """Conjugate gradients on the normal equations, for each class or, if fewer, each point."""
        steps = min(ceil(self.condition * log(2 / _ERROR) / 2), n_rows, self.n_features)
        return steps * 2 * n_rows * self.n_features * min(self.n_classes, self.n_points)


def queries_a_point(depth: int, n_classes: int) -> float:
    """Both the circuit and its amplification grow with the depth. More classes succeed sooner."""
    return _QUERY_FACTOR * depth**2 / sqrt(n_classes)


def encoding_toffolis(n_rows: float, n_features: float) -> float:
    """One encoding by table lookup at the best width, to about 20%.

    A lookup of ``N`` angles of ``b`` bits, ``k`` at a time, costs ``N / k + k b``. That is least at
    ``2 sqrt(N b)``. The factor here is fitted to the counts of `tables.plan`.
    """
    rows, norms = n_rows * n_features * _ANGLE_BITS, n_rows * finer(_ANGLE_BITS)
    return 2.2 * (sqrt(rows) + sqrt(norms))


@dataclass(frozen=True)
class Comparison:
    """The result of `compare_with_classical`. Print it for a table. No time in it is measured.

    Attributes
    ----------
    task : Task
        The sizes that were given.
    depth : int
    queries_per_row : float
        The degree of the circuit's polynomial, and its QRAM queries for one point.
    extrapolated : bool
        Whether the task is larger than those on which the emulator measured such queries.
    toffoli_time, classical_rate : float
        The assumed seconds of a Toffoli gate, and multiply-adds a second.
    seconds : dict
        For each method, the time to train and to classify all points, filling the QRAM included.
    basis : dict
        For each method, where its time comes from.
    crossovers : dict
        For each of our two forms, and each rival or ``"all"``: the fewest rows with which that form
        is at least 10% faster, the other sizes being equal. None if there are none up to 1e15.
    best_speed_ups : dict
        For each of our forms, the most by which it beats the fastest rival at any number of rows.
    """

    task: Task
    depth: int
    queries_per_row: float
    extrapolated: bool
    toffoli_time: float
    classical_rate: float
    seconds: dict[str, float]
    basis: dict[str, str]
    crossovers: dict[str, dict[str, float | None]]
    best_speed_ups: dict[str, float]

    def __str__(self) -> str:
        task, source = self.task, "extrapolated" if self.extrapolated else "within measured sizes"
        times = table([("", "seconds"), *self.seconds.items()], 18, 10)
        notes = ["", *self.basis.values()]
        rows: list[tuple[Any, ...]] = [("Rows from which we are faster", *OURS)]
        for rival in (*RIVALS, "all"):
            found = (self.crossovers[form][rival] for form in OURS)
            rows.append((f"  than {rival}", *(n or "never" for n in found)))
        verdicts = [
            f"With a {form}, there is no crossover at any number of rows."
            if (first := self.crossovers[form]["all"]) is None
            else f"With a {form}, the circuit first beats all three at {number_text(first)} rows, "
            f"and is at best {number_text(self.best_speed_ups[form])} times as fast."
            for form in OURS
        ]
        return "\n".join(
            [
                f"{_sizes(task)}, {number_text(task.n_rows)} rows",
                f"The direct circuit has depth {self.depth:,}, and makes "
                f"{number_text(self.queries_per_row)} queries a point ({source}).",
                "",
                *(f"{time}  {note}".rstrip() for time, note in zip(times, notes, strict=True)),
                "",
                *table(rows, 30, 12, 16),
                "",
                *verdicts,
                f"No time is measured. They assume {self.toffoli_time:.2g} s a Toffoli gate and "
                f"{number_text(self.classical_rate)} multiply-adds a second.",
                "Filling the QRAM is counted. The Clifford gates' time is not, which favours us.",
            ]
        )

    def plot(self, ax: Any = None) -> Any:
        """Draw each method's time against the number of rows, and return the axes."""
        ax = ax or new_axes((7.5, 4.8))
        curves = _curves(self.task, self.toffoli_time, self.classical_rate)
        is_measured = np.array([_is_measured(replace(self.task, n_rows=n)) for n in _ROWS])
        for place, (name, seconds) in enumerate(curves.items()):
            style = {"color": f"C{place}", "linewidth": 2.5 if name in OURS else 1.8}
            if name in OURS:
                ax.plot(_ROWS, seconds, "--", label=f"{name} (extrapolated)", **style)
                ax.plot(_ROWS[is_measured], seconds[is_measured], **style)
            else:
                ax.plot(_ROWS, seconds, ":", label=f"{name} (formula)", **style)
        if is_measured.any():
            ax.plot([], [], color="0.3", linewidth=2.5, label="sizes with measured queries")
        ax.axvline(self.task.n_rows, color="0.7", linewidth=1, label="the rows given", zorder=0)
        ax.set(xscale="log", yscale="log", xlabel="Training rows")
        ax.set_ylabel("Estimated seconds to train and classify")
        ax.set_title(_sizes(self.task), fontsize="medium")
        ax.legend(fontsize="small")
        return ax


def compare_with_classical(
    n_rows: float,
    n_features: float,
    n_classes: int = 2,
    condition: float = 10.0,
    n_points: int = 1,
    *,
    rank: float | None = None,
    error_rate: float = 1e-3,
    cycle_time: float = 1e-6,
    classical_rate: float = 1e11,
) -> Comparison:
    """Estimate, without data, whether a fault-tolerant computer would classify faster.

    Our side is the direct circuit on the training rows, with a QRAM that answers in one step and
    with one made of gates. The rivals solve the same least squares exactly, by conjugate gradients,
    and on a sample of the rows, as the dequantized SFA of Chen et al. (arXiv:2012.00824) does.

    Parameters
    ----------
    n_rows, n_features, n_classes : int
        Of the training set, after any expansion.
    condition : float
        The largest singular value of the data over the smallest that matters.
    n_points : int
        The points to classify. The circuit keeps no model, so it pays in full for each.
    rank : int, optional
        How many singular values matter. Default: all.
    error_rate, cycle_time : float
        Of the surface code, as in `estimate_resources`.
    classical_rate : float
        The multiply-adds of the classical computer in a second. The default is a few CPU cores.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> result = compare_with_classical(60_000, 496, 10, condition=3, n_points=10_000)
    >>> min(result.seconds, key=result.seconds.get), result.crossovers["free QRAM"]["all"]
    ('iterative solve', None)
    """
    rank = n_features if rank is None else rank
    for name, value, least in (
        ("rows", n_rows, 2),
        ("features", n_features, 1),
        ("classes", n_classes, 2),
        ("points", n_points, 1),
    ):
        if not _is_whole(value) or not least <= int(value) <= _LARGEST:
            raise ValueError(f"The {name} must be an integer from {least} to 1e15, not {value!r}.")
    if not _is_whole(rank) or not 1 <= int(rank) <= int(n_features):
        raise ValueError(f"The rank must be an integer from 1 to the features, not {rank!r}.")
    if not 1 <= condition <= _LARGEST:
        raise ValueError(f"The condition number must be from 1 to 1e15, not {condition}.")
    if not 0 < classical_rate < inf:
        raise ValueError(f"The classical rate must be positive, not {classical_rate}.")
    task = Task(
        int(n_rows), int(n_features), int(n_classes), float(condition), int(n_points), int(rank)
    )
    toffoli_time = SurfaceCode(error_rate, cycle_time).toffoli_time(*_TYPICAL_SHOT)
    curves = _curves(task, toffoli_time, classical_rate)
    rivals = {name: curves[name] for name in RIVALS}
    rivals["all"] = np.min(list(rivals.values()), axis=0)
    crossovers = {
        form: {
            name: next(map(float, _ROWS[_CLEARLY * curves[form] <= seconds].round()), None)
            for name, seconds in rivals.items()
        }
        for form in OURS
    }
    return Comparison(
        task=task,
        depth=task.depth,
        queries_per_row=task.queries,
        extrapolated=not _is_measured(task),
        toffoli_time=toffoli_time,
        classical_rate=classical_rate,
        seconds=task.seconds(toffoli_time, classical_rate),
        basis=dict(_BASIS),
        crossovers=crossovers,
        best_speed_ups={form: float((rivals["all"] / curves[form]).max()) for form in OURS},
    )


def _is_whole(value: object) -> bool:
    """Floats such as 1e9 count, since that is how large sizes are written."""
    return isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())


def _curves(task: Task, toffoli_time: float, rate: float) -> dict[str, np.ndarray]:
    times = [replace(task, n_rows=n).seconds(toffoli_time, rate) for n in _ROWS.tolist()]
    return {name: np.array([each[name] for each in times]) for name in OURS + RIVALS}


def _is_measured(task: Task) -> bool:
    is_small = task.n_rows <= _MEASURED_ROWS and task.n_features <= _MEASURED_FEATURES
    return bool(is_small and task.depth <= _MEASURED_DEPTH)


def _sizes(task: Task) -> str:
    return (
        f"{task.n_features:,} features of rank {task.rank:,}, {task.n_classes:,} classes, "
        f"condition number {task.condition:g}, {task.n_points:,} point(s)"
    )
