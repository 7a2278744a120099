"""``qsfa slow``: the slow features and timescales of time series."""

from math import isfinite
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from qsfa_pl.cli import checks, output
from qsfa_pl.cli.groups import with_groups
from qsfa_pl.cli.options import AsJson, Verbose
from qsfa_pl.cli.series_options import ResultsPath, SeriesFileOptions, SeriesPaths, TemporalOptions

# More timescales than this would wrap the line; --verbose and --json give all.
_MOST_SHOWN = 6


@with_groups
def slow(
    inputs: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Text tables, xlsx, npy, npz, PLUMED or GROMACS files."),
    ],
    *,
    table: ResultsPath = None,
    paths: SeriesPaths,
    options: TemporalOptions,
    scaling: Annotated[
        str | None,
        Option(
            metavar="none|kinetic",
            help="Give the features unit variance (default), or scale each by its autocorrelation.",
        ),
    ] = None,
    file: SeriesFileOptions,
    as_json: AsJson = False,
    verbose: Verbose = False,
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
    if scaling not in (None, "none", "kinetic"):
        raise ValueError(f"--scaling must be none or kinetic, not {scaling!r}.")
    checks.require_files(*inputs, *filter(None, [paths.model]))
    checks.require_plugin(options)
    from qsfa_pl.cli.recordings import Recordings, new_model, saved_model
    from qsfa_pl.series.temporal import TemporalQSFA
    from qsfa_pl.storage.writing import write

    with output.progress():
        if paths.model is None:
            data = Recordings.read(inputs, file, options.gaps == "split", {})
            model, record = new_model(options, data).fit(data.series), data.record(file)
        else:
            model, record = saved_model(paths.model, TemporalQSFA, options)
            data = Recordings.read(inputs, file, model.gaps == "split", record)
        if scaling is not None:
            model.set_params(scaling=None if scaling == "none" else scaling)
        if paths.save is not None:
            write(model, paths.save, {"series": record})
        features = model.transform(data.series) if table or paths.report else []
        # A fit's own score follows from its eigenvalues, which saves a pass over the data.
        score = model.score(data.series) if paths.model else 1 + sum(model.eigenvalues_**2)
    if table is not None:
        names = [f"slow_{k + 1}" for k in range(model.n_components_)]
        data.write(table, names, (list(one.T) for one in features))
    output.show(*_summary(model, data, float(score), paths.model, verbose), as_json)
    if paths.report is not None:
        from qsfa_pl.analysis.series_report import write_slow_report

        lines = _summary(model, data, float(score), paths.model, verbose=True)[1]
        with output.progress():
            scale = data.step or 1.0, data.unit
            write_slow_report(paths.report, model, data.series, features, scale, lines)


def _summary(
    model: Any, data: Any, score: float, saved: Path | None, verbose: bool
) -> tuple[dict[str, Any], dict[str, str]]:
    from qsfa_pl.cli.recordings import with_model

    timescales = model.timescales_ * (data.step or 1)
    result: dict[str, Any] = {"timescales": _finite(timescales)}
    result |= {"timescales_in_rows": _finite(model.timescales_), "scaling": model.scaling}
    result |= {"resolved": model.resolved_.tolist()}
    result |= {"eigenvalues": model.eigenvalues_.tolist(), "score": score}
    shown = timescales if verbose else timescales[:_MOST_SHOWN]
    numbers = (f"{t:,.0f}" if t >= 1000 else f"{t:.4g}" for t in shown)
    marks = ("" if is_resolved else " (not resolved)" for is_resolved in model.resolved_)
    text = ", ".join(map(str.__add__, numbers, marks)) + f" {data.unit}"
    if len(shown) < len(timescales):
        text += f", and {len(timescales) - len(shown)} shorter ones"
    lines = {"Timescales": text + (f", as fitted in {saved}" if saved else "")}
    if verbose or saved:
        lines["Score"] = f"{score:.4f} on this data (VAMP-2; higher is better)"
    return with_model((result, lines), data, model, verbose)


def _finite(values: Any) -> list[float | None]:
    """Numbers for JSON, which has no infinity."""
    return [value if isfinite(value) else None for value in values.tolist()]
