"""Classify one wine as gates on lightning.qubit, with QSFA inside the circuit.

    python benchmarks/coherent_wine.py

All 13 features, the polar construction and the default epsilon. The emulator finds the threshold.
The time includes the phase angles and the fusion of repeated blocks.
"""

import numpy as np
from measure import record, timed
from sklearn.datasets import load_wine

from qsfa_pl import QSFAClassifier

if __name__ == "__main__":
    X, y = load_wine(return_X_y=True)
    model = QSFAClassifier(mode="coherent", construction="polar", rule="frobenius")
    model.fit(X[1:], y[1:])
    expected = model.distances(X[:1])
    seconds, result = timed(lambda: model.set_params(device="lightning.qubit").classify(X[:1]))
    run, gates = result.report, model.template().gate_counts().total()
    row = {
        "circuits": run.circuits,
        "qubits": run.qubits,
        "gates in a circuit": f"{gates:,}",
        "seconds": f"{seconds:.0f}",
        "right label": "yes" if result.labels[0] == y[0] else "no",
        "largest difference from the emulator": f"{np.abs(result.distances - expected).max():.0e}",
    }
    record("coherent_wine", [row])
