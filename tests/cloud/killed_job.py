"""Run the resume tests' job in a process that is killed at a given moment of its second task."""

import os
import signal
import sys

import numpy as np
import pytest

from qsfa_pl.backends import Backend
from tests.backends.braket_stand_in import StandIn
from tests.backends.circuits import tilted

ANGLES = np.array([0.3, 1.1, 2.9])
COST = 3 * (0.3 + 100 * 0.08)


def job(journal, max_cost=COST):
    """Three tasks, as IonQ's machine takes one circuit a task."""
    backend = Backend("ionq.forte", max_cost=max_cost, journal=journal)
    return backend.probs([tilted(ANGLES)], 100)[0], backend.usage


def signal_at(moment, number):
    def hook(*now):
        if now == (moment, 1):
            os.kill(os.getpid(), number)

    return hook


def no_network(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise OSError("this job may reach only its stand-in")


if __name__ == "__main__":
    sys.addaudithook(no_network)
    folder, journal, moment = sys.argv[1:]
    StandIn(folder).install(pytest.MonkeyPatch()).hook = signal_at(moment, signal.SIGKILL)
    job(journal)
