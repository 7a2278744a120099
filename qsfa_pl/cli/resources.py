"""``qsfa resources``: what the circuits would cost, and when they would win."""

import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from qsfa_pl._files import atomic_write, is_stdout_taken
from qsfa_pl.cli import checks, output
from qsfa_pl.cli.destinations import PLOT
from qsfa_pl.cli.groups import field_flag, with_groups
from qsfa_pl.cli.options import (
    AsJson,
    DataOptions,
    DeviceOptions,
    FileOptions,
    Float,
    Int,
    ModelOptions,
    flag_of,
)

_NO_BEARING = ("device", "max_cost", "journal")


@dataclass
class MachineOptions:
    """The fault-tolerant computer."""

    lookup_width: Annotated[
        Int,
        Option(
            help="With --angle-bits, the qubits of a table lookup; more of them save gates. "
            "Default: what fits in 1,000 logical qubits."
        ),
    ] = None
    error_rate: Annotated[
        Float, Option(help="The error rate of a physical operation. Default: 0.001.")
    ] = None
    cycle_time: Annotated[
        Float, Option(help="The seconds of one surface-code cycle. Default: 1e-6.")
    ] = None


@dataclass
class SizeOptions:
    """A task by its sizes alone, without data."""

    n_rows: Annotated[
        Float,
        Option("--rows", help="Compare with classical methods on this many training rows."),
    ] = None
    n_features: Annotated[Float, Option("--features", help="With --rows: the features.")] = None
    n_classes: Annotated[
        Float, Option("--classes", help="With --rows: the classes. Default: 2.")
    ] = None
    condition: Annotated[
        Float, Option(help="With --rows: the condition number of the data. Default: 10.")
    ] = None
    n_points: Annotated[
        Float, Option("--points", help="With --rows: the points to classify. Default: 1.")
    ] = None
    rank: Annotated[
        Float, Option(help="With --rows: how many singular values matter. Default: all.")
    ] = None
    classical_rate: Annotated[
        Float, Option(help="With --rows: classical multiply-adds a second. Default: 1e11.")
    ] = None
    plot: Annotated[
        Path | None, Option(help="With --rows: draw the times into this file."), PLOT
    ] = None


@with_groups
def resources(
    name: Annotated[
        str | None, Argument(metavar="[digits|iris|wine|mnist|FILE|MODEL]", show_default=False)
    ] = None,
    rows_file: Annotated[
        Path | None,
        Argument(
            metavar="[POINTS]", help="For a saved classifier: rows to classify.", show_default=False
        ),
    ] = None,
    *,
    data: DataOptions,
    file: FileOptions,
    model: ModelOptions,
    devices: DeviceOptions,
    machine: MachineOptions,
    sizes: SizeOptions,
    as_json: AsJson = False,
) -> None:
    """Count qubits, QRAM queries and gates.

    No circuit is built. The command fits on all training rows, and counts the coherent circuit, by
    default at eta 0.1; or with --mode direct that circuit, by default with the shots of --preset
    lean. --angle-bits adds Toffoli gates and physical qubits. A saved MODEL is counted as it is.
    With --rows and --features and no data, it says when the circuit would beat classical methods.
    Both that and --angle-bits need the extra qdk.

    Examples:
        qsfa resources iris
        qsfa resources mnist --preset small --angle-bits 5
        qsfa resources --rows 1e9 --features 1000 --plot times.png
    """
    if _given(sizes):
        _refuse("with --rows, which needs no data or model", data, file, model, devices)
        if name is not None or machine.lookup_width is not None:
            raise ValueError(
                "--rows compares by sizes alone. Leave out the data and --lookup-width."
            )
        return _compare(_given(sizes) | _given(machine), as_json)
    if given := [option for option in _NO_BEARING if option in devices.given()]:
        raise ValueError(
            f"{flag_of(given[0])} does not apply: the counts are the same on any device. "
            "Leave it out."
        )
    name = name or "digits"
    if checks.is_model(name):
        _refuse("to a saved model, which is counted as it is", data, model, devices)
        fitted, X = _saved(Path(name), rows_file, file)
        about: dict[str, Any] = {"model_file": name}
        last = fitted[-1] if hasattr(fitted, "steps") else fitted
        lines = {"Model": f"{type(last).__name__} from {name}"}
    else:
        if rows_file is not None:
            raise ValueError(f"A second file follows a saved model, and {name} is not one.")
        if model.angle_bits is None:
            _refuse("without --angle-bits", machine)
        trained, X = _trained(name, data, file, model, devices)
        fitted, (summary, lines) = trained.model, trained.summary()
        about = {"dataset": name, "model": summary}
    from qsfa_pl.analysis import estimate_resources

    with output.progress():
        cost = estimate_resources(fitted, X, **_given(machine))
    figures = {name: value for name, value in asdict(cost).items() if value is not None}
    output.show(figures | about, lines, as_json)
    if not as_json:
        print(f"\n{cost}")


def _given(options: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(options).items() if value is not None}


def _refuse(reason: str, *groups: Any) -> None:
    for group in groups:
        for name in _given(group):
            raise ValueError(
                f"{field_flag(type(group), name)} does not apply {reason}. Leave it out."
            )


def _trained(
    name: str, data: DataOptions, file: FileOptions, model: ModelOptions, devices: DeviceOptions
) -> tuple[Any, Any]:
    """The fitted model, and the rows on which it spends shots."""
    if devices.mode == "extracted":
        raise ValueError(
            "--mode does not apply as extracted: that circuit is counted beside the coherent one. "
            "Leave it out."
        )
    devices.mode = devices.mode or ("direct" if model.preset == "small" else "coherent")
    checks.require_source(name, data, file)
    from qsfa_pl.analysis.cost.physical import require_qdk
    from qsfa_pl.analysis.reproduction import paper
    from qsfa_pl.cli.sources import load_source
    from qsfa_pl.cli.training import checked_params, train
    from qsfa_pl.presets import LEAN

    if model.angle_bits is not None:
        require_qdk()  # before the fit, which may take minutes
    # Without these options the fit stays exact, and the count applies the default itself.
    samples = devices.estimation == "amplitude" or devices.adaptive or (devices.n_votes or 1) > 1
    has_shots = devices.shots is not None or (
        model.preset in ("lean", "small") and devices.estimation != "amplitude"
    )
    if devices.mode == "direct" and not has_shots:
        devices = replace(devices, **LEAN["direct"] | devices.given())
    elif samples and devices.eta is None and not has_shots:
        devices.eta = paper.ETA
    params = checked_params(model, devices, dry_run=False)
    with output.progress():
        source = load_source(name, data, file)
        return train(source, params, model.preset), source.X


def _saved(path: Path, rows_file: Path | None, file: FileOptions) -> tuple[Any, Any]:
    """A saved model, and the points of a classifier."""
    from sklearn.base import is_classifier

    from qsfa_pl.cli.inputs import read_input
    from qsfa_pl.storage.reading import read

    model, source = read(path)
    if not is_classifier(model):
        _refuse("to a model that classifies nothing", file)
        if rows_file is not None:
            raise ValueError(f"This model's cost depends on no rows. Leave {rows_file} out.")
        return model, None
    if rows_file is None:
        raise ValueError(
            f"A classifier's shots depend on the points. Name a file of them after {path}."
        )
    checks.require_files(rows_file)
    return model, read_input(rows_file, model, source, file)


def _compare(given: dict[str, Any], as_json: bool) -> None:
    if not {"n_rows", "n_features"} <= set(given):
        raise ValueError("A comparison by sizes needs both --rows and --features.")
    path = given.pop("plot", None)
    from qsfa_pl.analysis import compare_with_classical, page

    result = compare_with_classical(**given)
    if path is not None:
        figure = page.blank(7.5, 4.8)
        result.plot(figure.subplots())
        with atomic_write(path) as stream:
            figure.savefig(stream, format=path.suffix[1:] or "png", dpi=110)
    if as_json:
        output.show(asdict(result), {}, as_json)
    else:
        print(result, file=sys.stderr if is_stdout_taken() else None)
