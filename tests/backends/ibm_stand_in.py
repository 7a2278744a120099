"""A stand-in for IBM's service, behind the real ``QiskitRuntimeService``, backends and Sampler.

It follows IBM's guides "Workload usage", "Maximum execution time" and "Job limits". Each instance
sees only its own machines and jobs. It takes the Executor jobs into which the client turns the
Sampler's.
"""

import json
import math
from functools import cache
from importlib.resources import files
from types import SimpleNamespace

import numpy as np
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime.accounts import Account
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

from tests.backends.stand_in import Cloud

OPEN, PAID = (
    f"crn:v1:bluemix:public:quantum-computing:us-east:a/0:{n}::" for n in ("open", "paid")
)
DOLLARS_A_SECOND = 1.6
REP_DELAYS = {"ibm_quick": 250e-6, "ibm_miami": 4e-3}


@cache
def calibration(kind):
    """Every machine here has the five qubits of the retired Manila."""
    path = files("qiskit_ibm_runtime.fake_provider") / "backends" / "manila"
    return (path / f"{kind}_manila.json").read_text()


@cache
def gate_nanoseconds():
    properties = json.loads(calibration("props"))
    nanoseconds = {
        (gate["gate"], *gate["qubits"]): parameter["value"]
        for gate in properties["gates"]
        for parameter in gate["parameters"]
        if parameter["name"] == "gate_length"
    }
    for qubit, entries in enumerate(properties["qubits"]):
        [readout] = [entry for entry in entries if entry["name"] == "readout_length"]
        nanoseconds["measure", qubit] = readout["value"]
    return nanoseconds


def length(circuit):
    """Seconds from the first gate to the end of the last measurement."""
    clocks, nanoseconds = np.zeros(circuit.num_qubits), gate_nanoseconds()
    for gate in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in gate.qubits]
        clocks[qubits] = clocks[qubits].max() + nanoseconds[gate.name, *qubits]
    return clocks.max() * 1e-9


class IbmStandIn(Cloud):
    """An account with two instances. Its other fate is DOUBLED: the request arrives twice."""

    def __init__(self):
        super().__init__()
        self.tasks, self.queues = [], {"ibm_quick": 1, "ibm_miami": 5}
        self.instances = {OPEN: ["ibm_quick"], PAID: ["ibm_miami", "ibm_quick"]}

    def install(self, patch):
        def account(**arguments):
            return Account.create_account("ibm_quantum_platform", token="made-up")

        def instances(account):
            plans = {OPEN: "free", PAID: "paygo"}
            return [
                {"crn": crn, "name": plan, "plan": plan, "pricing_type": plan, "tags": []}
                for crn, plan in plans.items()
                if crn in self.instances
            ]

        module = "qiskit_ibm_runtime.qiskit_runtime_service"
        patch.setattr(f"{module}.AccountManager.get", account)
        patch.setattr(f"{module}.RuntimeClient", lambda params: Client(self, params.instance))
        patch.setattr(type(account()), "list_instances", instances)
        return self

    def seconds_needed(self, number):
        job = self.tasks[number]
        shots = sum(job.shots * len(rows) * (job.delay + length(c)) for c, rows in job.pubs)
        return math.ceil(2 + shots) * (50 if self.fates.get(number) == "SLOW" else 1)

    def ran_too_long(self, number):
        return self.seconds_needed(number) > self.tasks[number].cap

    def has_result(self, number):
        return super().has_result(number) and not self.ran_too_long(number)

    def seconds(self, number):
        """A job that fails is billed until it does, and one cancelled in the queue is free."""
        needed = self.seconds_needed(number)
        used = {"FAILED": 2, "CANCELLED": 0}.get(self.fates.get(number), needed)
        return min(used, self.tasks[number].cap)

    def cost(self, number):
        return self.seconds(number) * DOLLARS_A_SECOND

    def circuits(self, number):
        return [tuple(row) for _, rows in self.tasks[number].pubs for row in rows]


class Client:
    """Takes the place of one instance's ``RuntimeClient``."""

    def __init__(self, cloud, instance):
        self.cloud, self._instance = cloud, instance

    def list_backends(self, include_mocks=False):
        return [
            {"name": n, "status": {"name": "online"}, "qubits": 5, "queue_length": length}
            for n, length in self.cloud.queues.items()
            if n in self.cloud.instances.get(self._instance, [])
        ]

    def backend_configuration(self, backend_name, **options):
        delay = {"default_rep_delay": REP_DELAYS[backend_name] * 1e6, "rep_delay_range": [0, 5000]}
        return {**json.loads(calibration("conf")), "backend_name": backend_name, **delay}

    def backend_properties(self, backend_name, **options):
        return json.loads(calibration("props"))

    def backend_status(self, backend_name):
        state = {"operational": True, "pending_jobs": 0, "status_msg": "active"}
        return {"backend_name": backend_name, "backend_version": "1", **state}

    def cloud_usage(self):
        return {}

    def program_run(self, program_id, backend_name, params, job_tags, max_execution_time, **rest):
        cloud, number = self.cloud, len(self.cloud.tasks)
        cloud.hook("before", number)
        if backend_name not in cloud.instances[self._instance]:
            raise RequestsApiError("this instance has no such machine", 400)
        job = read_executor(params)
        if job.shots * sum(len(rows) for _, rows in job.pubs) > 10_000_000:
            raise RequestsApiError("too many executions", 400)
        job.program, job.machine, job.instance = program_id, backend_name, self._instance
        job.delay = job.delay or REP_DELAYS[backend_name]
        job.tags, job.cap = job_tags, min(max_execution_time or math.inf, 3 * 3600)
        cloud.tasks += [job, job] if cloud.fates.get(number) == "DOUBLED" else [job]
        cloud.hook("after", number)
        return {"id": str(len(cloud.tasks) - 1), "backend": backend_name}

    def sees(self, number):
        return self.cloud.is_known(number) and self.cloud.tasks[number].instance == self._instance

    def summary(self, number):
        job = self.cloud.tasks[number]
        return {"id": str(number), "backend": job.machine, "program": {"id": job.program}}

    def jobs_get(self, job_tags, **filters):
        found = [
            self.summary(number)
            for number, job in enumerate(self.cloud.tasks)
            if self.sees(number) and set(job_tags) <= set(job.tags)
        ]
        return {"jobs": found, "count": len(found)}

    def job_get(self, job_id, **options):
        cloud, number = self.cloud, int(job_id)
        if not self.sees(number):
            raise RequestsApiError("no such job", 404)
        if cloud.is_running(number):
            state = {"status": "Running"}
        elif cloud.fates.get(number) == "FAILED":
            state = {"status": "Failed", "reason": "the fridge is warm"}
        elif cloud.fates.get(number) == "CANCELLED":
            state = {"status": "Cancelled"}
        elif cloud.ran_too_long(number):
            state = {"status": "Cancelled", "reason": "RAN TOO LONG", "reason_code": 1305}
        else:
            state = {"status": "Completed"}
        return {**self.summary(number), "state": state}

    def job_cancel(self, job_id):
        self.cloud.fates[int(job_id)] = "CANCELLED"

    def job_metadata(self, job_id):
        """Usage is settled some time after the job has ended."""
        number = int(job_id)
        self.cloud.hook("fetch", number)
        job, seconds = self.cloud.tasks[number], self.cloud.seconds(number)
        if not hasattr(job, "asked"):
            job.asked = True
            return {"usage": {"status": "pending", "qpu_charge_time_seconds": 0}}
        return {"usage": {"status": "complete", "qpu_charge_time_seconds": seconds}}

    def job_results(self, job_id):
        number = int(job_id)
        self.cloud.hook("fetch", number)
        job = self.cloud.tasks[number]
        if not self.cloud.has_result(number):
            return ""
        sampler = StatevectorSampler(seed=np.random.default_rng(number))
        pubs = [(c, rows if c.num_parameters else None) for c, rows in job.pubs]
        return job.encode(sampler.run(pubs, shots=job.shots).result())


def read_executor(params):
    from ibm_quantum_schemas.common import CompressedTensorModel
    from qiskit_ibm_runtime.quantum_program.params_converters import (
        QUANTUM_PROGRAM_PARAMS_CONVERTERS,
    )

    converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[params["schema_version"]]
    program, options = converter.decoder(converter.model.model_validate(params))

    def tensor(bits):
        array = bits.to_bool_array(order="little")
        return CompressedTensorModel.from_numpy(array).model_dump(mode="json")

    def encode(result):
        tables = [{name: tensor(bits) for name, bits in pub.data.items()} for pub in result]
        echoed = {k: params["quantum_program"][k] for k in ("passthrough_data", "semantic_role")}
        data = [{"results": table, "metadata": {}} for table in tables]
        reply = {"data": data, "metadata": {"chunk_timing": []}, **echoed}
        return json.dumps({"schema_version": params["schema_version"], **reply})

    return SimpleNamespace(
        pubs=[(item.circuit, np.atleast_2d(item.circuit_arguments)) for item in program.items],
        shots=program.shots,
        delay=options.execution.rep_delay,
        encode=encode,
    )
