"""The ``qsfa.emulator`` device."""

# Importing a file of rules registers them.
import qsfa_pl.emulator.nested
import qsfa_pl.emulator.polar
import qsfa_pl.emulator.readout
import qsfa_pl.emulator.slow_state
import qsfa_pl.emulator.stack
import qsfa_pl.emulator.staged  # noqa: F401
from qsfa_pl.emulator.device import Emulator

__all__ = ["Emulator"]
