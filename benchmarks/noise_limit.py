"""The fidelity below which shots are not worth paying for.

    python benchmarks/noise_limit.py --data DIR

The six-qubit circuit of noisy_digits.py is simulated on `ionq.fake` with a growing error of its
two-qubit gates. The images are training images that the model was not fitted on.
"""

import argparse
from pathlib import Path

import numpy as np
from measure import record
from noisy_digits import load_digits

from qsfa_pl import DirectClassifier
from qsfa_pl.backends import with_profile

ERRORS = (0.0075, 0.012, 0.016, 0.02, 0.024)
SHOTS = (1000, 10_000)
N_IMAGES = 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="folder of the IDX files; default: download")
    split, rows = load_digits(parser.parse_args().data, "017", 1), []
    X, y = split.X[:N_IMAGES], split.y[:N_IMAGES]
    model = DirectClassifier(degree=1, depth=7, random_state=0)
    model.fit(split.X[N_IMAGES:], split.y[N_IMAGES:])
    for error in ERRORS:
        device = with_profile("ionq.fake", calibration={"two_qubit": error})
        quote = model.set_params(device=device, shots=SHOTS[0]).quote(X[:1])
        row = {"error of a two-qubit gate": f"{error:.2%}", "fidelity": f"{quote.fidelity:.2g}"}
        for shots in SHOTS:
            result = model.set_params(shots=shots).classify(X)
            row[f"accuracy, {shots:,} shots"] = f"{np.mean(result.labels == y):.0%}"
            row[f"told from noise, {shots:,} shots"] = f"{np.mean(~result.guessed):.0%}"
        rows.append(row)
        print(*row.values(), flush=True)
    record("noise_limit", rows)


if __name__ == "__main__":
    main()
