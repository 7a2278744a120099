"""``qsfa export``: write a saved classifier's circuits for new rows as OpenQASM."""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from qsfa_pl._files import is_stream
from qsfa_pl.cli import checks, output
from qsfa_pl.cli.groups import with_groups
from qsfa_pl.cli.options import AsJson, FileOptions, Levels, Limit, ModelFile, NewRows


@with_groups
def export(
    model_path: ModelFile,
    inputs: NewRows,
    *,
    folder: Annotated[Path, Option("--output", "-o", help="A new or empty folder to write in.")],
    dialect: Annotated[
        str, Option(help="qasm2 or qasm3, which Qiskit reads, or braket.")
    ] = "qasm2",
    limit: Limit = None,
    device: Annotated[
        str | None,
        Option(help="The device that the circuits are meant for. Nothing is sent to it."),
    ] = None,
    file: FileOptions,
    levels: Levels = None,
    as_json: AsJson = False,
) -> None:
    """Write a model's circuits as OpenQASM.

    These are the circuits that would label the rows or pictures. Each file says in its comments
    what its outcomes mean, and index.json lists them all.

    Examples:
        qsfa export flowers.qsfa new.csv -o circuits
        qsfa export flowers.qsfa new.csv -o circuits --dialect braket --limit 3
    """
    if is_stream(folder):
        raise ValueError(f"{folder} is a stream, and each circuit needs a file. Name a folder.")
    checks.require_files(model_path, *inputs)
    stated = checks.parse_levels(levels)
    import numpy as np

    from qsfa_pl.cli.inputs import read_classifier, read_input
    from qsfa_pl.openqasm import export_openqasm

    model, source = read_classifier(model_path)
    if device is not None:
        checks.steps_of(model)[-1].set_params(device=device)
    X = np.vstack([read_input(name, model, source | stated, file) for name in inputs])[:limit]
    with output.progress():
        circuits = export_openqasm(model, X, folder, dialect=dialect)
    if as_json:
        print(json.dumps({"folder": str(folder), "files": [circuit.name for circuit in circuits]}))
    else:
        print(
            f"Wrote {len(circuits):,} circuit(s) for {len(X):,} row(s) to {folder}. "
            "Its index.json says what each outcome means."
        )
