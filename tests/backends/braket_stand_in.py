"""A stand-in for the Braket service that keeps its tasks in a folder, so it outlives a process.

It serves Amazon's capability documents, refuses what they rule out, honours client tokens, and runs
the submitted OpenQASM on Braket's own simulator.
"""

import json
import re
from functools import cache
from pathlib import Path

import botocore.session
import numpy as np
from botocore.exceptions import ClientError
from botocore.validate import validate_parameters
from braket.default_simulator import StateVectorSimulator
from braket.ir.openqasm import Program

DOCUMENTS = {
    "Garnet": "iqm_garnet",
    "Cepheus-1-108Q": "rigetti_cepheus",
    "Forte-Enterprise-1": "ionq_forte_enterprise",
    "sv1": "sv1",
}
PROGRAM, PROGRAM_SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"


def client_error(code, message, status=400):
    reply = {"Error": {"Code": code, "Message": message}}
    return ClientError({**reply, "ResponseMetadata": {"HTTPStatusCode": status}}, "Braket")


def demand(condition, message):
    if not condition:
        raise client_error("ValidationException", message)


@cache
def request_shape():
    service = botocore.session.get_session().get_service_model("braket")
    return service.operation_model("CreateQuantumTask").input_shape


@cache
def simulate(source):
    gates = [line for line in source.splitlines() if not re.search(r"measure|^bit", line)]
    program = Program(source="\n".join([*gates, "#pragma braket result probability all"]))
    probs = np.asarray(StateVectorSimulator().run(program, shots=0).resultTypes[0].value)
    return probs / probs.sum()


def header(name):
    return {"braketSchemaHeader": {"name": f"braket.task_result.{name}", "version": "1"}}


class StandIn:
    """Takes the place of ``AwsSession``.

    `fates` maps a task's number to FAILED, CANCELLED, QUEUED or PARTLY (only the first circuit of a
    program set fails). `hook(moment, number)` is called at "before" and "after" a task is created,
    and at "fetch".
    """

    region = "us-east-1"

    def __init__(self, documents, folder):
        self.documents, self.folder = Path(documents), Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.fates, self.calls, self.milliseconds = {}, 0, 10
        self.hook = lambda moment, number: None
        self.edit = lambda document: None

    def install(self, patch):
        patch.setattr("braket.aws.aws_device.AwsSession", self)
        return self

    def __call__(self):
        return self

    def copy_session(self, *args, **kwargs):
        return self

    def add_braket_user_agent(self, agent):
        pass

    def default_bucket(self):
        return "amazon-braket-stand-in"

    @property
    def tasks(self):
        return [json.loads(path.read_text()) for path in sorted(self.folder.glob("*.json"))]

    @property
    def sources(self):
        return [source for task in self.tasks for source in task["sources"]]

    def document(self, arn):
        name = DOCUMENTS[arn.rpartition("/")[2]]
        document = json.loads((self.documents / f"{name}.json").read_text())
        self.edit(document)
        return document

    def get_device(self, arn):
        self.calls += 1
        return {
            "deviceName": arn.rpartition("/")[2],
            "deviceStatus": "ONLINE",
            "deviceType": "QPU" if "/qpu/" in arn else "SIMULATOR",
            "providerName": arn.split("/")[-2],
            "deviceCapabilities": json.dumps(self.document(arn)),
        }

    def create_quantum_task(self, **request):
        self.calls += 1
        tasks = self.tasks
        number = len(tasks)
        self.hook("before", number)
        validate_parameters(request, request_shape())
        for known, task in enumerate(tasks):
            if task["clientToken"] == request["clientToken"]:
                demand(task["action"] == request["action"], "the token was used for another task")
                return f"task/{known}"
        action = json.loads(request["action"])
        sources = [program["source"] for program in action.get("programs", [action])]
        kind = action["braketSchemaHeader"]["name"]
        self.validate(request, kind, sources)
        task = {**request, "sources": sources, "kind": kind}
        (self.folder / f"{number:05}.json").write_text(json.dumps(task))
        self.hook("after", number)
        return f"task/{number}"

    def validate(self, request, kind, sources):
        document = self.document(request["deviceArn"])
        low, high = document["service"]["shotsRange"]
        shots, uneven = divmod(request["shots"], len(sources))
        demand(not uneven and low <= shots <= high, "shots out of range")
        demand(len(request["action"]) <= 5_000_000, "the action is too large")
        demand(kind in document["action"], "unsupported action")
        if kind == PROGRAM_SET:
            limits = document["action"][kind]
            demand(len(sources) <= limits["maximumExecutables"], "too many executables")
            demand(request["shots"] <= limits["maximumTotalShots"], "too many shots")
        for source in sources:
            gates = re.findall(r"^(\w+)(?:\(.*\))? q\[", source, re.MULTILINE)
            supported = document["action"][PROGRAM]["supportedOperations"]
            demand(gates and set(gates) <= set(supported), "unsupported gate")
            demand("ionq" not in request["deviceArn"] or len(gates) <= 2000, "too many gates")
            qubits = {int(q) for q in re.findall(r" q\[(\d+)\]", source)}
            demand(qubits == set(range(len(qubits))), "qubits are not contiguous")

    def get_quantum_task(self, arn):
        self.calls += 1
        number = int(arn.rpartition("/")[2])
        fate = self.fates.get(number, "COMPLETED")
        return {
            "quantumTaskArn": arn,
            "status": "FAILED" if fate == "PARTLY" else fate,
            "failureReason": "the fridge is warm" if fate in ("FAILED", "PARTLY") else None,
            "outputS3Bucket": self.default_bucket(),
            "outputS3Directory": str(number),
            "actionMetadata": {"actionType": self.tasks[number]["kind"]},
        }

    def retrieve_s3_object_body(self, bucket, key):
        number = int(key.partition("/")[0])
        self.hook("fetch", number)
        task, fate = self.tasks[number], self.fates.get(number)
        if fate == "FAILED":
            raise client_error("NoSuchKey", "no result", 404)
        rng, shots = np.random.default_rng(number), task["shots"] // len(task["sources"])
        samples = [self.sample(source, shots, rng) for source in task["sources"]]
        names = {"id": f"task/{number}", "deviceId": task["deviceArn"]}
        if task["kind"] == PROGRAM_SET:
            return json.dumps(self.program_set_result(task, samples, names, fate == "PARTLY"))
        extra = {"action": json.loads(task["action"])}
        if "simulator" in task["deviceArn"]:
            timing = {**header("simulator_metadata"), "executionDuration": self.milliseconds}
            extra["simulatorMetadata"] = timing
        metadata = {"taskMetadata": {**names, "shots": shots}, "additionalMetadata": extra}
        return json.dumps({**header("gate_model_task_result"), **samples[0], **metadata})

    def sample(self, source, shots, rng):
        """Qubits come back in descending order, as nothing promises the ascending one."""
        probs = simulate(source)
        n = len(probs).bit_length() - 1
        counts = rng.multinomial(shots, probs)
        return {
            "measuredQubits": list(range(n))[::-1],
            "measurementProbabilities": {
                f"{k:0{n}b}"[::-1]: count / shots for k, count in enumerate(counts) if count
            },
        }

    def program_set_result(self, task, samples, names, first_fails):
        results = [{**header("program_set_executable_result"), **sample} for sample in samples]
        if first_fails:
            why = {"failureReason": "no lock", "retryable": True, "category": "DEVICE"}
            results[0] = {**header("program_set_executable_failure"), "failureMetadata": why}
        return {
            **header("program_set_task_result"),
            "programResults": [
                {
                    "executableResults": [{**result, "inputsIndex": 0}],
                    "source": {"source": source},
                    "additionalMetadata": {},
                }
                for result, source in zip(results, task["sources"], strict=True)
            ],
            "taskMetadata": {
                **names,
                "requestedShots": task["shots"],
                "successfulShots": task["shots"],
                "programMetadata": [{"executables": [{}]}] * len(results),
                "totalFailedExecutables": int(first_fails),
            },
        }
