"""The ``qsfa.emulator`` device."""

from qsfa_pl.emulator.device import Emulator

__all__ = ["Emulator"]
