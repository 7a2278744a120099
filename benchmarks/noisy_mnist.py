"""Ten-class MNIST with compact QFD on five qubits, without noise and in two noisy simulations.

    python benchmarks/noisy_mnist.py --data DIR --cache slow_features.npz

PCA and the polynomial expansion are classical, and QSFA runs on the emulator. Each distance is
then a circuit of gates on the named device. Nothing runs on hardware.
"""

import argparse
from pathlib import Path

import numpy as np
import pennylane as qp
from measure import record

from qsfa_pl import QFDClassifier, QSFAClassifier
from qsfa_pl.datasets import load_mnist


def slow_features(data: Path | None, cache: Path | None) -> dict[str, np.ndarray]:
    """The nine slow features of each image, at PCA 36 and degree 3, with the labels."""
    if cache is not None and cache.exists():
        return dict(np.load(cache))
    X_train, y_train, X_test, y_test = load_mnist(data)
    model = QSFAClassifier(n_pca=36, degree=3, random_state=0, rule="frobenius").fit(
        X_train, y_train
    )
    arrays = {"X_train": model.slow_features(X_train), "X_test": model.slow_features(X_test)}
    arrays |= {"y_train": y_train, "y_test": y_test}
    if cache is not None:
        with cache.open("wb") as stream:
            np.savez(stream, **arrays)
    return arrays


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="folder of the IDX files; default: download")
    parser.add_argument("--cache", type=Path, help="file that keeps the slow features")
    parser.add_argument("--limit", type=int, default=1000, help="test images")
    parser.add_argument("--shots", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    arrays = slow_features(options.data, options.cache)
    X, y = arrays["X_test"][: options.limit], arrays["y_test"][: options.limit]
    model = QFDClassifier("lightning.qubit", random_state=options.seed, rule="frobenius")
    exact = model.fit(arrays["X_train"], arrays["y_train"]).classify(X)
    sizes = qp.specs(model.circuit(X[0], y[0]), level="device")().resources
    print(
        f"{len(X):,} images; each circuit has {sizes.num_allocs} qubits, {sizes.num_gates} gates "
        f"and {sizes.gate_types['CNOT']} CNOTs before routing.\n"
    )
    sampled, rows = ("lightning.qubit", "noisy.depolarizing", "ibm.fake"), []
    for device, shots in [(sampled[0], None), *((name, options.shots) for name in sampled)]:
        result = model.set_params(device=device, shots=shots).classify(X)
        rows.append(
            {
                "device": f"`{device}`",
                "shots": f"{shots:,}" if shots else "exact",
                "accuracy": f"{np.mean(result.labels == y):.1%}",
                "labels that differ from the exact run": np.sum(result.labels != exact.labels),
                "mean error of F_k": f"{np.abs(result.distances - exact.distances).mean():.3f}",
            }
        )
    record("noisy_mnist", rows)


if __name__ == "__main__":
    main()
