"""``qsfa reproduce``: the paper's experiments."""

from pathlib import Path
from typing import Annotated

from typer import Option

from qsfa_pl.cli import output
from qsfa_pl.cli.destinations import REPRODUCTION
from qsfa_pl.cli.groups import with_groups
from qsfa_pl.cli.options import DataOptions, FileOptions, MnistFolder, Seed


@with_groups
def reproduce(
    folder: Annotated[
        Path,
        Option("--output", "-o", help="The folder for the report, and for resuming."),
        REPRODUCTION,
    ] = Path("qsfa-reproduction"),
    data: MnistFolder = None,
    quick: Annotated[
        bool, Option("--quick", help="Use small sizes and, without --data, the bundled digits.")
    ] = False,
    seed: Seed = None,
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
    from qsfa_pl.cli.sources import load_source

    bundled, seed = quick and data is None, seed or 0
    with output.progress():
        name = "digits" if bundled else "mnist"
        source = load_source(name, DataOptions(data), FileOptions()).split(None, seed)
        title = "scikit-learn's bundled digits" if bundled else "The given IDX set"
        images = plan.Data(title, source.X, source.y, *source.test_set(None))
        results = run(
            images, plan.DIGITS if bundled else plan.QUICK if quick else plan.FULL, folder, seed
        )
        path = report.write_report(results, folder)
    lines = {"Data": report.describe_data(results)}
    for record in results.table:
        published = results.published(record)
        lines[f"PCA {record['pca']}, degree {record['degree']}"] = ", ".join(
            f"{record[key]:.2f}%{label}" + (f" (paper {published[key]}%)" if published else "")
            for key, label in (("accuracy", ""), ("accuracy_t", " with kappa_t"))
        )
    steps = results.steps
    lines["Device"] = "qsfa.emulator (classical); the report says which steps were not circuits"
    lines["Experiments"] = (
        f"{steps.computed} run, {steps.reused} reused; {steps.seconds:.0f} s in all"
    )
    output.show({}, lines | {"Report": str(path)}, as_json=False)
