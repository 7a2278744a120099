"""The ``qsfa.emulator`` device."""

# Importing a file of rules registers them. The device loads the others when it needs them.
import qsfa_pl.emulator.nested
import qsfa_pl.emulator.slow_state
import qsfa_pl.emulator.staged  # noqa: F401
from qsfa_pl.emulator.device import Emulator

__all__ = ["Emulator"]
