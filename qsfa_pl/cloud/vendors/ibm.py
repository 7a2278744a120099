"""Jobs in IBM's service: their price and time limit, and how they are sent, found and billed."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.errors import TaskError, one_line
from qsfa_pl.backends.profiles import MITIGATIONS, Profile
from qsfa_pl.backends.quote import Survival
from qsfa_pl.backends.tasks import Task, executed
from qsfa_pl.backends.vendors import ibm
from qsfa_pl.cloud.journal import Entry
from qsfa_pl.cloud.service import LostError, Outcome, Service
from qsfa_pl.errors import TooLargeError

# From IBM's guides to workload usage and to the maximum execution time.
_SECONDS_A_JOB = 2
_LONGEST_JOB_SECONDS = 3 * 3600
# IBM's formula is rough, and a job that is stopped is paid for in vain. So where the budget has
# room, a job may take twice its estimate and this many seconds more.
SPARE_SECONDS = 10
_SLOWEST_GATE_SECONDS = 3e-6  # a CNOT after a swap is four two-qubit gates, of up to 0.75 us each
_USAGE_POLLS = 30  # a second apart, as usage is settled some time after a job has ended
# The group of the Sampler's options for each kind of mitigation, and its switches.
SAMPLER_OPTIONS = {
    "twirling": ("twirling", ("enable_gates", "enable_measure")),
    "decoupling": ("dynamical_decoupling", ("enable",)),
}


class QiskitService(Service):
    """A Qiskit backend of any provider. Its `device` is a `Machine`."""

    any_machine = "ibm.hardware"

    @classmethod
    def connect(cls, profile: Profile, device: Any, past: Sequence[Entry]) -> Service:
        from qiskit_ibm_runtime import IBMBackend

        machine = ibm.Machine.of(device)
        if isinstance(machine.backend, IBMBackend):
            ibm.require_current_client()
            return RuntimeService(profile, machine, past)
        return cls(profile, machine)

    @staticmethod
    def own_mitigation(profile: Profile, device: Any) -> list[str]:
        own = profile.options if device is None else ibm.Machine.of(device).options
        options = ibm.flat_options(own)
        return [
            MITIGATIONS[word]
            for word, (group, switches) in SAMPLER_OPTIONS.items()
            if any(map(options.get(group, {}).get, switches))
        ]

    @staticmethod
    def with_room(cost: float, profile: Profile) -> float:
        minute = profile.price.minute
        return 2 * cost + SPARE_SECONDS / 60 * minute if minute else cost

    @property
    def machine(self) -> ibm.Machine:
        """Where the job's tasks run."""
        return ibm.Machine.of(self.device)

    def run(self, task: Task) -> list[Any]:
        return self.machine.sample(task)

    def qubits(self, task: Task) -> list[list[int]]:
        return self.machine.qubits(task)

    def survival(self, program: Program) -> Survival:
        return self.machine.survival(program)


class RuntimeService(QiskitService):
    """Submits and collects IBM's Sampler jobs. A job has its token as a tag, to be found again."""

    blocks = False

    def __init__(self, profile: Profile, machine: ibm.Machine, past: Sequence[Entry]) -> None:
        super().__init__(profile, machine)
        self._past, self._account = past, machine.backend.service
        self._lengths: dict[Program, float] = {}

    @cached_property
    def machine(self) -> ibm.Machine:
        """Where the job began, even if another machine or instance would be chosen today."""
        opened: ibm.Machine = self.device
        place = next(filter(None, map(self._place_of, self._past)), None)
        if place is None or place == _place(opened.backend):
            return opened
        try:
            backend = self._account.backend(place["machine"], instance=place["instance"])
        except Exception as error:
            raise self._cannot_reach(place, error) from error
        return replace(opened, backend=backend)

    def place(self) -> dict[str, str]:
        return _place(self.machine.backend)

    def require_place(self, entry: Entry) -> None:
        """Any instance of the account will do, because `_tagged` goes to the one with the job."""

    def price(self, task: Task) -> float:
        if not self.profile.price.minute:
            return super().price(task)
        return self._dollars(self._seconds(task))

    def ceiling(self, gates: int, shots: int) -> float:
        if not self.profile.price.minute:
            return super().ceiling(gates, shots)
        seconds = _SECONDS_A_JOB + shots * (self._delay + gates * _SLOWEST_GATE_SECONDS)
        return self._dollars(min(math.ceil(seconds), _LONGEST_JOB_SECONDS))

    def cap(self, task: Task, allowance: float) -> float:
        if not self.profile.price.minute:
            return self.price(task)
        roomy = 2 * self._seconds(task) + SPARE_SECONDS
        wanted = min(self.machine.options.get("max_execution_time") or roomy, _LONGEST_JOB_SECONDS)
        return self._dollars(self._whole_seconds(min(self._dollars(wanted), allowance)))

    def submit(self, entry: Entry, task: Task) -> str:
        from qiskit_ibm_runtime import SamplerV2

        machine = self.machine
        tags = machine.options.get("environment", {}).get("job_tags") or []
        sampler = SamplerV2(mode=machine.backend)
        for word in SAMPLER_OPTIONS.keys() & self.profile.mitigation:
            group, switches = SAMPLER_OPTIONS[word]
            sampler.options.update(**{group: {switches[0]: True}})
        sampler.options.update(**machine.options)
        sampler.options.update(environment={"job_tags": [*tags, entry.token]})
        if self.profile.price.minute:
            sampler.options.max_execution_time = self._whole_seconds(entry.cost)
        task_id = str(sampler.run(machine.pubs(task), shots=task[0].shots).job_id())
        _cancel([job for job in self._tagged(entry) if job.job_id() != task_id])
        return task_id

    def find(self, entry: Entry) -> str | None:
        jobs = self._tagged(entry)
        jobs.sort(key=lambda job: job.cancelled())
        _cancel(jobs[1:])
        return str(jobs[0].job_id()) if jobs else None

    def collect(self, entry: Entry) -> Outcome:
        from qiskit_ibm_runtime.exceptions import RuntimeJobMaxTimeoutError, RuntimeJobNotFound

        # Searching also makes the job's instance the active one.
        twins = [job for job in self._tagged(entry) if job.job_id() != entry.task_id]
        _cancel(twins)
        try:
            job = self._account.job(entry.task_id)
        except RuntimeJobNotFound as error:
            raise LostError("IBM no longer has it") from error
        try:
            result = job.result()
        except RuntimeJobMaxTimeoutError:
            reason = (
                "IBM stopped it at its time limit. A larger max_cost allows up to twice the "
                "estimate, and the device's option max_execution_time more than that"
            )
        except Exception:
            if not (job.errored() or job.cancelled()):
                raise
            reason = job.error_message() or "it was cancelled"
        else:
            if result is None:
                raise LostError("IBM no longer has its result")
            cost = (self._bill(job) or entry.cost) + self._bills(twins, entry)
            return Outcome(ibm.frequencies(result), cost=cost)
        return Outcome([None] * len(entry.circuits), reason, self._bills([job, *twins], entry))

    def _tagged(self, entry: Entry) -> list[Any]:
        """The jobs with the entry's token. Version 1 did not record which instance has them."""
        account, place = self._account, entry.place
        instances = [each["crn"] for each in account.instances()]
        if place and place["instance"] not in instances:
            raise self._cannot_reach(place, ValueError("this account has no such instance"))
        for instance in [place["instance"]] if place else instances:
            if jobs := account.jobs(instance=instance, job_tags=[entry.token]):
                return list(jobs)
        return []

    def _place_of(self, entry: Entry) -> dict[str, str] | None:
        return entry.place or next((_place(job.backend()) for job in self._tagged(entry)), None)

    def _cannot_reach(self, place: dict[str, str], error: Exception) -> TaskError:
        return TaskError(
            f"This job began on {place['machine']} in {place['instance']}, and {one_line(error)}. "
            "Use the same account, or choose another journal and pay for the job again."
        )

    @property
    def _delay(self) -> float:
        chosen = ibm.own_delay(self.machine.options)
        return float(self.machine.backend.default_rep_delay if chosen is None else chosen)

    def _seconds(self, task: Task) -> int:
        """IBM's estimate: a fixed time, and for each shot the delay and the circuit's length."""
        machine, delay = self.machine, self._delay
        for program in {piece.program for piece in task} - self._lengths.keys():
            circuit = machine.transpile(program)
            self._lengths[program] = circuit.estimate_duration(machine.backend.target)
        each_shot = sum(delay + self._lengths[piece.program] for piece in task)
        busy = executed(task[0].shots, self.profile) * each_shot
        if (seconds := math.ceil(_SECONDS_A_JOB + busy)) > _LONGEST_JOB_SECONDS:
            raise TooLargeError(
                f"A job would take {seconds:,} s on {machine.backend.name}, and IBM allows "
                f"{_LONGEST_JOB_SECONDS:,}. Lower shots_per_task under [limits] in a profile."
            )
        return seconds

    def _bills(self, jobs: Sequence[Any], entry: Entry) -> float:
        """What the jobs cost together. One whose usage is not known counts at its time limit."""
        return sum(entry.cost if bill is None else bill for bill in map(self._bill, jobs))

    def _bill(self, job: Any) -> float | None:
        for _ in range(_USAGE_POLLS):
            try:
                usage = job.metrics().get("usage") or {}
            except Exception:  # a paid result must not wait for its bill
                return None
            if usage.get("status") != "pending":
                seconds = usage.get("qpu_charge_time_seconds")
                if seconds is None or not self.profile.price.minute:
                    return None
                return self._dollars(seconds)
            time.sleep(1)
        return None

    def _dollars(self, seconds: float) -> float:
        return seconds / 60 * self.profile.price.minute

    def _whole_seconds(self, dollars: float) -> int:
        return math.floor(round(dollars / self.profile.price.minute * 60, 6))


def _place(backend: Any) -> dict[str, str]:
    return {"machine": backend.name, "instance": backend._instance}


def _cancel(twins: Sequence[Any]) -> None:
    """IBM's client posts a job again after a server's error, which can create it twice."""
    from qiskit_ibm_runtime.exceptions import RuntimeInvalidStateError

    for job in twins:
        with suppress(RuntimeInvalidStateError):  # it has ended
            job.cancel()
