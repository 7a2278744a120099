"""Quantum Slow Feature Analysis and the Quantum Frobenius Distance classifier for PennyLane.

The estimators are here, and the operators in `qsfa_pl.templates`.
"""

from typing import TYPE_CHECKING

import lazy_loader

__version__ = "0.2.0"

if TYPE_CHECKING:
    from qsfa_pl.direct.classifier import DirectClassifier as DirectClassifier
    from qsfa_pl.estimators.classifier import QSFAClassifier as QSFAClassifier
    from qsfa_pl.estimators.norms import estimate_norm as estimate_norm
    from qsfa_pl.estimators.qfd import QFDClassifier as QFDClassifier
    from qsfa_pl.estimators.qsfa import QSFA as QSFA
    from qsfa_pl.openqasm import export_openqasm as export_openqasm
    from qsfa_pl.presets import from_preset as from_preset
    from qsfa_pl.qram.store import QRAM as QRAM
    from qsfa_pl.quantum_data.slow_observables import SlowObservables as SlowObservables
    from qsfa_pl.quantum_data.state_classifier import StateClassifier as StateClassifier
    from qsfa_pl.series.monitor import SlowMonitor as SlowMonitor
    from qsfa_pl.series.temporal import TemporalQSFA as TemporalQSFA
    from qsfa_pl.storage.files import load as load
    from qsfa_pl.storage.files import save as save

# Imported on first use: PennyLane takes seconds to load, and `qsfa --help` does not need it.
__getattr__, __dir__, __all__ = lazy_loader.attach(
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
        "storage.files": ["load", "save"],
    },
)
