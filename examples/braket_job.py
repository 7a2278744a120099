"""Classify MNIST digits inside an Amazon Braket Hybrid Job, on the job's own device.

docs/guides/hardware.md shows how to start it. The features and the fit are computed in the job's
container, and the distance tests run on its device.
"""

from braket.jobs import (
    get_hyperparameters,
    get_input_data_dir,
    get_job_device_arn,
    save_job_result,
)

from qsfa_pl import QSFAClassifier
from qsfa_pl.datasets import load_mnist


def main() -> None:
    given = {"train": 60_000, "images": 10, "shots": 100, "max_cost": 0} | get_hyperparameters()
    train, images = int(given["train"]), int(given["images"])
    X, y, X_test, y_test = load_mnist(get_input_data_dir("mnist"))
    model = QSFAClassifier(
        n_pca=int(given.get("n_pca", 36)),
        degree=2,
        device=get_job_device_arn(),
        shots=int(given["shots"]),
        max_cost=float(given["max_cost"]) or None,
        random_state=0,  # so that a restarted job builds the same circuits
    )
    result = model.fit(X[:train], y[:train]).classify(X_test[:images])
    accuracy = float((result.labels == y_test[:images]).mean())
    save_job_result(
        {"accuracy": accuracy, "labels": result.labels.tolist(), "record": result.record}
    )


if __name__ == "__main__":
    main()
