"""A stand-in for version 0.4 of IonQ's API, which answers the HTTP calls of IonQ's plugin.

It bills by gate and shot with a least price, debiases from 500 shots unless it is told not to, and
charges nothing for a failed job. The gates run on default.qubit; a sharpened result is always 100.
"""

import itertools
import json
from functools import cache
from urllib.parse import urlparse

import pennylane as qp
import requests

from tests.backends.stand_in import Cloud

V1, V2 = (f"ionq.result.probabilities.json.v{version}" for version in (1, 2))
JOBS_A_PAGE = 2
PROJECTS = itertools.count()


def reply(body, status=200):
    response = requests.Response()
    response.status_code, response._content = status, json.dumps(body).encode()
    return response


@cache
def simulate(source):
    """Probabilities by bit string, with qubit 0 first."""
    job = json.loads(source)

    def circuit():
        for gate in job["circuit"]:
            if gate["gate"] == "cnot":
                qp.CNOT([gate["control"], gate["target"]])
            elif gate["gate"] == "h":
                qp.Hadamard(gate["target"])
            else:
                getattr(qp, gate["gate"].upper())(gate["rotation"], gate["target"])
        return qp.probs(range(job["qubits"]))

    probs = qp.QNode(circuit, qp.device("default.qubit"))()
    return {f"{state:0{job['qubits']}b}": share for state, share in enumerate(probs) if share}


class IonqStandIn(Cloud):
    """`format` is V2, V1 or "url". `rate` scales every price, and `surcharge` only the bill."""

    def __init__(self):
        super().__init__()
        self.tasks, self.format, self.unit, self.rate, self.surcharge = [], V2, "usd", 1, 1
        self.estimate_status, self.fidelity = 200, None
        self.project = f"project-{next(PROJECTS)}"

    def install(self, patch):
        patch.setenv("IONQ_API_KEY", f"made-up-for-{self.project}")
        patch.delenv("PENNYLANE_IONQ_API_KEY", raising=False)
        patch.setattr(requests, "post", self.post)
        patch.setattr(requests, "get", self.get)
        return self

    def price(self, one_qubit, two_qubit, shots, debiased):
        gates = shots * (one_qubit * 0.0001645 + two_qubit * 0.001121)
        return self.rate * max(gates, 168.20 if debiased else 25.79)

    def cost(self, number):
        job = self.tasks[number]
        if self.fates.get(number) in ("FAILED", "CANCELLED"):
            return 0.0
        gates = job["input"]["circuit"]
        two = sum("control" in gate for gate in gates)
        mitigation = job.get("settings", {}).get("error_mitigation", {})
        debiased = mitigation.get("debiasing", job["shots"] >= 500)
        return self.surcharge * self.price(len(gates) - two, two, job["shots"], debiased)

    def circuits(self, number):
        return [json.dumps(self.tasks[number]["input"])]

    def post(self, url, data, **options):
        number = len(self.tasks)
        self.hook("before", number)
        self.tasks.append(json.loads(data))
        self.hook("after", number)
        return reply({"id": str(number), "status": "submitted"}, 201)

    def get(self, url, params=None, **options):
        match urlparse(url).path.removeprefix("/v0.4/").split("/"):
            case ["whoami"]:
                return reply({"key_id": "0", "key_name": "mine", "project_id": self.project})
            case ["backends", "qpu.forte-1", "characterizations"] if self.fidelity:
                return reply({"characterizations": [{"fidelity": self.fidelity}], "pages": 1})
            case ["jobs"]:
                return self.page(int((params or {}).get("next", 0)))
            case ["jobs", "estimate"]:
                return self.estimate(params)
            case ["jobs", number, *_] if not self.is_known(int(number)):
                return reply({"message": "no such job"}, 404)
            case ["jobs", number]:
                return reply(self.status(int(number)))
            case ["jobs", number, "cost"]:
                self.hook("fetch", int(number))
                cost = {"value": self.cost(int(number)), "unit": self.unit}
                return reply({"dry_run": False, "cost": cost} if cost["value"] else {})
            case ["jobs", number, "artifacts", "shares"] | ["jobs", number, "results", "shares"]:
                sharpen = (params or {}).get("sharpen")
                return reply({"1": 1.0} if sharpen else self.probabilities(int(number)))
            case ["jobs", number, "artifacts", "voted"]:
                return reply({"histogram": {"registers": {"output_all": {"100": 1000}}}})
        return reply({"message": "no such path"}, 404)

    def page(self, start):
        jobs = [
            {"id": str(number), "name": job.get("name"), "metadata": job.get("metadata")}
            for number, job in enumerate(self.tasks)
            if self.is_known(number)
        ]
        stop = start + JOBS_A_PAGE
        return reply({"jobs": jobs[start:stop], "next": str(stop) if stop < len(jobs) else None})

    def estimate(self, query):
        debiased = {"true": True, "false": False}[query["error_mitigation"]]
        total = self.price(query["1q_gates"], query["2q_gates"], query["shots"], debiased)
        if self.format == "url":  # the older reply
            return reply({"estimated_cost": total, "cost_unit": self.unit})
        body = {"estimated_total_cost": total, "estimated_unit": self.unit}
        return reply(body, self.estimate_status)

    def status(self, number):
        fate = self.fates.get(number)
        if self.is_running(number):
            state = {"status": "started"}
        elif fate == "FAILED":
            failure = {"code": "QuantumComputerError", "message": "an ion was lost"}
            state = {"status": "failed", "failure": failure}
        elif fate == "CANCELLED":
            state = {"status": "canceled"}
        elif self.format == "url":
            url = f"/v0.4/jobs/{number}/results/shares"
            state = {"status": "completed", "results": {"probabilities": {"url": url}}}
        else:
            artifact = {"id": "shares", "format": self.format, "media_type": "application/json"}
            state = {"status": "completed", "results": {self.format: artifact}}
            if self.tasks[number]["settings"]["error_mitigation"]["debiasing"]:
                state["output"] = {
                    "error_mitigation": {"aggregations": {"voting": {"id": "voted"}}}
                }
        return {"id": str(number), "failure": None, "results": None, **state}

    def probabilities(self, number):
        self.hook("fetch", number)
        shares = simulate(self.circuits(number)[0])
        if self.format == V2:
            return {"probabilities": {"registers": {"output_all": shares}}}
        return {int(bits[::-1], 2): share for bits, share in shares.items()}
