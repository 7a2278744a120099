"""Find the vendor and the profile of a device, from a name, a file or an object."""

import os
import pkgutil
from dataclasses import dataclass, fields, replace
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import pennylane as qp

from qsfa_pl.backends import profiles
from qsfa_pl.backends.profiles import MITIGATIONS, Profile
from qsfa_pl.backends.vendor import Vendor, unwrap
from qsfa_pl.backends.vendors import VENDORS

Options = dict[str, Any] | None


def vendor_named(device_name: str) -> Vendor:
    """The vendor of the PennyLane device with this name."""
    found = (vendor for vendor, names in VENDORS.items() if device_name in names.values())
    return _vendor(next(found, "backends.vendor:Vendor"))


def _vendor(name: str) -> Vendor:
    vendor: Vendor = pkgutil.resolve_name(f"qsfa_pl.{name}")()
    return vendor


def recognise(device: Any) -> tuple[Vendor, str]:
    """The vendor of a device object, and the device's name. This imports no plugin."""
    inner = unwrap(device)
    own_name = getattr(inner, "short_name", None) or device.name
    for cls in type(inner).__mro__:
        key = f"{cls.__module__.partition('.')[0]}.{cls.__name__}"
        for vendor, names in VENDORS.items():
            if key in names:
                return _vendor(vendor), names[key] or own_name
    return Vendor(), own_name


def is_local(profile: Profile) -> bool:
    """Whether the device is known to run on this computer. Another plugin's may be a service."""
    local = (names.values() for vendor, names in VENDORS.items() if vendor.startswith("backends."))
    entries = entry_points(group="pennylane.plugins", name=profile.device)
    is_pennylanes = any(entry.module.partition(".")[0] == "pennylane" for entry in entries)
    return not profile.paid and (is_pennylanes or any(profile.device in names for names in local))


@dataclass(frozen=True)
class Profiled:
    """What `with_profile` returns: a device, and the keys that amend its profile."""

    device: Any
    keys: dict[str, Any]


def with_profile(device: Any, **keys: Any) -> Profiled:
    """A device with some keys of its profile changed, to pass wherever a device is expected.

    This is how a device object gets a price, limits or error mitigation, which a name or a file
    cannot give it. Like other device objects, the result is not stored in a saved model.

    Parameters
    ----------
    device : str, path or PennyLane device
    **keys
        The keys of a profile's file, with a dictionary for each table.

    Examples
    --------
    >>> from qsfa_pl import QFDClassifier
    >>> device = with_profile(qp.device("default.qubit"), price={"task": 0.5, "shot": 0.01})
    >>> model = QFDClassifier(device, shots=100).fit([[1, 0], [-1, 0]], ["a", "b"])
    >>> model.quote([[1, 1]]).cost
    3.0
    """
    described = Profiled(device, keys)
    resolve(described)  # refuses bad keys now
    return described


def resolve(device: Any, later: Options = None) -> tuple[Vendor, Profile, Any]:
    """The vendor and the profile of whatever a user gave as a device, and its object if any.

    `later` are the options that the caller will add. They decide which machine the profile starts
    from, so that the user's own prices and limits are applied on top of that machine's.
    """
    if issubclass(type(device), qp.devices.LegacyDevice):  # isinstance accepts facades too
        device = qp.devices.LegacyDeviceFacade(device)
    if isinstance(device, Profiled):
        keys = device.keys
        vendor, profile, device = resolve(device.device, _joined(keys.get("options"), later))
        if "device" in keys or (device is not None and keys.keys() & {"options", "exact_options"}):
            raise ValueError("with_profile cannot change a device's kind or an object's options.")
        profile = profiles.amended(profile, keys, "with_profile")
    elif isinstance(device, qp.devices.Device):
        vendor, name = recognise(device)
        profile = vendor.describe(device, name)
    elif isinstance(device, str | os.PathLike):
        profile, device = profile_for(device, later), None
        vendor = vendor_named(profile.device)
    else:
        raise ValueError(
            f"device must be a name, a profile's path or a PennyLane device, not {device!r}."
        )
    _require_offered(profile, vendor.mitigations(profile))
    return vendor, profile, device


def profile_for(name: str | os.PathLike[str], later: Options = None) -> Profile:
    """The profile in this file, or with a name of the form ``device:machine+mitigation``."""
    if profiles.is_path(name):
        table = profiles.read(path := Path(name).expanduser())
        start = _inherited(table.pop("device"), _joined(table.get("options"), later))
        start = replace(start, name=path.stem, description="", aliases=[])
        return profiles.amended(start, table, path)
    base, machine, mitigation = profiles.split_name(str(name))
    profile = profiles.find_profile(base)
    if profile.name.startswith("arn:"):
        profile = replace(_base_profile(profile.device, profile.options), options=profile.options)
    if machine is not None:
        on_machine = vendor_named(profile.device).on_machine(profile, machine)
        profile = replace(on_machine, name=f"{profile.name}:{machine}")
    if mitigation:
        mitigation = sorted({word.lower() for word in mitigation})
        profile = replace(
            profile, name="+".join([profile.name, *mitigation]), mitigation=mitigation
        )
    return _for_options(profile, later) if later else profile


def _require_offered(profile: Profile, offered: tuple[str, ...]) -> None:
    for word in profile.mitigation:
        if not isinstance(word, str) or word not in MITIGATIONS:
            raise ValueError(f"No mitigation is called {word!r}. Choose {', '.join(MITIGATIONS)}.")
        if word not in offered:
            reason = (
                "The calibration must run on the same physical qubits as the circuit, so it needs "
                "a local gate-level simulator or a device for which this package routes circuits."
                if word == "readout"
                else "It is an option of some machines, and acts on coherent errors, which a "
                "snapshot of their calibration does not simulate."
            )
            raise ValueError(f"{profile.name} cannot have {MITIGATIONS[word]}. {reason}")


def _joined(own: Any, later: Options) -> dict[str, Any]:
    """Options and those that follow them. `profiles.amended` refuses any that are no table."""
    return (own if isinstance(own, dict) else {}) | (later or {})


def _inherited(name: str, options: dict[str, Any]) -> Profile:
    """What a user's file inherits, if it names a shipped profile or a PennyLane device."""
    base = profiles.split_name(name)[0]
    named = profiles.by_name().get(base.lower())
    if base != name or base.startswith("arn:") or (named is not None and named.device != name):
        return profile_for(name, options)
    return replace(_base_profile(name, options), device=name)


def _for_options(profile: Profile, options: dict[str, Any]) -> Profile:
    """A shipped profile with all that further options change about its device.

    An option can name another machine, and so turn a free snapshot into one that needs a budget.
    """
    before = _base_profile(profile.device, profile.options)
    after = _base_profile(profile.device, profile.options | options)
    keys = {item.name for item in fields(Profile)} - {"options"}
    changed = {k: getattr(after, k) for k in keys if getattr(after, k) != getattr(before, k)}
    if options.get("backend") not in (None, *(p.options.get("backend") for p in (profile, after))):
        changed["name"] = f"{after.name}:{options['backend']}"
    return replace(profile, **changed)


def _base_profile(device_name: str, options: dict[str, Any]) -> Profile:
    return vendor_named(device_name).base_profile(device_name, options)
