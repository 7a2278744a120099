"""One file for each vendor: how its devices are recognised, opened, seeded and run."""

VENDORS = {
    "backends.vendor:Builtin": {
        "qsfa_pl.BackendDevice": "",
        "qsfa_pl.Emulator": "qsfa.emulator",
        "pennylane.DefaultQubit": "default.qubit",
        "pennylane.DefaultMixed": "default.mixed",
    },
    "backends.vendors.lightning:Lightning": {
        "pennylane_lightning.LightningQubit": "lightning.qubit",
        "pennylane_lightning.LightningKokkos": "lightning.kokkos",
        "pennylane_lightning.LightningGPU": "lightning.gpu",
    },
    "backends.vendors.braket:BraketLocal": {"braket.BraketLocalQubitDevice": "braket.local.qubit"},
    "backends.vendors.cirq:Cirq": {
        "pennylane_cirq.MixedStateSimulatorDevice": "cirq.mixedsimulator",
        "pennylane_cirq.SimulatorDevice": "cirq.simulator",
    },
    "backends.vendors.aer:Aer": {
        "pennylane_qiskit.AerDevice": "qiskit.aer",
        "pennylane_qiskit.BasicSimulatorDevice": "qiskit.basicsim",
        "pennylane_qiskit.QiskitDeviceLegacy": "",
    },
    "backends.vendors.ibm:Ibm": {"pennylane_qiskit.QiskitDevice": "qiskit.remote"},
    "cloud.vendors.braket:BraketCloud": {"braket.BraketAwsQubitDevice": "braket.aws.qubit"},
    "cloud.vendors.ionq:Ionq": {
        "pennylane_ionq.QPUDevice": "ionq.qpu",
        "pennylane_ionq.IonQDevice": "",
    },
}
"""Each `Vendor`, which is imported on first use, and PennyLane's name for each of its devices.

A device is given as ``"package.Class"``. With an empty name, its subclasses keep their own.
"""
