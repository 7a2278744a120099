"""Keep a readout calibration on the physical qubits that its circuits have measured.

A transpiler chooses the qubits by the day's error rates, so a job that is resumed may be placed
anew. Correcting the earlier results with the errors of other qubits would make them wrong.
"""

import warnings
from collections import defaultdict

from qsfa_pl.backends.compile.program import Program
from qsfa_pl.backends.tasks import Piece
from qsfa_pl.cloud.journal import Journal


def place_calibrations(pieces: dict[str, Piece], journal: Journal) -> None:
    """Send each calibration to the qubits of the results that the journal already has."""
    for calibration, [qubits, *others] in _measured_qubits(pieces, journal).items():
        if qubits and not others:
            calibration.qubits = qubits


def warn_if_misplaced(pieces: dict[str, Piece], journal: Journal) -> None:
    """Warn if results and their calibration are not known to come from the same qubits."""
    if any(len(places) > 1 for places in _measured_qubits(pieces, journal).values()):
        warnings.warn(
            "The readout correction may be wrong. This job was resumed, and its journal does not "
            "show that the circuits and their calibration all measured the same physical qubits. "
            f"Run it without the correction and with the journal {journal.path} to get the "
            "uncorrected results at no cost, or choose another journal and pay for the job again.",
            stacklevel=2,
        )


def _measured_qubits(
    pieces: dict[str, Piece], journal: Journal
) -> dict[Program, set[tuple[int, ...]]]:
    """For each calibration, where it and its circuits were measured; () if that is not recorded."""
    calibrations = {piece.program.calibrates: piece.program for piece in pieces.values()}
    places = defaultdict(set)
    for entry in journal.entries.values():
        for position, result in enumerate(entry.results or ()):
            if result is None or (piece := pieces.get(entry.circuits[position])) is None:
                continue
            if (served := piece.program.calibrates or piece.program) in calibrations:
                places[calibrations[served]].add(entry.qubits[position] if entry.qubits else ())
    return places
