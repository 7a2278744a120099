"""Quantum Slow Feature Analysis and the Quantum Frobenius Distance classifier for PennyLane.

The estimators are here, and the operators in `qsfa_pl.templates`.
"""

from typing import TYPE_CHECKING

import lazy_loader

__version__ = "0.2.0"
__all__ = [
    "QRAM",
    "QSFA",
    "DirectClassifier",
    "QFDClassifier",
    "QSFAClassifier",
    "SlowMonitor",
    "SlowObservables",
    "StateClassifier",
    "TemporalQSFA",
    "estimate_norm",
    "export_openqasm",
    "from_preset",
    "load",
    "save",
]

if TYPE_CHECKING:
    from qsfa_pl.direct.classifier import DirectClassifier
    from qsfa_pl.estimators.classifier import QSFAClassifier
    from qsfa_pl.estimators.norms import estimate_norm
    from qsfa_pl.estimators.qfd import QFDClassifier
    from qsfa_pl.estimators.qsfa import QSFA
    from qsfa_pl.openqasm import export_openqasm
    from qsfa_pl.presets import from_preset
    from qsfa_pl.qram.store import QRAM
    from qsfa_pl.quantum_data.slow_observables import SlowObservables
    from qsfa_pl.quantum_data.state_classifier import StateClassifier
    from qsfa_pl.series.monitor import SlowMonitor
    from qsfa_pl.series.temporal import TemporalQSFA
    from qsfa_pl.storage.reading import load
    from qsfa_pl.storage.writing import save

# Imported on first use: PennyLane takes seconds to load, and `qsfa --help` does not need it.
__getattr__, _, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "direct.classifier": ["DirectClassifier"],
        "estimators.classifier": ["QSFAClassifier"],
        "estimators.norms": ["estimate_norm"],
        "estimators.qfd": ["QFDClassifier"],
        "estimators.qsfa": ["QSFA"],
        "openqasm": ["export_openqasm"],
        "presets": ["from_preset"],
        "qram.store": ["QRAM"],
        "quantum_data.slow_observables": ["SlowObservables"],
        "quantum_data.state_classifier": ["StateClassifier"],
        "series.monitor": ["SlowMonitor"],
        "series.temporal": ["TemporalQSFA"],
        "storage.reading": ["load"],
        "storage.writing": ["save"],
    },
)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
