"""What a backend has run: its totals, and the counts with which a run can be cited."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from importlib.metadata import packages_distributions, version
from itertools import cycle
from typing import Any

import numpy as np

import qsfa_pl


@dataclass
class Usage:
    """What has run so far. `tasks` and `cost` (US dollars) include a resumed job's past."""

    circuits: int = 0
    shots: int = 0
    tasks: int = 0
    cost: float = 0.0
    qubits: int = 0
    method: str = ""
    qram_queries: int = 0


@dataclass
class Measured:
    """A circuit's frequencies at one or more points, before any correction, and how it ran.

    `facts` are entries for the record: one set for each point, or one for all. `about` has a value,
    or one for each point, under each key. `tape` is kept only if its gates ran fused, so that they
    are counted when the record is asked for.
    """

    frequencies: np.ndarray
    facts: Sequence[Mapping[str, Any]] = ({},)
    about: Mapping[str, Any] = field(default_factory=dict)
    shots: int = 0
    tape: Any = None

    def __getstate__(self) -> dict[str, Any]:
        self._count()
        return vars(self)

    def entries(self) -> Iterator[dict[str, Any]]:
        """The record's entry for each point."""
        self._count()
        table = np.atleast_2d(self.frequencies)
        width = table.shape[1].bit_length() - 1
        about = {k: np.broadcast_to(v, len(table)).tolist() for k, v in self.about.items()}
        for point, (row, facts) in enumerate(zip(table, cycle(self.facts))):
            counts = np.rint(row * self.shots).astype(int)
            yield {
                **{key: values[point] for key, values in about.items()},
                "shots": self.shots,
                "counts": {f"{k:0{width}b}": int(counts[k]) for k in np.flatnonzero(counts)},
                "two_qubit_gates": None,
                "tasks": [],
                "physical_qubits": None,
                **facts,
            }

    def _count(self) -> None:
        from qsfa_pl.backends.counting import cnots_of

        if self.tape is not None:
            self.facts, self.tape = [{"two_qubit_gates": cnots_of(self.tape)}], None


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
    batches: list[Measured] = field(default_factory=list)

    def add(
        self,
        about: Sequence[Mapping[str, Any]],
        shots: Sequence[int | None],
        results: Sequence[Measured],
        tapes: Sequence[Any],
    ) -> None:
        """Keep the results that have shots. Any beyond `about` are readout calibrations.

        `tapes` are the circuits, if they ran as gates.
        """
        for number, (count, result) in enumerate(zip(shots, results, strict=True)):
            if count:
                label = about[number] if number < len(about) else {"readout_calibration": True}
                uncounted = tapes[number] if tapes and not result.facts[0] else None
                self.batches.append(replace(result, about=label, shots=count, tape=uncounted))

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
