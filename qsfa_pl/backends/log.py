"""What a backend has measured, kept so that a run can be cited."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import packages_distributions, version
from typing import Any, NamedTuple

import numpy as np

import qsfa_pl


class Batch(NamedTuple):
    """One circuit that ran for one or more points.

    `about` has a value, or one for each point, under each key. `frequencies` are as measured,
    before any correction. `places` has each point's ``tasks`` and ``physical_qubits``, where known.
    """

    about: Mapping[str, Any]
    shots: int
    frequencies: np.ndarray
    two_qubit_gates: int | None = None
    places: Sequence[Mapping[str, Any]] = ()

    def entries(self) -> Iterator[dict[str, Any]]:
        """The record's entry for each point."""
        table = np.atleast_2d(self.frequencies)
        width = table.shape[1].bit_length() - 1
        about = {k: np.broadcast_to(v, len(table)).tolist() for k, v in self.about.items()}
        for point, row in enumerate(table):
            counts = np.rint(row * self.shots).astype(int)
            yield {
                **{key: values[point] for key, values in about.items()},
                "shots": self.shots,
                "counts": {f"{k:0{width}b}": int(counts[k]) for k in np.flatnonzero(counts)},
                "two_qubit_gates": self.two_qubit_gates,
                "tasks": [],
                "physical_qubits": None,
                **(self.places[point] if self.places else {}),
            }


@dataclass
class Log:
    """The circuits that a backend has run with shots. It holds no device and no credential.

    `packages` are the vendor's, by the names under which they are imported.
    """

    device: str
    seed: int | None
    packages: Sequence[str]
    machine: str = ""
    method: str = ""
    cost: float = 0.0
    date: datetime = field(default_factory=lambda: datetime.now(UTC))
    batches: list[Batch] = field(default_factory=list)

    def record(self) -> dict[str, Any]:
        """All of it, as a dictionary that ``json.dumps`` takes."""
        providers = packages_distributions()
        names = [name for package in self.packages for name in providers.get(package, ())]
        versions = {name: version(name) for name in ("pennylane", *sorted(names))}
        return {
            "device": self.device,
            "machine": self.machine,
            "method": self.method,
            "seed": self.seed,
            "date": self.date.isoformat(timespec="seconds"),
            "versions": {"qsfa-pl": qsfa_pl.__version__, **versions},
            "cost": self.cost,
            "circuits": [entry for batch in self.batches for entry in batch.entries()],
        }
