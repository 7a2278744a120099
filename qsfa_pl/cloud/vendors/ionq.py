"""Jobs on IonQ's own cloud, through an ``ionq.qpu`` device and version 0.4 of IonQ's API.

The plugin's ``execute`` keeps job ids to itself, and sends a job again if the reply is lost. So the
plugin builds the request here, and its client sends it exactly once.
"""

import hashlib
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from typing import Any
from urllib.parse import urljoin

from qsfa_pl.backends.errors import TaskError, one_line
from qsfa_pl.backends.profiles import Calibration, Profile
from qsfa_pl.backends.tasks import Task
from qsfa_pl.backends.vendor import Vendor, unwrap
from qsfa_pl.cloud.journal import Entry
from qsfa_pl.cloud.service import LostError, Outcome, RefusedError, Service, count_gates, marginal
from qsfa_pl.templates.base import quietly

_POLL_SECONDS = 1.0
_LEAST_WITH_DEBIASING = 168.20  # dollars a job on Forte, as Azure lists it
_LEAST_SHOTS_WITH_DEBIASING = 500
_FINAL_STATES = ("completed", "failed", "canceled")
_FORMATS = ("ionq.result.probabilities.json.v2", "ionq.result.probabilities.json.v1")


class Ionq(Vendor):
    """The devices of pennylane-ionq. Its simulator is free, and runs like any other."""

    packages = ("pennylane_ionq",)
    service = "vendors.ionq:IonqService"

    def base_profile(self, name: str, options: dict[str, Any]) -> Profile:
        profile = super().base_profile(name, options)
        if profile.paid and _debiases(options.get("error_mitigation")):
            price = replace(profile.price, least=_LEAST_WITH_DEBIASING)
            limits = replace(profile.limits, min_shots=_LEAST_SHOTS_WITH_DEBIASING)
            return replace(profile, price=price, limits=limits)
        return profile

    def describe(self, device: Any, name: str) -> Profile:
        if not device.target.startswith("qpu"):
            return self.base_profile(name, {})
        profile = self.base_profile("ionq.qpu", {"error_mitigation": device.error_mitigation})
        return replace(profile, options={"backend": device.target.removeprefix("qpu.")})

    def on_machine(self, profile: Profile, machine: str) -> Profile:
        return replace(profile, options={**profile.options, "backend": machine})


def _debiases(error_mitigation: Any) -> bool:
    """Only where it is asked for. Left to itself, IonQ debiases from 500 shots, at a price."""
    return isinstance(error_mitigation, dict) and bool(error_mitigation.get("debiasing"))


class IonqService(Service):
    """Submits and collects jobs of one circuit. A job carries its token, to be found again."""

    blocks = False

    def __init__(self, profile: Profile, device: Any) -> None:
        super().__init__(profile, device)
        if device.dry_run or device.gateset != "qis" or profile.limits.circuits_per_task != 1:
            raise ValueError(
                f"{profile.name} needs gateset='qis', no dry_run and one circuit a task. "
                "For a quote, use --dry-run."
            )
        self.debiasing = _debiases(device.error_mitigation)
        self._reader = self._client(device.max_retries)
        self._writer = self._client(max_retries=0)
        self._estimate = cache(self._ask_estimate)
        with suppress(Exception):  # without an answer, the profile's dated figures stand
            self.profile = replace(profile, calibration=self._calibration())

    @classmethod
    def connect(cls, profile: Profile, device: Any, past: Sequence[Entry]) -> Service:
        is_qpu = profile.device == "ionq.qpu"
        return cls(profile, unwrap(device)) if is_qpu else Service(profile, device)

    @staticmethod
    def own_mitigation(profile: Profile, device: Any) -> list[str]:
        options = profile.options
        if device is not None:
            options = {"error_mitigation": device.error_mitigation, "sharpen": device.sharpen}
        debiases = _debiases(options.get("error_mitigation"))
        asked = {"debiasing": debiases, "sharpening": options.get("sharpen")}
        return [name for name, is_on in asked.items() if is_on]

    def place(self) -> dict[str, str]:
        """IonQ lists only the jobs of the key's own project."""
        return self._place

    @cached_property
    def _place(self) -> dict[str, str]:
        """The project if IonQ names it, and a hash that tells the key from others."""
        place = {"key": hashlib.sha256(self._reader.AUTHENTICATION_TOKEN.encode()).hexdigest()[:8]}
        with suppress(Exception):
            place = {"project": str(self._get("whoami")["project_id"]), **place}
        return place

    def require_place(self, entry: Entry) -> None:
        """A new key of the same project will do, and so will the same key."""
        if not (entry.place or {}).items() & self.place().items():
            super().require_place(entry)

    def price(self, task: Task) -> float:
        [piece] = task
        dollars = self._estimate(*count_gates(piece.program), piece.shots)
        return super().price(task) if dollars is None else dollars

    def ceiling(self, gates: int, shots: int) -> float:
        dollars = self._estimate(0, gates, shots)
        return super().ceiling(gates, shots) if dollars is None else dollars

    def submit(self, entry: Entry, task: Task) -> str:
        device, [piece] = self.device, task
        device.reset()
        with quietly():
            device.batch_apply(piece.tape(device.wires).operations, circuit_index=0)
        mitigation = {**(device.error_mitigation or {}), "debiasing": self.debiasing}
        request = {
            "name": f"qsfa-{entry.token}",
            **device.job,
            "shots": piece.shots,
            "settings": {**device.job.get("settings", {}), "error_mitigation": mitigation},
            "metadata": {**(device.metadata or {}), "qsfa_token": entry.token},
        }
        response = self._writer.post("jobs", request)
        if 400 <= response.status_code < 500:
            raise RefusedError(response.text)
        response.raise_for_status()
        return str(response.json()["id"])

    def find(self, entry: Entry) -> str | None:
        if entry.place is None and self.device.job_name:
            return super().find(entry)  # in version 1, only the default name held the token
        page = self._get("jobs")
        while True:
            for job in page["jobs"]:
                token = (job.get("metadata") or {}).get("qsfa_token")
                if token == entry.token or job.get("name") == f"qsfa-{entry.token}":
                    return str(job["id"])
            if not page.get("next"):
                return None
            page = self._get("jobs", next=page["next"])

    def collect(self, entry: Entry) -> Outcome:
        path, [wires] = f"jobs/{entry.task_id}", entry.measured
        while (job := self._get(path, may_be_deleted=True))["status"] not in _FINAL_STATES:
            if job["status"] == "deleted":
                raise LostError("IonQ no longer has it")
            time.sleep(_POLL_SECONDS)
        cost = None
        with suppress(Exception):  # without a bill, the result counts at its estimate
            bill = self._get(f"{path}/cost").get("cost") or {}
            cost = _in_dollars(bill.get("value"), bill.get("unit"))
        if job["status"] == "completed":
            return Outcome([marginal(self._shares(path, job, max(wires) + 1), wires)], cost=cost)
        failure = job.get("failure") or {}
        words = [str(failure[key]) for key in ("code", "message", "error") if failure.get(key)]
        # IonQ releases what it has reserved for a job that fails or is cancelled.
        return Outcome([None], ": ".join(words) or f"it is {job['status']}", cost or 0.0)

    def _shares(self, path: str, job: dict[str, Any], width: int) -> dict[str, float]:
        """A completed job's outcomes, as bit strings of at least that width with qubit 0 first."""
        results, sharpen = job.get("results") or {}, self.device.sharpen
        artifacts = [results[name] for name in _FORMATS if name in results]
        url = (results.get("probabilities") or {}).get("url")
        mitigation = (job.get("output") or {}).get("error_mitigation") or {}
        if sharpen and (voted := (mitigation.get("aggregations") or {}).get("voting")):
            body = self._get(f"{path}/artifacts/{voted['id']}", may_be_deleted=True)
        elif url and (sharpen or not artifacts):
            query: dict[str, Any] = {} if sharpen is None else {"sharpen": sharpen}
            body = self._get(urljoin("jobs/", url), may_be_deleted=True, **query)
        elif artifacts:
            body = self._get(f"{path}/artifacts/{artifacts[0]['id']}", may_be_deleted=True)
        else:
            raise TaskError(f"its results are in no known format ({', '.join(results)})")
        if nested := body.get("probabilities") or body.get("histogram"):
            return dict(nested["registers"]["output_all"])
        return {f"{int(state):0{width}b}"[::-1]: share for state, share in body.items()}

    def _calibration(self) -> Calibration:
        """The profile's error rates, with those that IonQ's latest characterization gives."""
        path = f"backends/qpu.{self.profile.options['backend']}/characterizations"
        latest = self._get(path, limit=1)["characterizations"][0]
        rates: dict[str, Any] = {
            ours: 1 - (found.get("median") or found["mean"])
            for theirs, ours in {"1q": "one_qubit", "2q": "two_qubit", "spam": "readout"}.items()
            if (found := latest["fidelity"].get(theirs))
        }
        return replace(self.profile.calibration, **rates)

    def _ask_estimate(self, one_qubit: int, two_qubit: int, shots: int) -> float | None:
        """IonQ's price for this account, or None if the account is kept in credits."""
        query: dict[str, Any] = {
            "backend": self.device.job["backend"],
            "qubits": self.device.num_wires,
            "shots": shots,
            "1q_gates": one_qubit,
            "2q_gates": two_qubit,
            "error_mitigation": str(self.debiasing).lower(),
        }
        try:
            reply = self._get("jobs/estimate", **query)
        except Exception as error:
            raise TaskError(
                f"IonQ gave no estimate of the cost, so nothing more was sent: {one_line(error)}. "
                "Check the key and the backend's name, and run the same command again."
            ) from error
        total = reply.get("estimated_total_cost", reply.get("estimated_cost"))  # new and old names
        return _in_dollars(total, reply.get("estimated_unit", reply.get("cost_unit")))

    def _get(self, path: str, *, may_be_deleted: bool = False, **query: Any) -> Any:
        response = self._reader.get(path, params=query)
        if may_be_deleted and response.status_code == 404:
            raise LostError("IonQ no longer has it")
        response.raise_for_status()
        return response.json()

    def _client(self, max_retries: int | None) -> Any:
        from pennylane_ionq.api_client import APIClient

        settings = {key: getattr(self.device, key) for key in ("api_key", "timeout", "retry_delay")}
        try:
            return APIClient(**settings, max_retries=max_retries)
        except PermissionError as error:
            raise TaskError(f"{self.profile.name} needs {self.profile.account}.") from error


def _in_dollars(amount: float | None, unit: str | None) -> float | None:
    return float(amount) if amount is not None and str(unit).lower() == "usd" else None
