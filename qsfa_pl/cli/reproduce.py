"""``qsfa reproduce``: the paper's experiments."""

from pathlib import Path

from qsfa_pl.cli.declaring import option, with_options
from qsfa_pl.cli.destinations import REPRODUCTION
from qsfa_pl.cli.options import DataOptions, DeviceOptions, File, Int
from qsfa_pl.cli.output import progress


@with_options
def reproduce(
    folder: Path = option(
        "The folder for the report, and for resuming.",
        "--output",
        "-o",
        default=Path("qsfa-reproduction"),
        writes=REPRODUCTION,
    ),
    data: File = DataOptions.data,
    quick: bool = option("Use small sizes and, without --data, the bundled digits.", default=False),
    seed: Int = DeviceOptions.random_state,
) -> None:
    """Run the paper's experiments on the emulator.

    It writes an HTML report with CSV and PNG files. In full this takes about half an hour on two
    cores. After an interruption, the same command resumes.

    Examples:
        qsfa reproduce --quick
        qsfa reproduce -o paper
    """
    from qsfa_pl.analysis.reproduction import plan, report
    from qsfa_pl.analysis.reproduction.run import run
    from qsfa_pl.cli.sources import built_in
    from qsfa_pl.cli.summary import Summary

    bundled, seed = quick and data is None, seed or 0
    sizes = plan.DIGITS if bundled else plan.QUICK if quick else plan.FULL
    with progress():
        source = built_in("digits" if bundled else "mnist", data).split(None, seed)
        title = "scikit-learn's bundled digits" if bundled else "The given IDX set"
        images = plan.Data(title, source.X, source.y, *source.test_set(None))
        results = run(images, sizes, folder, seed)
        path = report.write_report(results, folder)
    summary, steps = Summary(), results.steps
    summary.say("Data", report.describe_data(results))
    for record in results.table:
        published = results.published(record)
        accuracies = (
            f"{record[key]:.2f}%{label}" + (f" (paper {published[key]}%)" if published else "")
            for key, label in (("accuracy", ""), ("accuracy_t", " with kappa_t"))
        )
        summary.say(plan.size_name(record), ", ".join(accuracies))
    device = "qsfa.emulator (classical); the report says which steps were not circuits"
    summary.say("Device", device)
    seconds = f"{steps.seconds:.0f} s in all"
    summary.say("Experiments", f"{steps.computed} run, {steps.reused} reused; {seconds}")
    summary.say("Report", str(path))
    summary.show(as_json=False)
