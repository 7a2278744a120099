"""One ten-class MNIST model on the offline rehearsals of four vendors' machines.

    python benchmarks/noisy_mnist.py --data DIR

It needs the extra `ibm` or `qiskit`. PCA and the polynomial expansion are classical, and QSFA runs
on the emulator. Each distance is then a circuit of gates on the named simulator. Nothing runs on
hardware, and each price is a quote from the machine's profile.
"""

import argparse
from pathlib import Path

import numpy as np
from measure import record

from qsfa_pl import QSFAClassifier
from qsfa_pl.datasets import load_mnist

# Each simulator, and the machine whose price it is given.
MACHINES = {
    "lightning.qubit": None,
    "ibm.fake": "ibm.hardware",
    "iqm.fake": "iqm.garnet",
    "ionq.fake": "ionq.forte",
    "rigetti.fake": "rigetti.cepheus",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="folder of the IDX files; default: download")
    parser.add_argument("--limit", type=int, default=500, help="test images")
    parser.add_argument("--shots", type=int, default=200)
    options = parser.parse_args()

    X_train, y_train, X, y = load_mnist(options.data)
    X, y, rows = X[: options.limit], y[: options.limit], []
    model = QSFAClassifier(n_pca=36, degree=2, random_state=0).fit(X_train, y_train)
    exact = model.classify(X)
    print(f"Exact probabilities on the emulator give {np.mean(exact.labels == y):.1%}.")
    for device, machine in MACHINES.items():
        quote = model.set_params(device=device, shots=options.shots).quote(X)
        result = model.classify(X)
        price = machine and model.set_params(device=machine).quote(X).cost
        rows.append(
            {
                "simulator": f"`{device}`",
                "accuracy": f"{np.mean(result.labels == y):.1%}",
                "mean error of F_k": f"{np.abs(result.distances - exact.distances).mean():.3f}",
                "two-qubit gates": quote.two_qubit_gates,
                "fidelity": f"{quote.fidelity:.2f}",
                "quoted price": f"${price:,.0f} on `{machine}`" if machine else "free",
            }
        )
    record("noisy_mnist", rows)


if __name__ == "__main__":
    main()
