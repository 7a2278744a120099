"""The commands for classifiers: ``qsfa run``, ``fit``, ``predict`` and ``export``."""

import json
import sys
from pathlib import Path
from time import monotonic
from typing import Any

from qsfa_pl._files import is_stdout_taken, is_stream, require_no_output
from qsfa_pl.backends.profiles import is_path
from qsfa_pl.cli import checks, options
from qsfa_pl.cli.declaring import option, with_options
from qsfa_pl.cli.destinations import LABELS, MODEL
from qsfa_pl.cli.options import DataOptions, DeviceOptions, File, FileOptions, Int, ModelOptions
from qsfa_pl.cli.output import progress


@with_options
def run(
    name: options.DataName = "digits",
    *,
    data: DataOptions,
    file: FileOptions,
    test_size: float | None = option(
        "The share of the rows to test on. Default: 0.25.", parse=checks.parse_share
    ),
    limit: Int = options.LIMIT,
    model: ModelOptions,
    devices: DeviceOptions,
    dry_run: bool = options.DRY_RUN,
    report: File = options.REPORT_FILE,
    record: File = options.RECORD_FILE,
    as_json: bool = options.AS_JSON,
    verbose: bool = options.VERBOSE,
) -> None:
    """Train a classifier and report its accuracy on test rows.

    Examples:
        qsfa run
        qsfa run mnist
        qsfa run flowers.csv --label species --report flowers.html
        qsfa run iris --device lightning.qubit --shots 500
        qsfa run iris --device iqm.garnet --shots 100 --dry-run
    """
    start = monotonic()
    if dry_run and report:
        raise ValueError("--dry-run classifies nothing, so there is no --report. Leave one out.")
    if not dry_run:
        devices.require_plugin()
    options.require_source(name, data, file)
    from qsfa_pl.cli import sources, training
    from qsfa_pl.cli.summary import Summary, show_quote

    params = training.checked_params(model, devices, dry_run)
    training.require_recordable(record, params, dry_run)
    with progress():
        source = sources.load_source(name, data, file).split(test_size, params["random_state"])
        trained = training.train(source, params, model.preset)
        raw, truth = source.test_set(limit)
        classifier, X = trained.classifier, training.transformed(trained.model, raw)
    if classifier.max_cost is not None:
        classifier.max_cost -= classifier.fit_report_.cost
    if dry_run:
        return show_quote(classifier, X, as_json)
    found = training.label(classifier, X, record)

    summary = Summary(dataset=name, mode=params.get("mode", "extracted"))
    summary.add_accuracy(truth, found.labels, source.y)
    summary.say("Data", f"{name}: {len(source.y):,} training and {len(truth):,} test rows")
    summary.add_source(source)
    summary.add_classifier(trained)
    summary.add_labelling(found)
    summary.add_classical([*training.classical_steps(trained), *found.report.classical_steps])
    summary.fields["seconds"] = seconds = monotonic() - start
    summary.say("Time", f"{seconds:.1f} s")
    if trained.steps:
        summary.say("Note", "the gain over the paper comes from the classical image features")
    summary.show(as_json, verbose)
    if report is not None:
        from qsfa_pl.analysis.reports import write_run_report

        images = raw.reshape(-1, *source.image_shape) if source.image_shape else None
        with progress():
            write_run_report(report, classifier, X, truth, found.labels, summary.full, images)


@with_options
def fit(
    name: options.DataName,
    *,
    path: Path = option("The model file to write.", "--output", "-o", default=..., writes=MODEL),
    data: DataOptions,
    file: FileOptions,
    model: ModelOptions,
    devices: DeviceOptions,
    as_json: bool = options.AS_JSON,
    verbose: bool = options.VERBOSE,
) -> None:
    """Train a classifier and save it.

    It learns from all rows, or from the training images of a set that has its own test images.
    The device options become the model's defaults for `qsfa predict`.

    Examples:
        qsfa fit flowers.csv --label species -o flowers.qsfa
        qsfa fit mnist --preset best -o mnist.qsfa
    """
    devices.require_plugin()
    options.require_source(name, data, file)
    from qsfa_pl.cli import inputs, sources, training
    from qsfa_pl.cli.summary import Summary

    params = training.checked_params(model, devices, dry_run=False)
    with progress():
        source = sources.load_source(name, data, file)
        trained = training.train(source, params, model.preset)
    inputs.save_classifier(trained.model, path, source, file)
    summary, classes = Summary(model=str(path)), trained.classifier.classes_
    summary.say("Saved", f"{path}: {len(classes)} classes from {len(source.y):,} rows")
    summary.add_source(source)
    summary.add_classifier(trained)
    summary.add_classical(training.classical_steps(trained))
    summary.show(as_json, verbose)


@with_options
def predict(
    model_path: options.ModelFile,
    inputs: options.NewRows,
    *,
    path: File = option(
        "The CSV file to write. Default: print it.", "--output", "-o", writes=LABELS
    ),
    file: FileOptions,
    scores: bool = option(
        "Add each class's score to the CSV, and with shots its error bar.", default=False
    ),
    levels: dict[str, float] | None = options.LEVELS,
    devices: DeviceOptions,
    dry_run: bool = options.DRY_RUN,
    record: File = options.RECORD_FILE,
    as_json: bool = options.AS_JSON,
    verbose: bool = options.VERBOSE,
) -> None:
    """Label new rows or pictures with a saved classifier.

    The labels come as CSV. An option that you leave out stays as the model was saved.

    Examples:
        qsfa predict flowers.qsfa new.csv -o labels.csv
        qsfa predict flowers.qsfa new.csv --device lightning.qubit --shots 500 --scores
        qsfa predict mnist.qsfa seven.png
    """
    if path is None and is_stdout_taken():
        raise ValueError("The labels and --record cannot both be printed. Give --output a file.")
    checks.require_files(model_path, *inputs)
    import numpy as np

    from qsfa_pl.cli import training
    from qsfa_pl.cli.inputs import read_classifier, read_input, steps_of
    from qsfa_pl.cli.summary import Summary, show_quote
    from qsfa_pl.datasets import write_csv

    model, source = read_classifier(model_path, levels)
    *steps, classifier = steps_of(model)
    training.reconfigure(classifier, devices)
    if is_path(classifier.device):  # a profile that the model names is an input too
        require_no_output(Path(classifier.device).expanduser())
    training.require_recordable(record, classifier.get_params(), dry_run)
    tables = [read_input(name, model, source, file) for name in inputs]
    with progress():
        X = training.transformed(model, np.vstack(tables))
    if dry_run:
        return show_quote(classifier, X, as_json)
    found = training.label(classifier, X, record)

    if path is not None or not as_json:
        columns = _columns(found, classifier.classes_ if scores else ())
        files = np.repeat(np.array(inputs), list(map(len, tables)))
        numbers = (number for table in tables for number in range(1, len(table) + 1))
        rows = zip(files, numbers, *columns.values(), strict=True)
        write_csv(path or sys.stdout, ("file", "row", *columns), rows)
    summary = Summary(classes=classifier.classes_, predictions=found.labels)
    errors = ("score_errors", "distance_errors") if found.report.shots else ()
    measured = ("guessed", "distances", "scores", *errors)
    summary.fields |= {name: array for name, array in vars(found).items() if name in measured}
    summary.add_labelling(found)
    summary.add_rule(classifier)
    summary.add_classical([*(type(step).__name__ for step in steps), *found.report.classical_steps])
    summary.show(as_json, verbose, is_aside=True)


def _columns(found: Any, scored_classes: Any) -> dict[str, list[Any]]:
    """The labels, some classes' scores with the standard errors of any shots, and any guesses."""
    columns = {"prediction": found.labels.tolist()}
    for k, label in enumerate(scored_classes):
        columns[f"score_{label}"] = found.scores[:, k].tolist()
        if found.report.shots:
            columns[f"error_{label}"] = found.score_errors[:, k].tolist()
    if found.guessed.any():
        columns["guessed"] = found.guessed.astype(int).tolist()
    return columns


@with_options
def export(
    model_path: options.ModelFile,
    inputs: options.NewRows,
    *,
    folder: Path = option("A new or empty folder to write in.", "--output", "-o", default=...),
    dialect: str = option("qasm2 or qasm3, which Qiskit reads, or braket.", default="qasm2"),
    limit: Int = options.LIMIT,
    device: str | None = option(
        "The device that the circuits are meant for. Nothing is sent to it."
    ),
    file: FileOptions,
    levels: dict[str, float] | None = options.LEVELS,
    as_json: bool = options.AS_JSON,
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
    import numpy as np

    from qsfa_pl.cli.inputs import read_classifier, read_input, steps_of
    from qsfa_pl.openqasm import export_openqasm

    model, source = read_classifier(model_path, levels)
    if device is not None:
        steps_of(model)[-1].set_params(device=device)
    X = np.vstack([read_input(name, model, source, file) for name in inputs])[:limit]
    with progress():
        circuits = export_openqasm(model, X, folder, dialect=dialect)
    if as_json:
        print(json.dumps({"folder": str(folder), "files": [circuit.name for circuit in circuits]}))
    else:
        print(
            f"Wrote {len(circuits):,} circuit(s) for {len(X):,} row(s) to {folder}. "
            "Its index.json says what each outcome means."
        )
