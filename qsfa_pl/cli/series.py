"""The commands for time series, ``qsfa slow`` and ``qsfa monitor``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument

from qsfa_pl.cli import checks, options
from qsfa_pl.cli.checks import one_of
from qsfa_pl.cli.declaring import option, with_options
from qsfa_pl.cli.destinations import MODEL, SERIES_TABLE
from qsfa_pl.cli.options import File, Float, SeriesFileOptions, Str, TemporalOptions
from qsfa_pl.cli.output import progress

_TABLE = option(
    "Write the result for each row to this CSV, npy or npz file; - prints CSV.",
    "--output",
    "-o",
    writes=SERIES_TABLE,
)


@dataclass
class _Paths:
    """The model to start from, and the files to write."""

    model: File = option("Apply a model from --save, instead of fitting one.")
    save: File = option("Save the model to this file.", writes=MODEL)
    report: File = options.REPORT_FILE


@dataclass
class _AlarmOptions(options.Group):
    """The parameters of `SlowMonitor`."""

    statistic: Str = option(
        "What raises an alarm: any (default) of the four; t2, an unusual state of the "
        "slow features; s2, unusual changes of them; or t2_rest or s2_rest, for the others.",
        metavar="NAME",
        parse=one_of("any", "t2", "t2_rest", "s2", "s2_rest"),
    )
    false_alarms: Float = option(
        "The share of normal rows that may raise an alarm. Default: 0.01.", parse=checks.parse_share
    )


@with_options
def slow(
    inputs: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Text tables, xlsx, npy, npz, PLUMED or GROMACS files."),
    ],
    *,
    table: File = _TABLE,
    paths: _Paths,
    settings: TemporalOptions,
    scaling: Str = option(
        "Give the features unit variance (default), or scale each by its autocorrelation.",
        metavar="none|kinetic",
        parse=one_of("none", "kinetic"),
    ),
    file: SeriesFileOptions,
    as_json: bool = options.AS_JSON,
    verbose: bool = options.VERBOSE,
) -> None:
    """Find the slow features of time series, and their timescales.

    Each file, and each array of an npz file, is one series with a row for each moment. A column
    of times or dates gives the unit of the timescales, and a jump in it ends a series.

    Examples:
        qsfa slow plant.csv --lag 2 -o features.csv --report plant.html
        qsfa slow COLVAR --lag 10 --components 3 --save slow.qsfa
        qsfa slow angles.npz --periodic '*' --step 1ps -o features.npz
        qsfa slow later.csv --model slow.qsfa -o -
    """
    checks.require_files(*inputs, paths.model)
    settings.require_plugin()
    from qsfa_pl.cli.recordings import Recordings
    from qsfa_pl.cli.series_models import new_model, saved_model, slow_summary
    from qsfa_pl.storage.files import write

    with progress():
        if paths.model is None:
            data = Recordings.read(inputs, file, settings.gaps, {})
            model = new_model(settings, data).fit(data.series)
        else:
            model, record = saved_model(paths.model, "TemporalQSFA", settings)
            data = Recordings.read(inputs, file, model.gaps, record)
        if scaling is not None:
            model.set_params(scaling=None if scaling == "none" else scaling)
        if paths.save is not None:
            write(model, paths.save, {"series": data.record})
        features = model.transform(data.series) if table or paths.report else []
        summary = slow_summary(model, data, paths.model)
    if table is not None:
        names = [f"slow_{k + 1}" for k in range(model.n_components_)]
        data.write(table, names, (list(one.T) for one in features))
    summary.show(as_json, verbose)
    if paths.report is not None:
        from qsfa_pl.analysis.reports import write_slow_report

        with progress():
            scale = data.step or 1.0, data.unit
            write_slow_report(paths.report, model, data.series, features, scale, summary.full)


@with_options
def monitor(
    inputs: Annotated[
        list[Path] | None, Argument(metavar="FILE", help="The series to watch.")
    ] = None,
    *,
    train: list[Path] | None = option(
        "Normal operation to learn from. May be repeated.", metavar="FILE"
    ),
    calibrate: list[Path] | None = option(
        "Other normal operation, which sets the limits. May be repeated. Default: the "
        "last third of the training rows, or up to half of few, which the fit leaves out.",
        metavar="FILE",
    ),
    alarms: _AlarmOptions,
    table: File = _TABLE,
    contributions: File = option(
        "Write each variable's part of the statistics to this file.", writes=SERIES_TABLE
    ),
    paths: _Paths,
    settings: TemporalOptions,
    file: SeriesFileOptions,
    as_json: bool = options.AS_JSON,
    verbose: bool = options.VERBOSE,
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
    checks.require_files(*inputs, *train, *calibrate, paths.model)
    settings.require_plugin()
    from qsfa_pl.analysis.alarms import Verdict
    from qsfa_pl.cli.recordings import Recordings
    from qsfa_pl.cli.series_models import calibrated, monitor_summary
    from qsfa_pl.storage.files import write

    with progress():
        params = alarms.given()
        model, record, origin = calibrated(paths.model, train, calibrate, settings, params, file)
        if paths.save is not None:
            write(model, paths.save, {"series": record})
        data = Recordings.read(inputs, file, "split", record) if inputs else None
        verdicts = [Verdict(model, one) for one in data.series] if data else []
    if data and table:
        data.write(table, [*model.limits_, "alarm", "top_variable"], map(Verdict.columns, verdicts))
    if data and contributions:
        data.write(contributions, data.columns, (list(one.contributions.T) for one in verdicts))
    summary = monitor_summary(model, origin, data, verdicts)
    summary.show(as_json, verbose)
    if paths.report is not None:
        from qsfa_pl.analysis.reports import write_monitor_report

        with progress():
            write_monitor_report(paths.report, verdicts, summary.full)
