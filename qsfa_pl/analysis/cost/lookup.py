"""Toffoli gates and qubits of the circuit that `by_lookup` builds, counted without building it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil, inf, log2
from typing import Any, NamedTuple

from qsfa_pl.analysis.cost.physical import SHOT_ERROR, PhysicalCost, SurfaceCode
from qsfa_pl.analysis.cost.text import number_text, table
from qsfa_pl.qram.tables import TreeCounts, plan
from qsfa_pl.templates.data.lookup import Inventory

CLIFFORD = {"Hadamard", "CNOT", "SWAP", "PauliX", "PauliY", "PauliZ", "GlobalPhase"}
T_A_BIT = 3
"""The T gates that synthesise a rotation, for each bit of its precision."""

_T_AN_AND = 4  # Gidney, arXiv:1709.06648. Undoing it takes a measurement, and no T gate.
_USUAL_QUBITS = 1000  # The default width fills a machine of this many logical qubits.
_NARROWEST_SHOWN = 64  # Below this, a lookup fetches too few angles for its width to matter much.


@dataclass(frozen=True)
class Pricing:
    """The user's choices: the qubits of a lookup, or None for the default, and the hardware."""

    width: int | None = None
    code: SurfaceCode = field(default_factory=SurfaceCode)


@dataclass(frozen=True)
class LookupCost:
    """A circuit that loads rounded angles by table lookup. A *row* is one point to classify.

    The Toffoli gates are temporary ANDs, and every count assumes that a measurement undoes each.

    Attributes
    ----------
    angle_bits, width : int
        The bits of the matrix's angles, and the qubits of the widest lookup.
    qubits : int
        All logical qubits.
    toffolis_per_shot : int
    toffolis_per_row : float
        These two assume that measurements also erase what was looked up.
    built_toffolis_per_row, cliffords_per_row, rotations_per_row : float
        The gates of the circuit that `by_lookup` builds, which erases by a second lookup.
    t_gates_per_row : float
        Four for each of `toffolis_per_row`, and those that synthesise the rotations.
    physical : PhysicalCost or None
        None if a shot is too long for the surface-code model.
    widths : list of dict
        The ``width``, ``qubits`` and ``toffolis_per_row`` of narrower and wider lookups.
    """

    angle_bits: int
    width: int
    qubits: int
    toffolis_per_shot: int
    toffolis_per_row: float
    built_toffolis_per_row: float
    cliffords_per_row: float
    rotations_per_row: float
    t_gates_per_row: float
    physical: PhysicalCost | None
    widths: list[dict[str, float]]


class _Shot(NamedTuple):
    width: int
    qubits: int
    toffolis: int
    built_toffolis: int
    cliffords: int


def lookup_cost(
    operators: Sequence[Any], shots: float, pricing: Pricing, estimate: bool = False
) -> LookupCost | None:
    """The cost of `shots` runs of `operators`; None if they load no rounded angles."""
    found = Inventory(estimate).total(operators)
    if not (bits := [key.bits for key in found if isinstance(key, TreeCounts)]):
        return None
    gradient = max(bits) + 1
    fixed = len({wire for op in operators for wire in op.wires}) + gradient
    shot = _shot(found, fixed, _USUAL_QUBITS - fixed if pricing.width is None else pricing.width)
    # The phase gradient is prepared and undone, with a Hadamard gate and a rotation on each wire.
    names = (key for key in found if isinstance(key, str) and key not in CLIFFORD)
    rotations = sum(found[name] for name in names) + 2 * gradient
    t_gates = _T_AN_AND * shot.toffolis + rotations * ceil(T_A_BIT * log2(rotations / SHOT_ERROR))

    widest = _shot(found, fixed, inf).width
    limits = [0, *(_NARROWEST_SHOWN << n for n in range(0, widest.bit_length(), 2)), inf]
    others = sorted({_shot(found, fixed, limit)[:3] for limit in limits} | {shot[:3]})
    return LookupCost(
        angle_bits=min(bits),
        width=shot.width,
        qubits=shot.qubits,
        toffolis_per_shot=shot.toffolis,
        toffolis_per_row=shots * shot.toffolis,
        built_toffolis_per_row=shots * shot.built_toffolis,
        cliffords_per_row=shots * (shot.cliffords + 2 * gradient),
        rotations_per_row=shots * rotations,
        t_gates_per_row=shots * t_gates,
        physical=pricing.code.cost(shot.qubits, shot.toffolis, rotations, shots),
        widths=[{"width": w, "qubits": q, "toffolis_per_row": shots * n} for w, q, n in others],
    )


def _shot(found: Counter[Any], fixed_qubits: int, limit: float) -> _Shot:
    """The steps run one after another, and share their work qubits."""
    width = ladder = toffolis = saved = cliffords = 0
    for key, times in found.items():
        if isinstance(key, TreeCounts):
            for lookup in plan(key, limit):
                width = max(width, lookup.width)
                toffolis += times * lookup.toffolis
                saved += times * (lookup.reading - lookup.erasing)
                cliffords += times * lookup.cliffords
        elif isinstance(key, tuple):
            controls, negated = key
            ladder = max(ladder, controls - 1)
            toffolis += times * (controls - 1)
            cliffords += times * (1 + 2 * negated)
        elif key in CLIFFORD:
            cliffords += times
    return _Shot(width, fixed_qubits + max(width, ladder), toffolis, toffolis + saved, cliffords)


def lookup_text(costs: dict[str, LookupCost]) -> list[str]:
    """The lines of a table with a column for each cost, and of what it assumes."""
    first = next(iter(costs.values()))
    rows: list[tuple[Any, ...]] = [(f"By table lookup, {first.angle_bits}-bit angles", *costs)]
    for name, attribute in (
        ("Logical qubits", "qubits"),
        ("  of which the lookup's width", "width"),
        ("Toffoli gates, one point", "toffolis_per_row"),
        ("  erasing by a second lookup", "built_toffolis_per_row"),
        ("T gates, one point", "t_gates_per_row"),
        ("Clifford gates, one point", "cliffords_per_row"),
    ):
        rows.append((f"  {name}", *(getattr(cost, attribute) for cost in costs.values())))
    machines = [cost.physical for cost in costs.values()]
    for name, attribute in (("Physical qubits", "qubits"), ("Hours, one point", "hours_per_row")):
        rows.append((f"  {name}", *(getattr(m, attribute, "too long") for m in machines)))
    lines = table(rows, 32, 16, 16)
    lines += [
        "These count the circuit's structure, and assume that measurements undo each",
        "Toffoli gate and erase each lookup.",
    ]
    if machine := next(filter(None, machines), None):
        lines += [
            f"Physical model: {machine.model},",
            f"at an error rate of {machine.error_rate:g} and a cycle of {machine.cycle_time:g} s. "
            "The hours leave out",
            "the Clifford gates, which are far more numerous, and the decoder's delay.",
        ]
    if None in machines:
        lines.append("Too long: the surface-code model has no machine for a shot of that length.")
    options = [
        (f"  {number_text(w['width'])}", w["qubits"], w["toffolis_per_row"]) for w in first.widths
    ]
    return [
        *lines,
        "",
        *table([("Lookup width", "logical qubits", "Toffoli gates"), *options], 32, 16, 16),
    ]
