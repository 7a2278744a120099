"""``qsfa resources``: what the circuits would cost, and when they would win."""

import json
import sys
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from qsfa_pl._files import atomic_write, is_stdout_taken
from qsfa_pl.cli import checks, options
from qsfa_pl.cli.declaring import option, with_options
from qsfa_pl.cli.destinations import PLOT
from qsfa_pl.cli.options import DataOptions, DeviceOptions, FileOptions, Float, Group, ModelOptions
from qsfa_pl.cli.output import progress

_NO_BEARING = ("device", "max_cost", "journal")
_machine = partial(option, heading="The fault-tolerant computer")
_size = partial(option, heading="A task by its sizes alone, without data")


@dataclass
class MachineOptions(Group):
    """Arguments of `estimate_resources`."""

    lookup_width: int | None = _machine(
        "With --angle-bits, the qubits of a table lookup; more of them save gates. "
        "Default: what fits in 1,000 logical qubits."
    )
    error_rate: Float = _machine("The error rate of a physical operation. Default: 0.001.")
    cycle_time: Float = _machine("The seconds of one surface-code cycle. Default: 1e-6.")


@dataclass
class SizeOptions(Group):
    """Arguments of `compare_with_classical`, and a file for its plot."""

    n_rows: Float = _size("Compare with classical methods on this many training rows.", "--rows")
    n_features: Float = _size("With --rows: the features.", "--features")
    n_classes: Float = _size("With --rows: the classes. Default: 2.", "--classes")
    condition: Float = _size("With --rows: the condition number of the data. Default: 10.")
    n_points: Float = _size("With --rows: the points to classify. Default: 1.", "--points")
    rank: Float = _size("With --rows: how many singular values matter. Default: all.")
    classical_rate: Float = _size("With --rows: classical multiply-adds a second. Default: 1e11.")
    plot: Path | None = _size("With --rows: draw the times into this file.", writes=PLOT)


@with_options
def resources(
    name: Annotated[str | None, Argument(metavar="[digits|iris|wine|mnist|FILE|MODEL]")] = None,
    rows_file: Annotated[
        Path | None, Argument(metavar="[POINTS]", help="For a saved classifier: rows to classify.")
    ] = None,
    *,
    data: DataOptions,
    file: FileOptions,
    model: ModelOptions,
    devices: DeviceOptions,
    machine: MachineOptions,
    sizes: SizeOptions,
    as_json: bool = options.AS_JSON,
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
    if sizes.given():
        _refuse("with --rows, which needs no data or model", data, file, model, devices)
        if name is not None or machine.lookup_width is not None:
            raise ValueError(
                "--rows compares by sizes alone. Leave out the data and --lookup-width."
            )
        return _compare(sizes.given() | machine.given(), as_json)
    if given := [field for field in _NO_BEARING if field in devices.given()]:
        raise ValueError(
            f"{devices.flag(given[0])} does not apply: the counts are the same on any device. "
            "Leave it out."
        )
    name = name or "digits"
    if checks.is_model(name):
        _refuse("to a saved model, which is counted as it is", data, model, devices)
        fitted, X, summary = _saved(name, rows_file, file)
    else:
        if rows_file is not None:
            raise ValueError(f"A second file follows a saved model, and {name} is not one.")
        if model.angle_bits is None:
            _refuse("without --angle-bits", machine)
        fitted, X, summary = _trained(name, data, file, model, devices)
    from qsfa_pl.analysis import estimate_resources

    with progress():
        cost = estimate_resources(fitted, X, **machine.given())
    summary.fields |= {key: value for key, value in asdict(cost).items() if value is not None}
    summary.show(as_json)
    if not as_json:
        print(f"\n{cost}")


def _refuse(reason: str, *groups: Group) -> None:
    for group in groups:
        for name in group.given():
            raise ValueError(f"{group.flag(name)} does not apply {reason}. Leave it out.")


def _trained(
    name: str, data: DataOptions, file: FileOptions, model: ModelOptions, devices: DeviceOptions
) -> tuple[Any, Any, Any]:
    """The fitted model, the rows on which it spends shots, and its summary."""
    if devices.mode == "extracted":
        raise ValueError(
            "--mode does not apply as extracted: that circuit is counted beside the coherent one. "
            "Leave it out."
        )
    devices.mode = devices.mode or ("direct" if model.preset == "small" else "coherent")
    options.require_source(name, data, file)
    from qsfa_pl.analysis.cost.physical import require_qdk
    from qsfa_pl.analysis.reproduction import paper
    from qsfa_pl.cli.sources import load_source
    from qsfa_pl.cli.summary import Summary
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
    with progress():
        source = load_source(name, data, file)
        trained = train(source, params, model.preset)
    summary = Summary()
    summary.add_classifier(trained)
    summary.fields = {"dataset": name, "model": summary.fields}
    return trained.model, source.X, summary


def _saved(path: str, rows_file: Path | None, file: FileOptions) -> tuple[Any, Any, Any]:
    """A saved model, the points of a classifier, and a summary that names it."""
    from sklearn.base import is_classifier

    from qsfa_pl.cli.inputs import read_input, steps_of
    from qsfa_pl.cli.summary import Summary
    from qsfa_pl.storage.files import read

    model, source = read(path)
    summary = Summary(model_file=path)
    summary.say("Model", f"{type(steps_of(model)[-1]).__name__} from {path}")
    if not is_classifier(model):
        _refuse("to a model that classifies nothing", file)
        if rows_file is not None:
            raise ValueError(f"This model's cost depends on no rows. Leave {rows_file} out.")
        return model, None, summary
    if rows_file is None:
        raise ValueError(
            f"A classifier's shots depend on the points. Name a file of them after {path}."
        )
    checks.require_files(rows_file)
    return model, read_input(rows_file, model, source, file), summary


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
        print(json.dumps(asdict(result)))
    else:
        print(result, file=sys.stderr if is_stdout_taken() else None)
