"""Label MNIST's 10,000 test images with the paper's classifier, on each kind of device.

    python benchmarks/mnist_gates.py MNIST_FOLDER [ROW ...]

Each row is one whole ``qsfa run mnist --preset small``, from reading the files to the report. The
rows that are not named keep their recorded figures. The memory is that of the largest process.
"""

import argparse
import json
import sys

from measure import RESULTS, process, record, recorded

# For each row: its device, what runs there, and the command's further options.
ROWS = {
    "emulator": ("qsfa.emulator", "QSFA and QFD, with shots", "--mode coherent"),
    "lightning": ("lightning.qubit", "QSFA as gates, exactly", "--mode coherent --shots 0"),
    "braket": ("braket.local", "QFD as gates, with shots", "--mode extracted"),
    "braket-stack": (
        "braket.local",
        "QSFA as gates, exactly",
        "--mode coherent --shots 0 --pca 8",
    ),
}


def measured(folder: str, device: str, what: str, options: str) -> dict[str, str]:
    words = f"run mnist --preset small {options} --device {device} --json".split()
    run = process(sys.executable, "-m", "qsfa_pl", *words, "--data", folder)
    found = json.loads(run.output)
    return {
        "device": f"`{device}`",
        "options": f"`{options}`",
        "what runs there": what,
        "qubits": found["qubits"],
        "accuracy": f"{found['accuracy']:.2%}",
        "minutes": f"{run.seconds / 60:.1f}",
        "GB": f"{run.gigabytes:.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", help="the folder with MNIST's files")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; default all")
    arguments = parser.parse_args()
    known = recorded("mnist_gates") if (RESULTS / "mnist_gates.csv").exists() else []
    table = dict(zip(ROWS, known, strict=False))
    for name in arguments.rows or ROWS:
        table[name] = measured(arguments.folder, *ROWS[name])
        record("mnist_gates", [table[row] for row in ROWS if row in table])


if __name__ == "__main__":
    main()
