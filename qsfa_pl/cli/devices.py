"""``qsfa devices``: list the device profiles, and check one with a known-answer circuit."""

import json
from typing import Annotated

import typer

from qsfa_pl.backends.profiles import Profile, shipped
from qsfa_pl.cli.declaring import Command, Subcommands, option, with_options
from qsfa_pl.cli.options import DRY_RUN, DeviceOptions, File, Float, Int

app = typer.Typer(cls=Subcommands)

_DEFAULT_SHOTS = 1000
_LEAST_SHOTS = 100  # with fewer, a wrong answer would be within the statistical error


@app.callback(invoke_without_command=True)
def list_devices(
    context: typer.Context,
    as_json: Annotated[bool, typer.Option("--json", help="Print the list as JSON.")] = False,
) -> None:
    """List the devices, and say which are usable here. Nothing is contacted.

    Examples:
        qsfa devices
        qsfa devices --json
        qsfa devices check iqm.fake --shots 1000
    """
    if context.invoked_subcommand is not None:
        if as_json:
            raise ValueError("--json belongs to the list of devices. Leave it out.")
        return
    profiles = sorted(shipped().values(), key=lambda p: (p.paid, p.kind, p.name))
    if as_json:
        keys = ("name", "description", "device", "kind", "paid", "installed", "install", "account")
        typer.echo(json.dumps([{key: getattr(p, key) for key in keys} for p in profiles], indent=2))
        return
    width = max(len(profile.name) for profile in profiles)
    for profile in profiles:
        typer.echo(f"{profile.name:<{width}}  {_status(profile):<13}  {profile.description}")
        if note := _note(profile):
            typer.echo(f"{'':<{width}}  {'':<13}  {note}")
    typer.echo("\n--device also takes any other PennyLane device, an ARN, or your own FILE.toml.")
    typer.echo("A name can choose a machine and error mitigation, as in ibm.fake:torino+readout.")
    typer.echo("Try one with: qsfa devices check NAME")


@app.command(cls=Command)
@with_options
def check(
    name: Annotated[str, typer.Argument(help="A profile, a PennyLane device or a TOML file.")],
    *,
    shots: Int = option(f"Default: exact if possible, else {_DEFAULT_SHOTS}.", min=_LEAST_SHOTS),
    seed: Int = option("The seed of the shots.", min=0),
    max_cost: Float = DeviceOptions.max_cost,
    dry_run: bool = DRY_RUN,
    journal: File = DeviceOptions.journal,
) -> None:
    """Run a three-qubit circuit with a known answer on a device.

    Examples:
        qsfa devices check braket.local
        qsfa devices check iqm.garnet --dry-run
    """
    from qsfa_pl.backends import Backend
    from qsfa_pl.backends import check as known

    backend = Backend(name, seed=seed, max_cost=max_cost, journal=journal)
    if shots is None and not backend.profile.exact:
        shots = _DEFAULT_SHOTS
    if dry_run:
        quote = backend.quote([known.known_circuit], shots)
        typer.echo(f"{backend.name}: {quote}. Nothing was sent.")
        return
    typer.echo(known.check(backend, shots))


def _status(profile: Profile) -> str:
    if not profile.installed:
        return "not installed"
    return "needs account" if profile.account else "ready"


def _note(profile: Profile) -> str:
    price = profile.price
    notes = [] if profile.installed else [profile.install]
    if price.minute:
        notes.append(f"${price.minute:g} a minute")
    elif price.two_qubit_gate:
        gates = f"${price.one_qubit_gate:g} a one-qubit gate and ${price.two_qubit_gate:g} a CNOT"
        notes.append(f"{gates} in each shot, at least ${price.least:.2f} a task")
    elif profile.paid:
        notes.append(f"${price.task:.2f} a task and ${price.shot:g} a shot")
    if profile.account:
        notes.append(f"needs {profile.account}")
    return "; ".join(notes)
