"""``qsfa run``: fit, classify a test set, and report."""

from collections import Counter
from time import monotonic
from typing import Annotated, Any

from typer import Option

from qsfa_pl.cli import checks, output
from qsfa_pl.cli.groups import with_groups
from qsfa_pl.cli.options import (
    AsJson,
    DataName,
    DataOptions,
    DeviceOptions,
    DryRun,
    FileOptions,
    Limit,
    ModelOptions,
    Record,
    Report,
    Verbose,
)

# Classes count as unequal from this ratio of their sizes. In MNIST it is 1.24.
_UNEQUAL = 1.3


@with_groups
def run(
    name: DataName = "digits",
    *,
    data: DataOptions,
    file: FileOptions,
    test_size: Annotated[
        float | None, Option(metavar="X", help="The share of the rows to test on. Default: 0.25.")
    ] = None,
    limit: Limit = None,
    model: ModelOptions,
    devices: DeviceOptions,
    dry_run: DryRun = False,
    report: Report = None,
    record: Record = None,
    as_json: AsJson = False,
    verbose: Verbose = False,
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
    if test_size is not None and not 0 < test_size < 1:
        raise ValueError(f"--test-size must lie between 0 and 1, not {test_size}.")
    if not dry_run:
        checks.require_plugin(devices)
    checks.require_source(name, data, file)
    from qsfa_pl.cli.labelling import label, require_recordable
    from qsfa_pl.cli.sources import load_source
    from qsfa_pl.cli.summary import describe_classical, labelling_summary
    from qsfa_pl.cli.training import checked_params, train

    params = checked_params(model, devices, dry_run)
    require_recordable(record, params, dry_run)
    with output.progress():
        source = load_source(name, data, file).split(test_size, params["random_state"])
        trained = train(source, params, model.preset)
        raw, truth = source.test_set(limit)
        *transformers, classifier = checks.steps_of(trained.model)
        X = trained.model[:-1].transform(raw) if transformers else raw
        if classifier.max_cost is not None:
            classifier.max_cost -= classifier.fit_report_.cost
    if (found := label(classifier, X, record, dry_run, as_json)) is None:
        return
    steps = list(dict.fromkeys([*trained.classical_steps(), *found.report.classical_steps]))
    result, lines = _accuracy(int((found.labels == truth).sum()), len(truth))
    shares = [(found.labels[truth == one] == one).mean() for one in sorted(set(truth))]
    result["balanced_accuracy"] = balanced = float(sum(shares) / len(shares))
    sizes = Counter(source.y.tolist()).values()
    if max(sizes) >= _UNEQUAL * min(sizes):
        lines["Balanced"] = (
            f"{balanced:.2%} (the mean accuracy of the classes, which differ in size)"
        )
    result |= {"dataset": name, "n_train": len(source.y), "mode": params.get("mode", "extracted")}
    lines["Data"] = f"{name}: {len(source.y):,} training and {len(truth):,} test rows"
    lines |= source.summary()
    result |= trained.summary()[0] | labelling_summary(found, verbose)[0]
    result |= {"reading": source.choices, "classical_steps": steps}
    result["seconds"] = seconds = monotonic() - start

    def text(in_full: bool) -> dict[str, str]:
        told = lines | trained.summary(in_full)[1] | labelling_summary(found, in_full)[1]
        told |= describe_classical(steps, in_full) | {"Time": f"{seconds:.1f} s"}
        if transformers:
            told["Note"] = "the gain over the paper comes from the classical image features"
        return told

    output.show(result, text(verbose), as_json)
    if report is not None:
        from qsfa_pl.analysis.run_report import write_run_report

        images = raw.reshape(-1, *source.image_shape) if source.image_shape else None
        with output.progress():
            write_run_report(report, classifier, X, truth, found.labels, text(True), images)


def _accuracy(right: int, total: int) -> tuple[dict[str, Any], dict[str, str]]:
    from scipy.stats import binomtest

    low, high = binomtest(right, total).proportion_ci(method="wilson")
    result = {"accuracy": right / total, "interval": [low, high], "n_test": total}
    text = f"{right / total:.2%} ({right:,} of {total:,}; 95% interval {low:.2%} to {high:.2%})"
    return result, {"Accuracy": text}
