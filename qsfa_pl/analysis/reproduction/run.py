"""Run a plan, resuming where an earlier run stopped."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from qsfa_pl import __version__
from qsfa_pl._limits import require_memory
from qsfa_pl._progress import report, track
from qsfa_pl.analysis.reproduction import experiments, paper
from qsfa_pl.analysis.reproduction.experiments import Record
from qsfa_pl.analysis.reproduction.plan import Data, Plan
from qsfa_pl.analysis.reproduction.steps import Steps
from qsfa_pl.errors import DataError
from qsfa_pl.linalg.monomials import count_features

_BYTES_PER_ENTRY = 100  # of a d x d matrix: a dozen of them live at once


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
        report(
            "Experiment {} of {}: PCA {}, degree {}".format(number, len(jobs), *settings["size"])
        )
        compute = partial(getattr(experiments, name), data, seed=seed, **settings)
        found[name].append(steps.get({"experiment": name, **settings}, compute))
    by_degree = sorted(found["one_size"], key=lambda record: (record["degree"], record["d"]))
    return Results(
        data, plan, seed, steps, by_degree, found["against_rows"], found["against_epsilon"][0]
    )
