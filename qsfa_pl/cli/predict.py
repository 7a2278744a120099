"""``qsfa predict``: label new rows or pictures with a saved model."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from qsfa_pl._files import is_stdout_taken, require_no_output
from qsfa_pl.backends.profiles import is_path
from qsfa_pl.cli import checks, output
from qsfa_pl.cli.destinations import LABELS
from qsfa_pl.cli.groups import with_groups
from qsfa_pl.cli.options import (
    AsJson,
    DeviceOptions,
    DryRun,
    FileOptions,
    Levels,
    ModelFile,
    NewRows,
    Record,
    Verbose,
)

# What else --shots 0 must undo in a model that was saved with shots.
_EXACT = {"eta": None, "estimation": "sampling", "adaptive": False, "amplify": None, "n_votes": 1}


@with_groups
def predict(
    model_path: ModelFile,
    inputs: NewRows,
    *,
    path: Annotated[
        Path | None,
        Option("--output", "-o", help="The CSV file to write. Default: print it."),
        LABELS,
    ] = None,
    file: FileOptions,
    with_scores: Annotated[
        bool,
        Option("--scores", help="Add each class's score to the CSV, and with shots its error bar."),
    ] = False,
    levels: Levels = None,
    devices: DeviceOptions,
    dry_run: DryRun = False,
    record: Record = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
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
    stated = checks.parse_levels(levels)
    import numpy as np

    from qsfa_pl.cli.inputs import read_classifier, read_input
    from qsfa_pl.cli.labelling import label, require_recordable
    from qsfa_pl.cli.summary import describe_classical, describe_rule, labelling_summary
    from qsfa_pl.datasets import write_csv

    model, source = read_classifier(model_path)
    *steps, classifier = checks.steps_of(model)
    _configure(classifier, devices)
    if is_path(classifier.device):  # a profile that the model names is an input too
        require_no_output(Path(classifier.device).expanduser())
    require_recordable(record, classifier.get_params(), dry_run)
    tables = [read_input(name, model, source | stated, file) for name in inputs]
    places = [
        (str(name), i + 1) for name, t in zip(inputs, tables, strict=True) for i in range(len(t))
    ]
    with output.progress():
        X = model[:-1].transform(np.vstack(tables)) if steps else np.vstack(tables)
    if (found := label(classifier, X, record, dry_run, as_json)) is None:
        return
    labels = found.labels.tolist()
    if path is not None or not as_json:
        columns = {"prediction": labels}
        if with_scores:
            columns |= _score_columns(found, classifier.classes_)
        if np.any(found.guessed):
            columns["guessed"] = found.guessed.astype(int).tolist()
        rows = ((*place, *cells) for place, *cells in zip(places, *columns.values(), strict=True))
        write_csv(path or sys.stdout, ("file", "row", *columns), rows)
    classical = [*(type(step).__name__ for step in steps), *found.report.classical_steps]
    counts, lines = labelling_summary(found, verbose)
    rule, line = describe_rule(classifier)
    if as_json:
        errors = ("score_errors", "distance_errors") if found.report.shots else ()
        names = "guessed", "distances", "scores", *errors
        measured = {name: getattr(found, name, None) for name in names}
        result = {"predictions": labels}
        result |= {name: array.tolist() for name, array in measured.items() if array is not None}
        result |= {"classes": classifier.classes_.tolist(), **rule, **counts}
        print(json.dumps(result | {"classical_steps": classical}))
    else:
        lines |= line | describe_classical(classical, verbose)
        output.show({}, lines, as_json=False, file=sys.stderr)


def _score_columns(found: Any, classes: Any) -> dict[str, list[float]]:
    """Each class's scores, and beside them the standard errors that any shots leave."""
    tables = {"score": found.scores} | ({"error": found.score_errors} if found.report.shots else {})
    return {
        f"{name}_{label}": table[:, k].tolist()
        for k, label in enumerate(classes)
        for name, table in tables.items()
    }


def _configure(classifier: Any, devices: DeviceOptions) -> None:
    from qsfa_pl.cli.priors import with_class_order
    from qsfa_pl.cli.training import configured

    params = with_class_order(devices.given(), classifier.classes_.tolist())
    if devices.shots == 0 and devices.eta is None:
        own = classifier.get_params()
        params = {name: value for name, value in _EXACT.items() if name in own} | params
    estimation = params.get("estimation", getattr(classifier, "estimation", None))
    if estimation == "sampling" and {"shots", "eta"} & set(params):
        params = {"shots": None, "eta": None} | params
    configured(classifier, params)
