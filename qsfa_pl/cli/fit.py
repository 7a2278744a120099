"""``qsfa fit``: save a model."""

from pathlib import Path
from typing import Annotated

from typer import Option

from qsfa_pl.cli import checks, output
from qsfa_pl.cli.destinations import MODEL
from qsfa_pl.cli.groups import with_groups
from qsfa_pl.cli.options import (
    AsJson,
    DataName,
    DataOptions,
    DeviceOptions,
    FileOptions,
    ModelOptions,
    Verbose,
)


@with_groups
def fit(
    name: DataName,
    *,
    path: Annotated[Path, Option("--output", "-o", help="The model file to write."), MODEL],
    data: DataOptions,
    file: FileOptions,
    model: ModelOptions,
    devices: DeviceOptions,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Train a classifier and save it.

    It learns from all rows, or from the training images of a set that has its own test images.
    The device options become the model's defaults for `qsfa predict`.

    Examples:
        qsfa fit flowers.csv --label species -o flowers.qsfa
        qsfa fit mnist --preset best -o mnist.qsfa
    """
    checks.require_plugin(devices)
    checks.require_source(name, data, file)
    import numpy as np

    from qsfa_pl.cli.sources import load_source
    from qsfa_pl.cli.summary import describe_classical
    from qsfa_pl.cli.training import checked_params, train
    from qsfa_pl.storage.writing import write

    params = checked_params(model, devices, dry_run=False)
    with output.progress():
        source = load_source(name, data, file)
        trained = train(source, params, model.preset)
    fitted = checks.steps_of(trained.model)
    if source.columns is not None:
        fitted[0].feature_names_in_ = np.array(source.columns, dtype=object)
    write(trained.model, path, source.record(file))
    result, lines = trained.summary(verbose)
    steps, n, classes = trained.classical_steps(), len(source.y), fitted[-1].classes_
    result |= {"model": str(path), "n_train": n}
    result |= {"classical_steps": steps, "reading": source.choices}
    saved = {"Saved": f"{path}: {len(classes)} classes from {n:,} rows"}
    lines = saved | source.summary() | lines | describe_classical(steps, verbose)
    output.show(result, lines, as_json)
