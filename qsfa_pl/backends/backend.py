"""One way to run circuits, whatever the device."""

import copy
import math
import os
import pkgutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice, starmap
from typing import Any

import numpy as np
import pennylane as qp

from qsfa_pl._progress import report
from qsfa_pl.backends import lookup, readout_correction
from qsfa_pl.backends.compile.gates import MATRICES
from qsfa_pl.backends.compile.program import Program, require_fit
from qsfa_pl.backends.errors import TaskError, one_line
from qsfa_pl.backends.log import Log, Measured, Usage
from qsfa_pl.backends.profiles import MITIGATIONS, Profile, StoredName
from qsfa_pl.backends.quote import Quote, Survival
from qsfa_pl.backends.tapes import BackendDevice, require_runnable, shots_each, shots_of, totals
from qsfa_pl.backends.vendor import Job, draw_seed, execute
from qsfa_pl.circuits.addressed import SPARSE_DEVICES
from qsfa_pl.circuits.fusion import fused_tape
from qsfa_pl.circuits.runner import Circuit, Runs, Smaller
from qsfa_pl.circuits.size import check_size
from qsfa_pl.linalg.threads import n_threads
from qsfa_pl.templates.base import quietly
from qsfa_pl.templates.plumbing.walk import QueryCounter

Shots = int | Sequence[int] | None
About = Sequence[Mapping[str, Any]] | None


class Backend:
    """Runs circuits on one device. Creating it contacts nothing.

    Parameters
    ----------
    device : str, path or PennyLane device
        A profile's name, a PennyLane device's name, a TOML profile, a device object, or the
        result of `with_profile`.
    seed : int, optional
        Fixes the shots, where the device allows it.
    max_cost : float or SharedBudget, optional
        US dollars that all calls together may spend. A paid device runs nothing without it.
    journal : path, optional
        Where a paid device's tasks are recorded. The default is in the user's state folder.
    fuse : bool
        Whether to fuse repeated blocks into matrices on simulators that accept them.
    signed : bool
        Whether readout correction gives unbiased values, of which some can be below 0, or else the
        nearest probabilities. Those lose the correction where outcomes outnumber shots.
    """

    def __init__(
        self,
        device: Any,
        *,
        seed: int | None = None,
        max_cost: Any = None,
        journal: str | os.PathLike[str] | None = None,
        fuse: bool = True,
        signed: bool = True,
    ) -> None:
        self._vendor, profile, self.device = lookup.resolve(device)
        self._profile = profile
        self._is_stored, self.signed = isinstance(device, StoredName), signed
        self._given = self.device is not None
        self.name = profile.name
        self.is_emulator = profile.device == "qsfa.emulator"
        self.paid = profile.paid
        self._activity = f"Circuits on {self.name}"
        self._seed = seed
        self._rng = None if seed is None else np.random.default_rng(seed)
        self._fuse = fuse and profile.matrices and not (self.paid or profile.is_noisy)
        self._addressed = profile.device in SPARSE_DEVICES
        self._billing: Any = None
        if self.paid:
            billing = pkgutil.resolve_name("qsfa_pl.cloud.billing:Billing")
            self._billing = billing(self._vendor.service, profile, self.device, max_cost, journal)
        self._log: Log | None = None
        self._opened_for: tuple[int, bool] | None = None
        self._corrects_readout = "readout" in profile.mitigation
        self._fused = False
        self._usage = Usage()
        self._queries = QueryCounter()

    @property
    def profile(self) -> Profile:
        """What is known of the device. A paid one's own figures outrank it after first contact."""
        return self._billing.profile if self.paid else self._profile

    @property
    def usage(self) -> Usage:
        """What has run so far, and how."""
        usage, profile = self._usage, self.profile
        if self.is_emulator:
            parts = ["emulator", *sorted(getattr(self.device, "polynomials_used", ()))]
        elif profile.kind == "hardware":
            parts = ["hardware"]
        elif profile.is_noisy:
            parts = ["noisy simulation of gates"]
        else:
            parts = ["gates", "repeated blocks fused"] if self._fused else ["gates"]
        parts += [MITIGATIONS[word] for word in profile.mitigation]
        if billing := self._billing:
            usage.tasks, usage.cost, remarks = billing.usage()
            parts += remarks
        usage.method = ", ".join(dict.fromkeys(parts))
        return usage

    def probs(
        self, circuits: Sequence[Circuit], shots: Shots, about: About = None
    ) -> list[np.ndarray]:
        """Outcome probabilities of each circuit, exact or as frequencies among its shots.

        `about` says what each circuit is for, in the log.
        """
        tapes = self._tapes(circuits, shots)
        self._check(tapes)
        return self._run(tapes, map(self._compile, tapes), about)

    def keep_log(self) -> Log:
        """A log to which every later circuit with shots is added. Without one, nothing is kept."""
        options = self.profile.options
        machine = str(options.get("device_arn") or options.get("backend") or self.profile.device)
        self._log = Log(self.name, self._seed, self._vendor.packages, machine, self.usage.method)
        return self._log

    @property
    def returns_state(self) -> bool:
        """Whether this is a free simulator of gates without noise, which can give `amplitudes`."""
        profile = self.profile
        is_mixed = profile.is_noisy or profile.density_matrix
        return profile.exact and not (self.is_emulator or self.paid or is_mixed)

    def amplitudes(self, circuit: Circuit, count: int) -> np.ndarray:
        """For each point of a batch, its first `count` outcomes' amplitudes, up to a global phase.

        The circuit must measure all of its wires.
        """
        tapes = self._tapes([circuit], None)
        (total, _, qubits), rows = totals(tapes), []
        program = self._checked(tapes[0])
        for states in self._vendor.states(self._job(program, None)):
            rows += list(program.arrange(states)[:, :count].copy())
            report(self._activity, len(rows), total)
        self._usage.circuits += total
        self._usage.qubits = max(self._usage.qubits, qubits)
        return np.array(rows)

    def require_time(self, circuits: Sequence[Circuit], shots: Shots, repeats: float) -> None:
        """Raise `TooLargeError` if a simulator cannot run the circuits `repeats` times over."""
        if not (self.is_emulator or self.paid):
            self._check(self._tapes(circuits, shots), repeats)

    def qnode(self, circuit: Circuit, shots: int | None) -> Any:
        """A QNode without arguments. It runs under this backend's limits, budget and journal."""
        [shots] = shots_each(shots, 1)
        device = self.open(0, exact=True) if self.is_emulator else self._front()
        return qp.QNode(circuit, device, shots=shots, diff_method=None)

    def quote(self, circuits: Sequence[Circuit], shots: Shots) -> Quote:
        """What `probs` would run and cost. This sends no task and needs no account.

        Prices and errors are the profile's, and the live ones once the device has been contacted.
        """
        from qsfa_pl.backends import counting

        tapes = self._tapes(circuits, shots)
        self._check(tapes)
        n_circuits, n_shots, qubits = self._totals(tapes)
        tasks, cost, fate = 0, 0.0, Survival(0)
        if tapes and self.paid:
            programs = list(map(self._compile, tapes))
            tasks, cost = self._billing.price(*self._calibrated(programs, shots_of(tapes)))
            fate = self._billing.assess(programs, shots_of(tapes))
        elif tapes and self.profile.is_noisy:
            fate = counting.worst(list(map(self._compile, tapes)), self._survival)
        elif tapes:
            fate = Survival(counting.cnots_of(counting.longest(tapes)))
        fidelity = math.exp(-fate.loss)
        return Quote(n_circuits, tasks, n_shots, cost, qubits, fate.two_qubit_gates, fidelity)

    def require_budget(
        self, quote: Callable[[], Quote], smaller: Smaller | None = None, shots: int | None = None
    ) -> None:
        """Refuse a paid job of several calls as a whole, if it is too dear or would be noise.

        `quote` is called again before the first task is sent, when the live prices and errors are
        known. ``smaller()`` gives settings to advise, each with a circuit that it would make.
        `shots` are those of one circuit in all calls together, if they come in stages.
        """
        if self.paid:
            self._require_chosen()
            self._billing.require_budget(quote, smaller, shots)

    def require_worst_case(
        self, plan: Sequence[Runs], remedy: str, rehearse: Callable[["Backend"], Any]
    ) -> None:
        """Like `require_budget`, for an algorithm that chooses its circuits as it goes.

        `rehearse` runs the algorithm on the emulator, to find the circuits that it will come to.
        """
        if self.paid:
            self._require_chosen()
            self._billing.require_worst_case(plan, remedy, rehearse, self._checked)

    def finish(self) -> None:
        """Declare the results delivered, so that a default journal does not replay them."""
        if self.paid:
            self._billing.retire_journal()

    def _front(self) -> BackendDevice:
        """A PennyLane device that compiles as this backend does, and runs the gates through it."""
        return BackendDevice(self.name, self._checked, self._run_gates)

    def _run_gates(self, tapes: Sequence[Any]) -> list[np.ndarray]:
        return self._run(tapes, [Program(tape, matrices=self._fuse) for tape in tapes])

    def _tapes(self, circuits: Sequence[Circuit], shots: Shots) -> list[Any]:
        device = self._front()
        return [
            qp.QNode(circuit, device, shots=count, diff_method=None).construct((), {})
            for circuit, count in zip(circuits, shots_each(shots, len(circuits)), strict=True)
        ]

    def _check(self, tapes: Sequence[Any], repeats: float = 1.0) -> None:
        """Refuse what this device cannot do, before anything is decomposed."""
        profile = self.profile
        require_runnable(tapes, profile, self.device.wires if self._given else None)
        if tapes and not self.is_emulator:
            check_size(
                tapes,
                device_name=self.name,
                seconds_per_gate=self._vendor.seconds_per_gate(profile),
                fused=self._fuse,
                addressed=self._addressed,
                density_matrix=profile.density_matrix,
                simulated=not self.paid,
                repeats=repeats,
            )

    def _compile(self, tape: Any) -> Program:
        if self._fuse:
            tape = fused_tape(tape, self._addressed)
        program = Program(tape, matrices=self._fuse)
        self._fused |= any(gate.name in MATRICES for gate in program.gates)
        return program

    def _checked(self, tape: Any) -> Program:
        """The compiled tape, unless it is refused before that."""
        self._check([tape])
        return self._compile(tape)

    def _run(
        self, tapes: Sequence[Any], programs: Iterable[Program], about: About = None
    ) -> list[np.ndarray]:
        if not tapes:
            return []
        n_circuits, n_shots, qubits = self._totals(tapes)
        shots = shots_of(tapes)
        if self._corrects_readout or self.paid:
            programs, shots = self._calibrated(list(programs), shots)
        if self.is_emulator:
            results = list(self._run_emulated(tapes, n_circuits))
        elif self.paid:
            self._require_chosen()
            opened = partial(self.open, max(p.n_wires for p in programs), exact=None in shots)
            results = self._billing.run(programs, shots, opened)
        else:
            results = list(self._run_programs(programs, shots, n_circuits))
        self._usage.circuits += n_circuits
        self._usage.shots += n_shots
        self._usage.qram_queries += sum(map(self._queries.of_tape, tapes))
        self._usage.qubits = max(self._usage.qubits, qubits)
        if (log := self._log) is not None:
            log.add(about or [{}] * len(tapes), shots, results, [] if self.is_emulator else tapes)
            log.method, log.cost = self.usage.method, self.usage.cost
            if self.paid:
                log.machine = self._billing.machine or log.machine
        probs = [result.frequencies for result in results]
        if not self._corrects_readout:
            return probs
        probs = list(map(readout_correction.corrected, probs[: len(tapes)], probs[len(tapes) :]))
        return probs if self.signed else list(map(readout_correction.nearest_distribution, probs))

    def _totals(self, tapes: Sequence[Any]) -> tuple[int, int, int]:
        """Circuits, shots and qubits, with the circuits that calibrate the readout."""
        n_circuits, n_shots, qubits = totals(tapes)
        for shots in shots_of(tapes) if self._corrects_readout else ():
            extra = 2 * readout_correction.repeats(shots or 1)
            n_circuits, n_shots = n_circuits + extra, n_shots + extra * (shots or 0)
        return n_circuits, n_shots, qubits

    def _calibrated(
        self, programs: list[Program], shots: list[Any]
    ) -> tuple[list[Program], list[Any]]:
        """The programs and their shots, followed by those of their readout calibrations."""
        if not self._corrects_readout:
            return programs, shots
        return [*programs, *map(readout_correction.calibration, programs, shots)], 2 * shots

    def _run_emulated(self, tapes: Sequence[Any], total: int) -> Iterator[Measured]:
        report(self._activity, done := 0, total)
        for tape in tapes:
            yield Measured(self._emulate(tape))
            report(self._activity, done := done + (tape.batch_size or 1), total)

    def _run_programs(
        self, programs: Iterable[Program], shots: Sequence[int | None], total: int
    ) -> Iterator[Measured]:
        """Run on a free simulator. `total` counts the circuits, for showing progress."""
        report(self._activity, done := 0, total)
        waiting = zip(programs, shots, strict=True)
        while some := list(islice(waiting, n_threads())):  # one program for each core
            jobs = list(starmap(self._job, some))
            chunks: list[list[np.ndarray]] = [[] for _ in jobs]
            for number, chunk in self._vendor.simulate_all(jobs, total, self._rng):
                chunks[number].append(chunk)
                report(self._activity, done := done + len(chunk), total)
            for (program, count), own in zip(some, chunks, strict=True):
                facts = self._facts(program) if count and self._log is not None else {}
                yield Measured(program.arrange(np.concatenate(own)), [facts])

    def _facts(self, program: Program) -> dict[str, Any]:
        """What the record says of a program on a free simulator. Fused gates are counted later."""
        if self.profile.is_noisy:
            gates, _, qubits = self._survival(program.calibrates or program)
            own_gates = 0 if program.calibrates else gates
            return {"two_qubit_gates": own_gates, "physical_qubits": qubits}
        is_lowered = not self._fuse or program.calibrates
        return {"two_qubit_gates": program.two_qubit_gates} if is_lowered else {}

    def _survival(self, program: Program) -> Survival:
        require_fit(program, self.profile)
        opened = partial(self.open, program.n_wires, exact=False)
        return self._vendor.survival(opened, self.profile, program)

    def _require_chosen(self) -> None:
        """Refuse a service that only a model file has named, as it would get the caller's rows."""
        if self._is_stored and not lookup.is_local(self.profile):
            raise ValueError(
                f"The model file names the device {self.name!r}, which may be a remote service. "
                "Only you can choose one: name it, or another, with set_params(device=...) or "
                "--device. For a new fit, do the same for sfa_device."
            )

    def open(self, n_wires: int, *, exact: bool) -> Any:
        """The device, for circuits of this width."""
        if self.is_emulator and self.device is None:
            options = {"seed": self._seed, "polynomials": "auto", **self.profile.options}
            self.device = qp.device("qsfa.emulator", **options)
        elif not (self._given or self.is_emulator) and self._opened_for != (n_wires, exact):
            self.device = self._create(n_wires, exact=exact)
            self._opened_for = n_wires, exact
        if exact and not self._vendor.is_exact(self.device):
            raise self.profile.cannot_be_exact()
        if self._rng is None and (seed := self._vendor.own_seed(self.device)) is not None:
            self._rng = np.random.default_rng(seed)
        return self.device

    def _create(self, n_wires: int, *, exact: bool) -> Any:
        """The profile's device. For a cloud device, this is the first contact."""
        profile = self.profile
        self._require_chosen()
        profile.require_installed()
        options = {"wires": n_wires, **profile.options, **(profile.exact_options if exact else {})}
        try:
            return self._vendor.open(profile.device, options)
        except ImportError:
            raise
        except Exception as error:
            remedy = f"It needs {profile.account}." if profile.account else "Check its options."
            raise TaskError(f"Cannot open {profile.name}: {one_line(error)}. {remedy}") from error

    def _emulate(self, tape: Any) -> np.ndarray:
        device = self.open(0, exact=True)
        if device.wires is not None and not device.wires.contains_wires(tape.wires):
            labels = dict(zip(sorted(tape.wires), device.wires, strict=False))
            with quietly():
                [tape], _ = qp.map_wires(tape, labels)
        if self._given and self._rng is not None:
            device = copy.copy(device)  # so that threads which share it need not take turns
            device._rng = np.random.default_rng(draw_seed(self._rng))
        return execute(device, [tape])[0]

    def _job(self, program: Program, shots: int | None) -> Job:
        profile = self.profile
        require_fit(program, profile)
        if profile.cnot_error or profile.calibration:
            from qsfa_pl.backends.compile.noise import with_noise

            program = with_noise(program, profile)
        return Job(self.open(program.n_wires, exact=shots is None), profile, program, shots)
