"""Named groups of wires, and how a template takes its own from them."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, islice
from typing import Any

import pennylane as qp


@dataclass(frozen=True)
class Registers:
    """The wires of a circuit by role. `layout` makes one of the right size.

    A template takes the wires that it needs and leaves the rest alone. In each register the first
    wire is the most significant. The dictionary that ``qp.registers`` makes serves as well, if its
    keys are these roles.

    Attributes
    ----------
    feature
        Holds a vector in its amplitudes.
    work
        Ancillas, which start in ``|0>``.
    flag
        Set to 1 where a map succeeded.
    test
        The qubit of the Hadamard test.
    index
        Numbers the rows of a matrix.
    """

    feature: Sequence[Hashable]
    work: Sequence[Hashable] = ()
    flag: Hashable = None
    test: Hashable = None
    index: Sequence[Hashable] = ()

    def __post_init__(self) -> None:
        for name in ("feature", "work", "index"):
            object.__setattr__(self, name, tuple(getattr(self, name)))
        for name in ("flag", "test"):
            if isinstance(wires := getattr(self, name), qp.wires.Wires | list | range):
                if len(wires) != 1:
                    raise ValueError(f"The {name} is one wire, and cannot be {list(wires)}.")
                object.__setattr__(self, name, wires[0])
        if len(set(self.wires)) < len(self.wires):
            raise ValueError(f"Each wire may have one role, but {self} repeats a label.")

    @property
    def wires(self) -> list[Hashable]:
        """All wires, for making a device: test, flag, index, work, feature."""
        single = [wire for wire in (self.test, self.flag) if wire is not None]
        return [*single, *self.index, *self.work, *self.feature]


Placement = Registers | Mapping[str, Any] | Iterable[Hashable] | None
ROLES = ("test", "flag", "index", "work", "feature")


def as_registers(registers: Any) -> Any:
    """A dictionary of registers as `Registers`, less those of other names. Else what is given."""
    if not isinstance(registers, Mapping):
        return registers
    return Registers(**{"feature": ()} | {r: registers[r] for r in ROLES if r in registers})


def is_placement(value: Any) -> bool:
    """Whether an argument can name wires, and so is no matrix."""
    kinds = Registers | Mapping | qp.wires.Wires | range | list | tuple
    return value is None or isinstance(value, kinds)


def wire_values(values: Any, name: str, wires: Iterable[Hashable]) -> dict[Hashable, int]:
    """A bit for each of some `wires`, from a mapping whose keys are wires or whole registers."""
    known = list(wires)
    problem = ValueError(f"{name} must give 0 or 1 for some of the wires {known}, not {values}.")
    if not (isinstance(values, Mapping) and values):
        raise problem
    found: dict[Hashable, int] = {}
    for key, value in values.items():
        is_register = isinstance(key, qp.wires.Wires | range | tuple) and key not in known
        labels = list(key) if is_register else [key]
        bits = list(value) if isinstance(value, Iterable) else [value] * len(labels)
        if len(bits) != len(labels):
            raise problem
        for wire, bit in zip(labels, bits, strict=True):
            if wire not in known or bit not in (0, 1) or found.setdefault(wire, int(bit)) != bit:
                raise problem
    return found


def placed(registers: Placement, wires: Placement) -> Placement:
    """Whichever of its two ways to name wires a template was given."""
    if registers is not None and wires is not None:
        raise ValueError("Give either registers or wires, not both.")
    return as_registers(wires if registers is None else registers)


def take(registers: Placement, **sizes: int) -> list[Hashable]:
    """The wires of the named roles, in order: from registers, as listed, or ``0, 1, ...``."""
    total, registers = sum(sizes.values()), as_registers(registers)
    if registers is None:
        return list(range(total))
    if not isinstance(registers, Registers):
        listed = list(qp.wires.Wires(registers))
        if len(listed) != total:
            roles = ", then ".join(f"{size} {role}" for role, size in sizes.items() if size)
            raise ValueError(
                f"This template needs {total} wires ({roles}), and got {len(listed)}. List that "
                "many, or pass the registers that layout() makes."
            )
        return listed
    wires: list[Hashable] = []
    for role, size in sizes.items():
        have = getattr(registers, role)
        if role in ("flag", "test"):
            have = () if have is None else (have,)
        if len(have) < size or (role == "feature" and len(have) > size):
            needed = {role: size for role, size in sizes.items() if size}
            raise ValueError(
                f"This template needs {size} {role} wire(s), and the registers have {len(have)}. "
                f"Make them with qp.registers({needed}), or call layout() with the same matrices, "
                "encoding, mu and n_rows."
            )
        wires += have[len(have) - size :]
    return wires


def feature_wires_of(wires: Any) -> qp.wires.Wires:
    """The wires that are listed, or the feature wires of registers."""
    wires = as_registers(wires)
    return qp.wires.Wires(list(wires.feature) if isinstance(wires, Registers) else wires)


def allocate(
    feature: int, work: int, index: int, labels: Iterable[Hashable] | None = None
) -> Registers:
    """Registers with these numbers of wires."""
    total = 2 + index + work + feature
    wires = list(islice(count() if labels is None else labels, total))
    if len(wires) < total:
        raise ValueError(f"These registers need {total} wire labels, and {len(wires)} were given.")
    test, flag, *rest = wires
    return Registers(rest[index + work :], rest[index : index + work], flag, test, rest[:index])


def check_encoding(encoding: str) -> None:
    """Refuse an unknown encoding."""
    if encoding not in ("rows", "triangular"):
        raise ValueError(f"encoding must be 'triangular' or 'rows', not {encoding!r}.")
