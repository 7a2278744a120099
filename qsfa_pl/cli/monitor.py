"""``qsfa monitor``: alarms where a process leaves its normal operation."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from qsfa_pl.cli import checks, output
from qsfa_pl.cli.destinations import SERIES_TABLE
from qsfa_pl.cli.groups import with_groups
from qsfa_pl.cli.options import AsJson, Verbose
from qsfa_pl.cli.series_options import ResultsPath, SeriesFileOptions, SeriesPaths, TemporalOptions

_STATISTICS = ("any", "t2", "t2_rest", "s2", "s2_rest")


@with_groups
def monitor(
    inputs: Annotated[
        list[Path] | None, Argument(metavar="FILE", help="The series to watch.")
    ] = None,
    *,
    train: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Normal operation to learn from. May be repeated."),
    ] = None,
    calibrate: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE",
            help="Other normal operation, which sets the limits. May be repeated. Default: the "
            "last third of the training rows, or up to half of few, which the fit leaves out.",
        ),
    ] = None,
    statistic: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="What raises an alarm: any (default) of the four; t2, an unusual state of the "
            "slow features; s2, unusual changes of them; or t2_rest or s2_rest, for the others.",
        ),
    ] = None,
    false_alarms: Annotated[
        float | None,
        Option(
            metavar="X", help="The share of normal rows that may raise an alarm. Default: 0.01."
        ),
    ] = None,
    table: ResultsPath = None,
    contributions: Annotated[
        Path | None,
        Option(metavar="PATH", help="Write each variable's part of the statistics to this file."),
        SERIES_TABLE,
    ] = None,
    paths: SeriesPaths,
    options: TemporalOptions,
    file: SeriesFileOptions,
    as_json: AsJson = False,
    verbose: Verbose = False,
) -> None:
    """Raise alarms where a process leaves its normal operation.

    Learn what is normal with --train, or take it from a saved --model. The files are read as by
    `qsfa slow`. In those that are watched, a row with missing values is judged by the rest.

    Examples:
        qsfa monitor today.csv --train normal.csv --report alarms.html
        qsfa monitor --train march.csv --calibrate april.csv --save plant.qsfa
        qsfa monitor today.csv --model plant.qsfa -o alarms.csv
    """
    inputs, train, calibrate = inputs or [], train or [], calibrate or []
    if bool(train) == bool(paths.model):
        raise ValueError(
            "Give either normal data to learn from or a saved monitor, as in: qsfa monitor "
            "new.csv --train normal.csv, or: qsfa monitor new.csv --model plant.qsfa."
        )
    if not inputs and (table or contributions or paths.report or not paths.save):
        raise ValueError("Name a file to watch. With none, only --save has something to write.")
    if statistic not in (None, *_STATISTICS):
        raise ValueError(f"--statistic must be one of {', '.join(_STATISTICS)}, not {statistic!r}.")
    if false_alarms is not None and not 0 < false_alarms < 1:
        raise ValueError(f"--false-alarms must lie between 0 and 1, not {false_alarms}.")
    checks.require_files(*inputs, *train, *calibrate, *filter(None, [paths.model]))
    checks.require_plugin(options)
    from qsfa_pl.cli.recordings import Recordings
    from qsfa_pl.cli.watching import calibrated, columns_of, judge, monitor_summary
    from qsfa_pl.storage.writing import write

    asked = {"statistic": statistic, "false_alarms": false_alarms}
    params = {name: value for name, value in asked.items() if value is not None}
    with output.progress():
        model, record, origin = calibrated(paths.model, train, calibrate, options, params, file)
        if paths.save is not None:
            write(model, paths.save, {"series": record})
        data = Recordings.read(inputs, file, True, record) if inputs else None
        verdicts = [judge(model, one) for one in data.series] if data else []
    if data and table:
        data.write(table, [*model.limits_, "alarm", "top_variable"], map(columns_of, verdicts))
    if data and contributions:
        data.write(contributions, data.columns, (list(one.contributions.T) for one in verdicts))
    output.show(*monitor_summary(model, origin, data, verdicts, verbose), as_json)
    if paths.report is not None:
        from qsfa_pl.analysis.series_report import write_monitor_report

        with output.progress():
            lines = monitor_summary(model, origin, data, verdicts, verbose=True)[1]
            write_monitor_report(paths.report, verdicts, lines)
