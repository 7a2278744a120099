"""Run a plan, resuming where an earlier run stopped."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any

from qsfa_pl import __version__
from qsfa_pl._files import atomic_write
from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report, track
from qsfa_pl.analysis.reproduction import experiments, paper
from qsfa_pl.analysis.reproduction.plan import Data, Plan, Record
from qsfa_pl.errors import DataError
from qsfa_pl.linalg.monomials import count_features

FORMAT = 1
_BYTES_PER_ENTRY = 100  # of a d x d matrix: a dozen of them live at once


class Steps:
    """One JSON file for each experiment, named by a hash of all that its result depends on.

    Attributes
    ----------
    reused, computed : int
    seconds : float
        What the experiments took, whenever they ran.
    """

    def __init__(self, folder: Path, context: dict[str, Any]) -> None:
        self._folder, self._context = folder, context
        self.reused = self.computed = 0
        self.seconds = 0.0

    def get(self, settings: dict[str, Any], compute: Callable[[], Any]) -> Any:
        """The saved result for these `settings`, or else a new one, which is saved."""
        key = json.dumps({"format": FORMAT, **self._context, **settings}, sort_keys=True)
        path = self._folder / f"{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
        try:
            saved = json.loads(path.read_bytes())
            if saved["key"] == json.loads(key):
                result, seconds = saved["result"], float(saved["seconds"])
                self.reused, self.seconds = self.reused + 1, self.seconds + seconds
                return result
        except (OSError, ValueError, KeyError, TypeError):
            pass  # missing or damaged: the experiment can always be run again
        start, result = monotonic(), compute()
        seconds = monotonic() - start
        with atomic_write(path) as stream:
            saved = {"key": json.loads(key), "seconds": seconds, "result": result}
            stream.write(json.dumps(saved, indent=1).encode())
        self.computed, self.seconds = self.computed + 1, self.seconds + seconds
        return result


@dataclass(frozen=True)
class Results:
    """The records of all experiments."""

    data: Data
    plan: Plan
    seed: int
    steps: Steps
    sizes: list[Record]
    rows: list[Record]
    epsilons: list[Record]

    @property
    def table(self) -> list[Record]:
        """The sizes that are rows of the table."""
        return [r for r in self.sizes if (r["pca"], r["degree"]) in self.plan.table]

    def published(self, record: Record) -> dict[str, float]:
        """The paper's figures for the same size, if it has any for this data."""
        return paper.TABLE.get((record["pca"], record["degree"]), {}) if self.data.is_mnist else {}


def run(data: Data, plan: Plan, folder: Path, seed: int) -> Results:
    """Run whatever `folder` does not hold yet, the cheapest first."""
    sizes = sorted({*plan.table, *plan.others}, key=lambda size: count_features(*size))
    d, n_pca = count_features(*sizes[-1]), max(size[0] for size in sizes)
    remedy = "Use --quick, or a larger machine."
    require_memory(_BYTES_PER_ENTRY * d * d, f"The experiments with {d:,} features", remedy)
    total = len(data.y) + len(data.y_test)
    if n_pca > min(data.X.shape[1], len(data.y), total // plan.n_steps):
        raise ValueError(
            f"{len(data.y):,} images of {data.X.shape[1]} pixels are too few for experiments with "
            f"{n_pca} principal components. Give --data a set like MNIST."
        )
    try:
        (folder / "steps").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"Cannot write to {folder}: {error.strerror}. Change --output.") from error
    context = {"version": __version__, "data": data.fingerprint, "seed": seed}
    context |= {"eta": paper.ETA, "votes": paper.VOTES, "share": paper.SHARE}
    steps = Steps(folder / "steps", context | experiments.SETTINGS)

    counts = [total * (step + 1) // plan.n_steps for step in range(plan.n_steps)]
    jobs: list[tuple[str, dict[str, Any]]] = [
        ("against_epsilon", {"size": plan.growing[0], "epsilons": plan.epsilons}),
        *(("against_rows", {"size": size, "n": n}) for size in plan.growing for n in counts),
        *(("one_size", {"size": size, "shots": plan.shots}) for size in sizes),
    ]
    found: dict[str, list[Any]] = {name: [] for name, _ in jobs}
    for number, (name, settings) in enumerate(track(jobs, "Experiments", len(jobs)), 1):
        pca, degree = settings["size"]
        report(f"Experiment {number} of {len(jobs)}: PCA {pca}, degree {degree}")
        compute = partial(getattr(experiments, name), data, seed=seed, **settings)
        found[name].append(steps.get({"experiment": name, **settings}, compute))
    by_degree = sorted(found["one_size"], key=lambda record: (record["degree"], record["d"]))
    return Results(
        data, plan, seed, steps, by_degree, found["against_rows"], found["against_epsilon"][0]
    )
