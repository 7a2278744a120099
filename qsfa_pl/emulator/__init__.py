"""The ``qsfa.emulator`` device."""

import qsfa_pl.emulator.nested  # noqa: F401  # Importing a file of rules registers them.
from qsfa_pl.emulator.device import Emulator

__all__ = ["Emulator"]
