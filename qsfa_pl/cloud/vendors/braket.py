"""Tasks in Amazon Braket, through ``braket.aws.qubit``.

The plugin's ``execute`` hides task ids, and resubmits failed and cancelled tasks. So the plugin
translates the circuits here, and its Braket device submits them one task at a time. The SDK would
fetch a program set's results with a default client, so they are read here, with the device's own.
"""

import copy
import json
import posixpath
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from qsfa_pl.backends.compile.placement import Chip
from qsfa_pl.backends.errors import TaskError, one_line
from qsfa_pl.backends.profiles import Calibration, Limits, Price, Profile, shipped
from qsfa_pl.backends.tasks import Task
from qsfa_pl.backends.vendor import Vendor
from qsfa_pl.cloud.journal import Entry
from qsfa_pl.cloud.service import LostError, Outcome, RefusedError, Service, marginal
from qsfa_pl.templates.base import quietly

_LEAST_BILLED_SECONDS = 3.0
_LEAST_SHOTS_WITH_DEBIASING = 2500
_FINAL_STATES = ("COMPLETED", "FAILED", "CANCELLED")


class BraketCloud(Vendor):
    """The quantum computers and simulators in Amazon's cloud."""

    packages = ("braket",)
    service = "vendors.braket:BraketService"

    def base_profile(self, name: str, options: dict[str, Any]) -> Profile:
        arn = str(options.get("device_arn", ""))
        profile = next((p for p in shipped().values() if p.options.get("device_arn") == arn), None)
        if profile is None:
            # Only Braket's general limits carry over; the live device supplies the rest.
            sv1 = shipped()["braket.sv1"]
            profile = replace(
                sv1,
                name=arn or name,
                kind="simulator" if "/quantum-simulator/" in arn else "hardware",
                options={},
                limits=Limits(bytes_per_task=sv1.limits.bytes_per_task, tasks_in_flight=10),
                price=Price(),
            )
        if _rules_out_program_sets(options):
            profile = replace(profile, limits=replace(profile.limits, circuits_per_task=1))
        if _debiases(options):
            limits = replace(profile.limits, min_shots=_LEAST_SHOTS_WITH_DEBIASING)
            profile = replace(profile, limits=limits)
        return replace(profile, billed=True)

    def describe(self, device: Any, name: str) -> Profile:
        return _live_profile(device, self.base_profile(name, {"device_arn": device._device.arn}))


def _rules_out_program_sets(options: dict[str, Any]) -> bool:
    """Whether there are options that the SDK would drop from a program set, without a word."""
    return bool(options.get("device_parameters") or options.get("disable_qubit_rewiring"))


def _debiases(options: dict[str, Any]) -> bool:
    """Whether the options ask for IonQ's debiasing, the only error mitigation that Braket has."""
    parameters = options.get("device_parameters")
    if isinstance(parameters, dict):
        return bool(parameters.get("errorMitigation"))
    return bool(getattr(parameters, "errorMitigation", None))


def _live_profile(device: Any, profile: Profile) -> Profile:
    """`profile` with the limits and prices that the device fetched when it was created."""
    _check_settings(device)
    arn, properties = device._device.arn, device._device.properties
    price, cost = profile.price, properties.service.deviceCost
    if cost is not None and cost.unit == "shot":
        price = Price(task=price.task or shipped()["iqm.garnet"].price.task, shot=cost.price)
    elif cost is not None and cost.unit == "minute":
        price = Price(task=cost.price * _LEAST_BILLED_SECONDS / 60, minute=cost.price)

    low, high = properties.service.shotsRange
    if "/quantum-simulator/" in arn:  # Braket's quota is below the range that SV1 states
        high = min(high, shipped()["braket.sv1"].limits.max_shots)
    if _debiases(device._run_kwargs):
        schemes = getattr(properties.provider, "errorMitigation", None) or {}
        low = max([s.minimumShots for s in schemes.values()] or [_LEAST_SHOTS_WITH_DEBIASING])
    sets = properties.action.get("braket.ir.openqasm.program_set")
    if price.minute or _rules_out_program_sets(device._run_kwargs):
        sets = None  # a task's duration, too, is only read from a single circuit's result
    limits = replace(
        profile.limits,
        qubits=properties.paradigm.qubitCount,
        min_shots=low,
        max_shots=high,
        circuits_per_task=sets.maximumExecutables if sets else 1,
        shots_per_task=sets.maximumTotalShots if sets else 0,
    )
    if "/qpu/ionq/" in arn and not limits.gates:
        limits = replace(limits, gates=shipped()["ionq.forte"].limits.gates)
    options = {**profile.options, "device_arn": arn}
    if noisy := device._noise_model is not None:
        options["noise_model"] = device._noise_model
    calibration = profile.calibration
    with suppress(LookupError, TypeError, ValueError):  # simulators have none
        calibration = Calibration(chip=live_chip(properties), pulses=calibration.pulses)
    return replace(
        profile, limits=limits, price=price, calibration=calibration, noisy=noisy, options=options
    )


def live_chip(properties: Any) -> Chip:
    """The connectivity and the error rates in a machine's capabilities."""
    from braket.emulation.device_emulator_properties import DeviceEmulatorProperties

    known, qubits, couplers = DeviceEmulatorProperties.from_device_properties(properties), [], []
    for qubit, each in known.one_qubit_properties.items():
        errors = {found.fidelityType.name: 1 - found.fidelity for found in each.oneQubitFidelity}
        alone = "RANDOMIZED_BENCHMARKING"
        gate = errors[alone if alone in errors else f"SIMULTANEOUS_{alone}"]
        qubits.append((int(qubit), gate, errors["READOUT"]))
    for edge, each in known.two_qubit_properties.items():
        first, second = map(int, edge.split("-"))
        gates = [
            g for g in each.twoQubitGateFidelity if g.gateName.lower() in known.native_gate_set
        ]
        couplers.append((first, second, 1 - max(gate.fidelity for gate in gates)))
    if not couplers:
        raise ValueError("The machine lists no two-qubit gates.")
    return Chip(tuple(sorted(qubits)), tuple(sorted(couplers)))


def _check_settings(device: Any) -> None:
    if device._verbatim:
        raise ValueError(
            "A verbatim Braket device takes only its native gates. Create it without verbatim=True."
        )
    parameters = device._run_kwargs.get("device_parameters")
    if parameters and isinstance(parameters, dict) and "/qpu/ionq/" not in device._device.arn:
        raise ValueError(
            "Braket drops a dictionary of device_parameters on every machine but IonQ's. Pass an "
            "object of the machine's class in braket.device_schema, or leave them out."
        )


class _SessionWithToken:
    """An AWS session whose tasks carry our client token, for which the SDK has no argument."""

    def __init__(self, session: Any, token: str) -> None:
        self._session, self._token = session, token

    def __getattr__(self, name: str) -> Any:
        return getattr(self._session, name)

    def create_quantum_task(self, **request: Any) -> str:
        return str(self._session.create_quantum_task(**request, clientToken=self._token))


class BraketService(Service):
    """Submits and collects Braket tasks."""

    machine_options = ("device_arn", *Service.machine_options)
    states_prices = True
    blocks = False
    honours_tokens = True

    def __init__(self, profile: Profile, device: Any) -> None:
        super().__init__(_live_profile(device, profile), device)
        self.session = device._device.aws_session

    @staticmethod
    def own_mitigation(profile: Profile, device: Any) -> list[str]:
        options = profile.options if device is None else device._run_kwargs
        return ["debiasing"] if _debiases(options) else []

    def place(self) -> dict[str, str]:
        """A client token is known only in the account and the region where it was used."""
        try:
            account = getattr(self.session, "account_id", "unknown")
        except Exception as error:
            raise TaskError(
                f"AWS did not say which account this is, so nothing more was sent: "
                f"{one_line(error)}. Check the credentials, and run the same command again."
            ) from error
        return {"account": str(account), "region": str(self.session.region)}

    def submit(self, entry: Entry, task: Task) -> str:
        from botocore.exceptions import ClientError
        from braket.program_sets import ProgramSet

        device, shots = self.device, task[0].shots
        tapes = [piece.tape(device.wires) for piece in task]
        with quietly():
            circuits = [device.apply(tape.operations, apply_identities=False) for tape in tapes]
        sender = copy.copy(device._device)
        sender._aws_session = _SessionWithToken(self.session, entry.token)
        try:
            created = sender.run(
                ProgramSet(circuits, shots) if len(circuits) > 1 else circuits[0],
                s3_destination_folder=device._s3_folder,
                shots=shots * len(circuits),
                **device._run_kwargs,
            )
        except ClientError as error:
            # After a retry inside boto, an earlier attempt may have got through.
            reply = error.response.get("ResponseMetadata", {})
            if 400 <= reply.get("HTTPStatusCode", 0) < 500 and not reply.get("RetryAttempts"):
                raise RefusedError(str(error)) from error
            raise
        return str(created.id)

    def collect(self, entry: Entry) -> Outcome:
        task = self._wait_for(str(entry.task_id))
        status, bucket = task["status"], task["outputS3Bucket"]
        reason = task.get("failureReason") or f"it is {status}"
        try:  # a failed program set may hold some results
            result = self._read(bucket, f"{task['outputS3Directory']}/results.json")
            circuits = self._unpack(result) if "programResults" in result else [result]
        except LostError:
            if status == "COMPLETED":
                raise
            return Outcome([None] * len(entry.circuits), reason)
        probs = [_probs(*pair) for pair in zip(circuits, entry.measured, strict=True)]
        timing = (result.get("additionalMetadata") or {}).get("simulatorMetadata")
        if not (timing and self.profile.price.minute):
            return Outcome(probs, reason)
        seconds = max(timing["executionDuration"] / 1000, _LEAST_BILLED_SECONDS)
        return Outcome(probs, reason, seconds / 60 * self.profile.price.minute)

    def _wait_for(self, arn: str) -> dict[str, Any]:
        """The finished task. For one that Braket has forgotten, where its result should be."""
        from botocore.exceptions import ClientError

        deadline = time.monotonic() + self.device._poll_timeout_seconds
        try:
            while (task := self.session.get_quantum_task(arn))["status"] not in _FINAL_STATES:
                if time.monotonic() > deadline:
                    raise TaskError(f"it is still {task['status']}")
                time.sleep(self.device._poll_interval_seconds)
        except ClientError as error:
            if error.response["Error"]["Code"] != "ResourceNotFoundException":
                raise
            bucket, prefix = self.device._s3_folder or (self.session.default_bucket(), "tasks")
            folder = f"{prefix}/{posixpath.basename(arn)}"
            return {"status": "COMPLETED", "outputS3Bucket": bucket, "outputS3Directory": folder}
        return dict(task)

    def _unpack(self, result: dict[str, Any]) -> list[dict[str, Any]]:
        """Each circuit's part of a program set's result, which may be the name of another file."""
        bucket, prefix = result.get("s3Location") or ("", "")
        circuits = []
        for program in result["programResults"]:
            folder = prefix
            if isinstance(program, str):
                folder = posixpath.dirname(f"{prefix}/{program}")
                program = self._read(bucket, f"{prefix}/{program}")
            [circuit] = program["executableResults"]
            if isinstance(circuit, str):
                circuit = self._read(bucket, f"{folder}/{circuit}")
            circuits.append(circuit)
        return circuits

    def _read(self, bucket: str, key: str) -> Any:
        from botocore.exceptions import ClientError

        try:
            return json.loads(self.session.retrieve_s3_object_body(bucket, key))
        except ClientError as error:
            if error.response["Error"]["Code"] in ("NoSuchKey", "NoSuchBucket"):
                raise LostError("Braket no longer has its result") from error
            raise


def _probs(circuit: dict[str, Any], wires: Sequence[int]) -> np.ndarray | None:
    """A circuit's frequencies, from its shots or from their shares. None if it failed."""
    shots = Counter("".join(map(str, bits)) for bits in circuit.get("measurements") or [])
    shares: Any = shots or circuit.get("measurementProbabilities")
    if not shares:
        return None
    return marginal(shares, [circuit["measuredQubits"].index(wire) for wire in wires])
