"""A simulation spoils no circuit that another thread records, and ours let that thread run."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qp
import pytest
from pennylane.queuing import AnnotatedQueue, QueuingManager

from qsfa_pl._progress import listening
from qsfa_pl.backends import Backend
from qsfa_pl.templates import QRAMStatePrep
from tests.backends.circuits import assert_sampled

# For each device, the package and the name of a function that runs during its simulation.
KERNELS = {
    "qsfa.emulator": ("qsfa_pl", "measure"),
    "lightning.qubit": ("qsfa_pl", "_in_pieces"),
    "default.qubit": ("pennylane", "get_final_state"),
    "noisy.depolarizing": ("pennylane", "get_final_state"),
    "braket.local": ("braket", "evolve"),
    "cirq.simulator": ("cirq", "apply_unitary"),
    "qiskit.aer": ("qiskit_aer", "run"),
}
WITHOUT_THE_LOCK = ("qsfa.emulator", "lightning.qubit", "braket.local")
SWAPS_THE_LIST = QueuingManager.stop_recording.__wrapped__.__code__


def circuit():
    QRAMStatePrep([3, 4], [0])
    return qp.probs([0])


def lock_is_free():
    def attempt():
        if free := AnnotatedQueue._lock.acquire(blocking=False):
            AnnotatedQueue._lock.release()
        return free

    with ThreadPoolExecutor(1) as other:
        return other.submit(attempt).result()


@pytest.mark.parametrize("shots", [None, 50])
@pytest.mark.parametrize("device", KERNELS)
def test_a_simulation_holds_the_lock_just_if_it_may_touch_the_queue(device, shots):
    backend, free_in_kernel, unguarded = Backend(device, seed=0), [], []
    backend.probs([circuit], shots)  # imports are slow under a profiler

    def watch(frame, event, argument):
        if event != "call":
            return
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if (package, frame.f_code.co_name) == KERNELS[device]:
            free_in_kernel.append(lock_is_free())
        elif frame.f_code is SWAPS_THE_LIST and not AnnotatedQueue._lock._is_owned():
            unguarded.append(frame.f_back.f_back.f_code.co_qualname)

    sys.setprofile(watch)
    try:
        [probs] = backend.probs([circuit], shots)
    finally:
        sys.setprofile(None)
    assert set(free_in_kernel) == {device in WITHOUT_THE_LOCK}
    assert unguarded == []
    assert_sampled(probs, np.array([0.36, 0.64]), 50)


def test_a_run_leaves_pennylanes_classes_as_they_are():
    method, seen = vars(QueuingManager)["recording"], []
    with listening(lambda *_: seen.append(vars(QueuingManager)["recording"] is method)):
        Backend("default.qubit").probs([circuit], 5)
    assert set(seen) == {True}


def test_a_run_inside_a_quantum_function_adds_no_gate_to_it():
    with AnnotatedQueue() as queue:
        [probs] = Backend("default.qubit").probs([circuit], None)
    assert queue.queue == []
    np.testing.assert_allclose(probs, [0.36, 0.64])
