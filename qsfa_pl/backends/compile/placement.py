"""Place a circuit on a chip's qubits, and find where it can go wrong there.

A vendor that routes circuits in its cloud has a compiler of its own, so this is an estimate of what
will run. The circuit gets as many connected qubits as it has wires. Swaps bring the qubits of each
CNOT together, with a look at the CNOTs that follow, as in SABRE (arXiv:1809.02573).
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import combinations, count
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from qsfa_pl.backends.compile.gates import Gate
from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.profiles import Calibration, Profile, shipped_folder
from qsfa_pl.backends.quote import Survival
from qsfa_pl.errors import TooLargeError

# These keep a placement under a second, and its gates within a fifth or so of Qiskit's count.
_PATCHES, _PASSES, _TRIAL_CNOTS = 16, 4, 700
_LOOK_AHEAD = [0.8**step for step in range(12)]  # the weights of the coming CNOTs
# No machine gives a clean shot after so many CNOTs. The rest are taken to fare alike.
_MOST_CNOTS = 5000
_LEAST_ERROR = 1e-6  # so that on a chip without errors, fewer swaps are still better

Pairs = Sequence[tuple[int, ...]]


@dataclass(frozen=True)
class Chip:
    """A machine's coupled qubits and their error rates, each 1 minus an average fidelity.

    Attributes
    ----------
    qubits : tuple of (int, float, float)
        A qubit's number, the error of a gate on it, and the error of its readout.
    couplers : tuple of (int, int, float)
        Two qubits, and the error of a gate on them.
    """

    qubits: tuple[tuple[int, float, float], ...]
    couplers: tuple[tuple[int, int, float], ...]


def chip_of(calibration: Calibration, n_wires: int) -> Chip:
    """The chip for a circuit of this width. One that is too narrow lends only its median rates."""
    one, two, readout = calibration.one_qubit, calibration.two_qubit, calibration.readout
    if chip := calibration.chip:
        chip = _shipped(chip) if isinstance(chip, str) else chip
        qubits = tuple((q, one or gate, readout or read) for q, gate, read in chip.qubits)
        couplers = tuple((a, b, two or gate) for a, b, gate in chip.couplers)
        if n_wires <= len({qubit for coupler in couplers for qubit in coupler[:2]}):
            return Chip(qubits, couplers)
        one, readout = (median(row[column] for row in qubits) for column in (1, 2))
        two = median(error for *_, error in couplers)
    return Chip(
        tuple((qubit, one, readout) for qubit in range(n_wires)),
        tuple((a, b, two) for a, b in combinations(range(n_wires), 2)),
    )


@cache
def _shipped(name: str) -> Chip:
    table = json.loads((shipped_folder() / "chips" / f"{name}.json").read_bytes())
    return Chip(tuple(map(tuple, table["qubits"])), tuple(map(tuple, table["couplers"])))


class Fault(NamedTuple):
    """With this probability, a Pauli error on the wires. It stands for `gates` two-qubit gates."""

    wires: tuple[int, ...]
    probability: float
    gates: int = 0


class _Patch:
    """Some connected qubits of a chip. A *site* is a position in `qubits`."""

    def __init__(self, chip: Chip, qubits: Sequence[int]) -> None:
        rates = {qubit: errors for qubit, *errors in chip.qubits}
        site = {qubit: place for place, qubit in enumerate(qubits)}
        self.qubits = qubits
        self.one_qubit, self.readout = zip(*(rates[qubit] for qubit in qubits), strict=True)
        errors = np.zeros((len(qubits), len(qubits)))
        for a, b, error in chip.couplers:
            if a in site and b in site:
                errors[site[a], site[b]] = errors[site[b], site[a]] = max(error, _LEAST_ERROR)
        self.two_qubit = errors.tolist()
        self.neighbours = [np.flatnonzero(row).tolist() for row in errors]
        self.hops = shortest_path(errors, unweighted=True).tolist()
        self.distance = shortest_path(errors).tolist()

    def route(self, sites: list[int], pairs: Pairs) -> Iterator[tuple[int, int, int, bool]]:
        """Yield two wires, their two-qubit gates, and whether those swap them or make a CNOT.

        `sites` has each wire's site, and is changed by each swap.
        """
        last = [-1] * len(sites)  # the step of each wire's latest CNOT, unless a swap followed

        def gates(a: int, b: int) -> int:
            return 1 if last[a] == last[b] >= 0 else 3  # a CNOT and a swap are two gates together

        def cost(swap: tuple[int, int], coming: Pairs) -> float:
            (a, b), after = swap, sites.copy()
            after[a], after[b] = sites[b], sites[a]
            weighted = zip(_LOOK_AHEAD, coming, strict=False)
            later = sum(w * self.distance[after[c]][after[t]] for w, (c, t) in weighted)
            return float(gates(a, b) * self.two_qubit[sites[a]][sites[b]] + 3 * later)

        for step, pair in enumerate(pairs):
            while (apart := self.hops[sites[pair[0]]][sites[pair[1]]]) > 1:
                closer = [
                    (wire, sites.index(site))
                    for wire, other in (pair, pair[::-1])
                    for site in self.neighbours[sites[wire]]
                    if self.hops[site][sites[other]] < apart
                ]
                a, b = min(closer, key=lambda s: cost(s, pairs[step : step + len(_LOOK_AHEAD)]))
                yield a, b, gates(a, b), True
                sites[a], sites[b], last[a], last[b] = sites[b], sites[a], -1, -1
            yield pair[0], pair[1], 1, False
            last[pair[0]] = last[pair[1]] = step


class Placement:
    """A program on the machine that has this calibration."""

    def __init__(self, program: Program, calibration: Calibration) -> None:
        self._program, self._pulses = program, calibration.pulses
        self._pairs = [gate.wires for gate in program.gates if gate.name == "CNOT"]
        self._patch, self._start = _best_start(
            chip_of(calibration, program.n_wires),
            program.n_wires,
            tuple(self._pairs[:_TRIAL_CNOTS]),
            tuple(program.measured),
            calibration.pulses,
        )
        self._sites = list(self._start)

    def qubits(self, wires: Sequence[int]) -> list[int]:
        """The physical qubit of each wire, at the point that `steps` has reached."""
        return [self._patch.qubits[self._sites[wire]] for wire in wires]

    def readout_errors(self) -> list[float]:
        """The chance of misreading each wire, at the point that `steps` has reached."""
        return [self._patch.readout[site] for site in self._sites]

    def steps(self) -> Iterator[Gate | Fault]:
        """The program's own gates, and the faults of the machine's gates that stand for them.

        A swap leaves only its faults, because each wire keeps its label wherever it goes.
        """
        patch, wires = self._patch, range(self._program.n_wires)
        sites = self._sites = list(self._start)
        routed = patch.route(sites, self._pairs)
        # The machine's two-qubit gate is diagonal, so a CNOT turns its target by a Hadamard before
        # and after. Gates on one qubit merge between two-qubit gates, and those about Z are free.
        turned, rotated = [False for _ in wires], [False for _ in wires]

        def settle(wire: int, rotations: int = 0) -> Iterator[Fault]:
            if rotations := rotations or int(turned[wire] or rotated[wire]):
                error = patch.one_qubit[sites[wire]]
                yield Fault((wire,), _pauli_error(error, 2, rotations * self._pulses))
            turned[wire] = rotated[wire] = False

        for gate in self._program.gates:
            wire = gate.wires[-1]
            if gate.name == "CNOT":
                for a, b, gates, is_swap in routed:
                    turned[wire] ^= not is_swap
                    for each in (a, b):
                        yield from settle(each, gates if is_swap else 0)
                        rotated[each] = is_swap
                    error = patch.two_qubit[sites[a]][sites[b]]
                    yield Fault((a, b), _pauli_error(error, 4, gates), gates)
                    if not is_swap:
                        break
                turned[wire] = True
            elif gate.name == "Hadamard":
                turned[wire] ^= True
            else:
                rotated[wire] |= gate.name != ("RX" if turned[wire] else "RZ")
            yield gate
        for wire in self._program.measured:
            yield from settle(wire)

    def survival(self) -> Survival:
        """The two-qubit gates with the swaps, and the chance that nothing goes wrong."""
        gates, loss, cnots = 0, 0.0, count(1)
        for step in self.steps():
            if isinstance(step, Fault):
                gates, loss = gates + step.gates, loss - math.log1p(-step.probability)
            elif step.name == "CNOT" and next(cnots) == _MOST_CNOTS:
                break
        times, misread = max(1, len(self._pairs) / _MOST_CNOTS), self.readout_errors()
        loss = times * loss - sum(math.log1p(-misread[wire]) for wire in self._program.measured)
        return Survival(round(times * gates), loss, self.qubits(self._program.asked))


def survival_by_profile(program: Program, profile: Profile) -> Survival:
    """How a program fares at the error rates of a profile. Without any, the loss is not known."""
    if profile.calibration:
        return Placement(program, profile.calibration).survival()
    cnots = program.two_qubit_gates
    if profile.is_noisy and not profile.cnot_error:
        return Survival(cnots, math.nan)
    return Survival(cnots, -cnots * math.log1p(-profile.cnot_error))


def _pauli_error(error: float, dimension: int, gates: int) -> float:
    """The chance of a Pauli error in so many depolarising gates, each with this average error."""
    kept = max(1 - error * dimension / (dimension - 1), 0.0) ** gates
    return (1 - kept) * (1 - dimension**-2)


@lru_cache(maxsize=256)
def _best_start(
    chip: Chip, n_wires: int, pairs: Pairs, measured: tuple[int, ...], pulses: int
) -> tuple[_Patch, tuple[int, ...]]:
    """The patch, and each wire's first site on it, on which these CNOTs have the fewest errors."""
    trials = []
    for patch in _patches(chip, n_wires, len(pairs), len(measured)):
        sites = list(range(n_wires))
        for _ in range(_PASSES):
            start, errors = tuple(sites), 0.0
            for a, b, gates, _ in patch.route(sites, pairs):
                single = patch.one_qubit[sites[a]] + patch.one_qubit[sites[b]]
                errors += gates * (patch.two_qubit[sites[a]][sites[b]] + pulses * single)
            trials.append((errors + sum(patch.readout[sites[w]] for w in measured), patch, start))
            # The circuit run backwards ends where its first gates have their qubits together.
            for _ in patch.route(sites, pairs[::-1]):
                pass
    return min(trials, key=lambda trial: trial[0])[1:]


def _patches(chip: Chip, size: int, n_cnots: int, n_measured: int) -> list[_Patch]:
    """The best connected sets of qubits that grow from each qubit: clusters, and chains."""
    readout = {qubit: error * n_measured for qubit, _, error in chip.qubits}
    links: dict[int, dict[int, float]] = defaultdict(dict)
    for a, b, error in chip.couplers:
        links[a][b] = links[b][a] = error * n_cnots

    def cost(qubit: int, beside: Sequence[int]) -> float:
        """Its errors. Each further coupler to the qubits `beside` it spares swaps."""
        errors = [links[qubit][other] for other in beside if other in links[qubit]]
        return readout[qubit] + sum(errors) / max(len(errors), 1) ** 1.5

    best = []
    for reach in (size, 1):
        found: dict[frozenset[int], tuple[float, list[int]]] = {}
        for first in readout:
            qubits, total = [first], readout[first]
            while len(qubits) < size:
                ends = qubits[-reach:]
                if not (free := {q for end in ends for q in links[end]} - {*qubits}):
                    break
                extra, chosen = min((cost(qubit, ends), qubit) for qubit in free)
                qubits, total = [*qubits, chosen], total + extra
            else:
                found.setdefault(frozenset(qubits), (total, qubits))
        best += sorted(found.values())[: _PATCHES // 2]
    if not best:
        raise TooLargeError(f"The machine has no {size} qubits that are connected.")
    return [_Patch(chip, qubits) for _, qubits in best]
