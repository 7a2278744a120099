"""Device profiles: short TOML files that say how to open a device, its limits and its prices."""

import difflib
import math
import os
import tomllib
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from qsfa_pl.errors import DataError

FORMAT = 1
KINDS = ("emulator", "simulator", "hardware")
MITIGATIONS = {
    "readout": "readout correction",
    "twirling": "twirling",
    "decoupling": "dynamical decoupling",
}
"""Each kind of error mitigation, as a profile asks for it and as a report names it."""
_SHARES = ("cnot_error", "one_qubit", "two_qubit", "readout", "min_fidelity")
T = TypeVar("T", "Profile", "Limits", "Price", "Calibration")


@dataclass(frozen=True)
class Limits:
    """What a device accepts. Zero means that there is no limit.

    A paid job is refused if less than `min_fidelity` of a circuit's shots would be free of errors.
    Few shots need more, unless it is 0. ``docs/results/noise.md`` has the simulations behind it.
    """

    qubits: int = 0
    gates: int = 0
    min_shots: int = 0
    max_shots: int = 0
    circuits_per_task: int = 1
    shots_per_task: int = 0
    bytes_per_task: int = 0
    tasks_in_flight: int = 1
    min_fidelity: float = 0.01


@dataclass(frozen=True)
class Price:
    """US dollars. For a device billed by time, `task` and `shot` estimate the bill beforehand.

    A gate's price is for each shot. A task costs the sum of its prices, or `least` if that is more.
    """

    task: float = 0.0
    shot: float = 0.0
    minute: float = 0.0
    one_qubit_gate: float = 0.0
    two_qubit_gate: float = 0.0
    least: float = 0.0


@dataclass(frozen=True)
class Calibration:
    """A machine's errors on one date, each as 1 minus the average fidelity that its vendor states.

    `chip` gives the connectivity and each qubit's own rates: the name of a shipped one, or a live
    `Chip`. Without it, all qubits are coupled. A rate that is given here replaces the chip's.
    `pulses` is how many of the machine's gates make one rotation of a qubit.
    """

    date: str = ""
    chip: Any = ""
    one_qubit: float = 0.0
    two_qubit: float = 0.0
    readout: float = 0.0
    pulses: int = 1

    def __bool__(self) -> bool:
        return bool(self.chip or self.one_qubit or self.two_qubit or self.readout)


@dataclass(frozen=True)
class Profile:
    """One device. ``docs/reference/formats.md`` describes each key."""

    name: str
    device: str
    description: str = ""
    aliases: list[str] = field(default_factory=list)
    kind: str = "simulator"
    install: str = ""
    account: str = ""
    modules: list[str] = field(default_factory=list)
    billed: bool = False
    exact: bool = True
    noisy: bool = False
    matrices: bool = False
    broadcast: bool = False
    density_matrix: bool = False
    seconds_per_gate: float = 2e-4
    cnot_error: float = 0.0
    mitigation: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    exact_options: dict[str, Any] = field(default_factory=dict)
    limits: Limits = Limits()
    price: Price = Price()
    calibration: Calibration = Calibration()

    @property
    def paid(self) -> bool:
        """Whether running costs money, even if the price is not known."""
        return self.price != Price() or self.kind == "hardware" or self.billed

    @property
    def is_noisy(self) -> bool:
        """Whether results carry the errors of hardware, be they real or simulated."""
        return bool(self.kind == "hardware" or self.noisy or self.cnot_error or self.calibration)

    @property
    def installed(self) -> bool:
        """Whether the device's plugin is present, or else the `modules` that take its place."""
        if self.modules:
            return all(find_spec(str(module).partition(".")[0]) for module in self.modules)
        return self.device in installed_devices()

    def require_installed(self) -> None:
        """Raise an ImportError that says how to install the device."""
        if not self.installed:
            remedy = f"Run: {self.install}" if self.install else "Install its PennyLane plugin."
            raise ImportError(f"The device {self.name} is not installed. {remedy}")

    def require_shots(self, shots: int) -> None:
        """Refuse fewer shots than the device takes."""
        if shots < (least := self.limits.min_shots):
            raise ValueError(
                f"{self.name} takes at least {least} shots a circuit, not {shots}. Raise shots."
            )

    def cannot_be_exact(self) -> ValueError:
        """The error for exact probabilities on a device that only samples."""
        return ValueError(
            f"{self.name} can only sample, so it has no exact probabilities. "
            "Give it shots, such as shots=1000 (--shots 1000)."
        )


class StoredName(str):
    """A device's name or path that came from a model file. It may open only a local simulator."""


@cache
def installed_devices() -> frozenset[str]:
    """The names that ``qp.device`` knows."""
    return frozenset(entry.name for entry in entry_points(group="pennylane.plugins"))


def shipped_folder() -> Path:
    """Where the profiles are that come with the package."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "_devices"  # in a wheel; a checkout has them beside the package
    return folder if folder.is_dir() else package.parent / "devices"


@cache
def shipped() -> dict[str, Profile]:
    """The profiles that come with the package, by name."""
    profiles = {}
    for path in sorted(shipped_folder().glob("*.toml")):
        table = read(path)
        profiles[path.stem] = _update(Profile(path.stem, table["device"]), table, path)
    return profiles


def by_name() -> dict[str, Profile]:
    """The shipped profiles, under their names and their aliases."""
    return {alias: p for p in shipped().values() for alias in (p.name, *p.aliases)}


def is_path(device: str | os.PathLike[str]) -> bool:
    """Whether a device is given as a profile's file, and not by name."""
    return not isinstance(device, str) or device.lower().endswith(".toml")


def split_name(name: str) -> tuple[str, str | None, list[str]]:
    """The three parts of ``device:machine+mitigation``.

    The device may be an ARN or ``local:pennylane/NAME``, as a Braket Hybrid Job gives it.
    """
    head, *mitigation = name.removeprefix("local:pennylane/").split("+")
    device, colon, machine = (head, "", "") if head.startswith("arn:") else head.partition(":")
    return device, machine if colon else None, mitigation


def find_profile(name: str) -> Profile:
    """The shipped profile with this name, or a plain one for this PennyLane device.

    A machine or a mitigation after the name is left to `lookup.profile_for`, and so are the limits
    and prices of an ARN that no profile has.
    """
    known, name = by_name(), split_name(name)[0]
    if name.startswith("arn:"):
        with_arns = {p.options.get("device_arn"): p for p in shipped().values()}
        other = replace(known["sv1"], name=name, options={"device_arn": name})
        return with_arns.get(name, other)
    if name.lower() in known:
        return known[name.lower()]
    if choices := ", ".join(p.name for p in shipped().values() if p.device == name):
        raise ValueError(f"{name} serves several machines. Name one ({choices}) or pass a profile.")
    if name in installed_devices():
        return Profile(name, name)
    close = difflib.get_close_matches(name, [*known, *installed_devices()], n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    raise ValueError(f"No device or profile is called '{name}'.{hint} `qsfa devices` lists them.")


def amended(base: Profile, table: dict[str, Any], path: Path | str) -> Profile:
    """`base` with a user's keys. Errors name `path` as the place where they were given."""
    profile = _update(base, table, path)
    profile = replace(profile, price=_own_price(profile.price, base.price, table.get("price", {})))
    if profile.kind not in KINDS:
        raise DataError(f"In {path}, 'kind' must be one of {', '.join(KINDS)}.")
    if base.paid and not profile.paid:
        raise DataError(f"{path} describes a paid device as free. Give it a [price] table.")
    if profile.cnot_error and (profile.paid or not profile.density_matrix):
        raise DataError(f"In {path}, 'cnot_error' needs a density-matrix simulator: default.mixed.")
    if profile.calibration and not (profile.paid or profile.device == "default.mixed"):
        raise DataError(f"In {path}, [calibration] needs a paid device, or else default.mixed.")
    if profile.calibration and profile.cnot_error:
        raise DataError(f"{path} gives both 'cnot_error' and [calibration]. Keep one of them.")
    if (chip := profile.calibration.chip) and isinstance(chip, str):
        chips = sorted(file.stem for file in shipped_folder().glob("chips/*.json"))
        if chip not in chips:
            raise DataError(f"In {path}, 'chip' must be one of {', '.join(chips)}.")
    return profile


def _own_price(merged: Price, base: Price, given: dict[str, Any]) -> Price:
    """A user's price, without inherited parts that belong to another tariff."""
    if "task" in given or "shot" in given:
        by_gate = {"one_qubit_gate", "two_qubit_gate", "least"}
        return replace(merged, **dict.fromkeys(by_gate - given.keys(), 0.0))
    if merged.minute and base.minute:
        rate = merged.minute / base.minute
        return replace(merged, task=base.task * rate, shot=base.shot * rate)
    return merged


def read(path: Path) -> dict[str, Any]:
    """The keys in a profile's file."""
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise DataError(f"Cannot read the profile {path}: {error.strerror}.") from error
    except ValueError as error:
        raise DataError(f"The profile {path} is not valid TOML in UTF-8: {error}.") from error
    if (version := table.pop("format", FORMAT)) != FORMAT:
        raise DataError(
            f"The profile {path} has format {version!r}, and this release reads {FORMAT}. "
            "Upgrade qsfa-pl."
        )
    if not isinstance(table.get("device"), str):
        raise DataError(f'The profile {path} needs a line such as device = "default.qubit".')
    return table


def _update(base: T, table: dict[str, Any], path: Path | str) -> T:
    """`base` with the values of `table`, each checked against the type of the one it replaces."""
    names = [item.name for item in fields(base)]
    changes: dict[str, Any] = {}
    for key, value in table.items():
        if key not in names:
            raise DataError(f"{path} has an unknown key '{key}'. Choose from {', '.join(names)}.")
        old: Any = getattr(base, key)
        wanted: Any = dict if is_dataclass(old) else type(old)
        if wanted is float and type(value) is int:
            value = float(value)
        if wanted is not type(value):
            word = "table" if wanted is dict else wanted.__name__
            raise DataError(f"In {path}, '{key}' must be of type {word}, not {value!r}.")
        top = 1 if key in _SHARES else math.inf
        if wanted in (int, float) and not 0 <= value < top:
            raise DataError(f"In {path}, '{key}' must be at least 0 and below {top}, not {value}.")
        if isinstance(old, Limits | Price | Calibration):
            value = _update(old, value, path)  # type: ignore[type-var]
        elif wanted is dict:
            value = {**old, **value}
        changes[key] = value
    return replace(base, **changes)
