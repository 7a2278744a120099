"""A simulation spoils no circuit that another thread records, and ours let that thread run."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qp
import pytest
from pennylane.queuing import AnnotatedQueue, QueuingManager

from qsfa_pl._progress import listening
from qsfa_pl.backends import Backend
from qsfa_pl.templates import QRAMStatePrep
from qsfa_pl.templates.base import quietly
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


@pytest.mark.parametrize("name", ["qsfa.emulator", "default.qubit", "cirq.simulator"])
def test_a_thread_that_waits_for_the_lock_keeps_no_device_from_its_holder(name, monkeypatch):
    device, arrived, found = qp.device(name, wires=1), threading.Event(), {}

    def run(seed):
        found[seed] = Backend(device, seed=seed).probs([circuit], 1000)[0]

    def hold_the_lock_and_run():
        with quietly():
            arrived.set()
            waiter.join(0.2)  # time for it to ask for the lock
            run(1)

    def draw_seed(rng):
        """The waiter is about to run its circuit, so the holder begins."""
        if threading.current_thread() is waiter:
            holder.start()
            arrived.wait(0.2)
        return int(rng.integers(2**63))

    for seed in range(2):
        run(seed)
    alone = [found.pop(seed) for seed in range(2)]
    for module in ("backend", "vendor"):
        monkeypatch.setattr(f"qsfa_pl.backends.{module}.draw_seed", draw_seed, raising=False)
    waiter = threading.Thread(target=run, args=[0], daemon=True)
    holder = threading.Thread(target=hold_the_lock_and_run, daemon=True)
    waiter.start()
    for thread in (waiter, holder):
        thread.join(10)
        assert not thread.is_alive()
    np.testing.assert_array_equal([found[0], found[1]], alone)
